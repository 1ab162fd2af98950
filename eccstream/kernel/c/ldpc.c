/* Layered min-sum decoding of the bit planes of columns, a few columns at a time.
 *
 * A belief is positive for 0 and negative for 1. A word's outcome never depends on the words beside it: it
 * is taken at the first sweep that satisfies every check. The twin has the same constants.
 */
#include "paths.h"

#define COLUMNS (LANES / 8)
#define RECEIVED 20 /* the belief in a bit as it was read */
#define SWEEPS 200
#define PATIENCE 16 /* sweeps with no new low in unsatisfied checks, after which a word is given up */

typedef struct {
    beliefs *bits;
    message *messages;
    uint8_t (*decided)[COLUMNS];
    beliefs of_byte[256]; /* the first eight lanes */
} decoding;

static void load(decoding *d, ecc_rows shards, const uint8_t *erased, const size_t *columns, size_t count)
{
    for (size_t row = 0; row < shards.count; row++) {
        __builtin_prefetch(row_at(shards, MIN(row + 16, shards.count - 1)) + columns[0]);
        d->bits[row] = (beliefs){{0}};
        for (size_t c = 0; c < count && !erased[row]; c++)
            memcpy(d->bits[row].lane + 8 * c, d->of_byte[row_at(shards, row)[columns[c]]].lane, 8 * sizeof(int16_t));
    }
}

/* Records the signs of the given words. */
static void decide(decoding *d, size_t rows, uint32_t words)
{
    for (size_t c = 0; c < COLUMNS; c++, words >>= 8) {
        if (!(words & 255)) continue;
        uint16_t weights[8];
        for (int plane = 0; plane < 8; plane++) weights[plane] = (uint16_t)(words & 1u << plane);
        for (size_t row = 0; row < rows; row++) {
            const int16_t *lanes = d->bits[row].lane + 8 * c;
            uint16_t byte = 0;
#pragma GCC unroll 1
            for (int plane = 0; plane < 8; plane++) byte |= (uint16_t)(lanes[plane] >> 15) & weights[plane];
            d->decided[row][c] |= (uint8_t)byte;
        }
    }
}

/* Returns a bit for each word that became a codeword. */
static uint32_t iterate(const ecc_network *checks, decoding *d, size_t count)
{
    uint32_t active = ~0u >> (LANES - 8 * count), solved = 0;
    uint16_t unsatisfied[LANES];
    int lowest[LANES], lowest_at[LANES];
    memset(d->messages, 0, checks->starts[checks->outputs] * sizeof *d->messages);
    memset(d->decided, 0, checks->inputs * sizeof *d->decided);
    for (int sweep = 0; active && sweep < SWEEPS; sweep++) {
        checks->path->binary->sweep(checks, d->bits, d->messages, unsatisfied);
        uint32_t fresh = 0;
        for (int w = 0; w < LANES; w++) {
            if (!(active >> w & 1)) continue;
            if (!sweep || unsatisfied[w] < lowest[w]) lowest[w] = unsatisfied[w], lowest_at[w] = sweep;
            if (!unsatisfied[w]) fresh |= 1u << w;
            if (sweep - lowest_at[w] == PATIENCE) active &= ~(255u << w / 8 * 8); /* its column is lost */
        }
        decide(d, checks->inputs, fresh);
        solved |= fresh;
        active &= ~fresh;
    }
    return solved;
}

static void mend(const ecc_network *checks, decoding *d, ecc_rows shards, const uint8_t *erased,
                 const size_t *columns, size_t count, uint8_t *pending)
{
    load(d, shards, erased, columns, count);
    uint32_t solved = iterate(checks, d, count);
    for (size_t c = 0; c < count; c++) pending[columns[c]] = (solved >> 8 * c & 255) != 255;
    for (size_t row = 0; row < shards.count; row++)
        for (size_t c = 0; c < count; c++)
            if (!pending[columns[c]]) row_at(shards, row)[columns[c]] = d->decided[row][c];
}

bool ecc_propagate(const ecc_network *checks, ecc_rows shards, const uint8_t *erased, uint8_t *pending)
{
    decoding d = {
        .bits = allocate(shards.count * sizeof *d.bits),
        .messages = allocate(checks->starts[checks->outputs] * sizeof *d.messages),
        .decided = allocate(shards.count * sizeof *d.decided),
    };
    for (int byte = 0; byte < 256; byte++)
        for (int plane = 0; plane < 8; plane++) d.of_byte[byte].lane[plane] = byte >> plane & 1 ? -RECEIVED : RECEIVED;
    bool ready = d.bits && d.messages && d.decided;
    size_t columns[COLUMNS], count = 0;
    for (size_t x = 0; ready && x < shards.width; x++) {
        if (pending[x]) columns[count++] = x;
        if (count == COLUMNS || (count && x + 1 == shards.width)) {
            mend(checks, &d, shards, erased, columns, count, pending);
            count = 0;
        }
    }
    free(d.bits);
    free(d.messages);
    free(d.decided);
    return ready;
}
