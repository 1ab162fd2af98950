/* Layered min-sum decoding of the bit planes of columns, a few columns at a time.
 *
 * A belief is positive for 0 and negative for 1. A word's outcome never depends on the words beside it: it
 * is taken at the first sweep that satisfies every check. The twin has the same constants.
 */
#include "paths.h"

#define COLUMNS (LANES / 8)
#define RECEIVED 20 /* the belief in a bit as it was read */
#define SWEEPS 200
#define PATIENCE 24 /* sweeps with no new low in unsatisfied checks, after which a word is given up */

typedef struct {
    beliefs *bits, *messages;
    uint32_t *signs, *decided; /* for each row, a bit a word */
    beliefs of_byte[256];      /* the first eight lanes */
} decoding;

static void load(decoding *d, ecc_rows shards, const uint8_t *erased, const size_t *columns, size_t count)
{
    for (size_t row = 0; row < shards.count; row++) {
        __builtin_prefetch(row_at(shards, MIN(row + 16, shards.count - 1)) + columns[0]);
        d->bits[row] = (beliefs){{0}};
        for (size_t c = 0; c < count && !erased[row]; c++)
            memcpy(d->bits[row].lane + 8 * c, d->of_byte[row_at(shards, row)[columns[c]]].lane,
                   8 * sizeof(int16_t));
    }
}

static void count_unsatisfied(const ecc_network *checks, const uint32_t *signs, int *unsatisfied)
{
    int patterns[COLUMNS][256] = {{0}};
    for (size_t c = 0; c < checks->outputs; c++) {
        uint32_t odd = 0;
        for (size_t i = checks->starts[c]; i < checks->starts[c + 1]; i++) odd ^= signs[checks->sources[i]];
        for (int column = 0; column < COLUMNS; column++) patterns[column][odd >> 8 * column & 255]++;
    }
    for (int w = 0; w < LANES; w++) {
        unsatisfied[w] = 0;
        for (int byte = 0; byte < 256; byte++) unsatisfied[w] += patterns[w / 8][byte] & -(byte >> w % 8 & 1);
    }
}

/* Returns a bit for each word that became a codeword. */
static uint32_t iterate(const ecc_network *checks, decoding *d, size_t count)
{
    uint32_t active = ~0u >> (LANES - 8 * count), solved = 0;
    int unsatisfied[LANES], lowest[LANES], lowest_at[LANES];
    memset(d->messages, 0, checks->starts[checks->outputs] * sizeof *d->messages);
    memset(d->decided, 0, checks->inputs * sizeof *d->decided);
    for (int sweep = 0; active && sweep < SWEEPS; sweep++) {
        checks->path->binary->sweep(checks, d->bits, d->messages, d->signs);
        count_unsatisfied(checks, d->signs, unsatisfied);
        uint32_t fresh = 0;
        for (int w = 0; w < LANES; w++) {
            if (!(active >> w & 1)) continue;
            if (!sweep || unsatisfied[w] < lowest[w]) lowest[w] = unsatisfied[w], lowest_at[w] = sweep;
            if (!unsatisfied[w]) fresh |= 1u << w;
            if (sweep - lowest_at[w] == PATIENCE) active &= ~(255u << w / 8 * 8); /* its column is lost */
        }
        for (size_t row = 0; row < checks->inputs; row++) d->decided[row] |= d->signs[row] & fresh;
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
    size_t mended[COLUMNS], shifts[COLUMNS], total = 0;
    for (size_t c = 0; c < count; c++) {
        if ((solved >> 8 * c & 255) != 255) continue;
        pending[mended[total] = columns[c]] = false;
        shifts[total++] = 8 * c;
    }
    for (size_t row = 0; total && row < shards.count; row++) {
        uint32_t decided = d->decided[row];
        __builtin_prefetch(row_at(shards, MIN(row + 16, shards.count - 1)) + columns[0], 1);
        for (size_t c = 0; c < total; c++) row_at(shards, row)[mended[c]] = (uint8_t)(decided >> shifts[c]);
    }
}

bool ecc_propagate(const ecc_network *checks, ecc_rows shards, const uint8_t *erased, uint8_t *pending)
{
    decoding d = {
        .bits = allocate(shards.count * sizeof *d.bits),
        .messages = allocate(checks->starts[checks->outputs] * sizeof *d.messages),
        .signs = allocate(shards.count * sizeof *d.signs),
        .decided = allocate(shards.count * sizeof *d.decided),
    };
    for (int byte = 0; byte < 256; byte++)
        for (int plane = 0; plane < 8; plane++)
            d.of_byte[byte].lane[plane] = byte >> plane & 1 ? -RECEIVED : RECEIVED;
    bool ready = d.bits && d.messages && d.signs && d.decided;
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
    free(d.signs);
    free(d.decided);
    return ready;
}
