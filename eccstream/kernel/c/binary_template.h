/* The loops for binary codes. The including file defines TARGET, LOOPS and VECTOR_SIZE, and for
 * vectors of 16-bit lanes LESSER, GREATER and SIGNS (a bit for each lane). */

typedef uint64_t vector __attribute__((vector_size(VECTOR_SIZE), aligned(1), may_alias));
#define PER_BLOCK (BLOCK / VECTOR_SIZE)

TARGET INLINE void xor_vectors(size_t vectors, uint8_t *out, const uint8_t *const *rows, size_t count,
                               size_t at)
{
    vector sums[8];
    for (size_t v = 0; v < vectors; v++) sums[v] = (vector){0};
    for (size_t i = 0; i < count; i++)
        for (size_t v = 0; v < vectors; v++) sums[v] ^= ((const vector *)(rows[i] + at))[v];
    for (size_t v = 0; v < vectors; v++) ((vector *)(out + at))[v] = sums[v];
}

TARGET static void xor_rows(uint8_t *out, const uint8_t *const *rows, size_t count, size_t width)
{
    size_t at = 0;
    for (; at + 8 * VECTOR_SIZE <= width; at += 8 * VECTOR_SIZE) xor_vectors(8, out, rows, count, at);
    for (; at + 2 * VECTOR_SIZE <= width; at += 2 * VECTOR_SIZE) xor_vectors(2, out, rows, count, at);
    for (; at + VECTOR_SIZE <= width; at += VECTOR_SIZE) xor_vectors(1, out, rows, count, at);
    for (; at + 8 <= width; at += 8) {
        uint64_t sum = 0, word;
        for (size_t i = 0; i < count; i++) sum ^= *(uint64_t *)memcpy(&word, rows[i] + at, 8);
        memcpy(out + at, &sum, 8);
    }
    for (; at < width; at++) {
        uint8_t sum = 0;
        for (size_t i = 0; i < count; i++) sum ^= rows[i][at];
        out[at] = sum;
    }
}

/* The method of the four Russians: every sum of TABLE_BITS rows is made once, then picked by its offset. */
TARGET static void divide(uint8_t *remainder, size_t degree, const uint8_t *incoming, const uint16_t *picks)
{
    _Alignas(BLOCK) vector tables[TABLES][1 << TABLE_BITS][PER_BLOCK];
    vector *rows = (vector *)remainder;
    for (size_t table = 0; table < TABLES; table++)
        for (size_t v = 0; v < PER_BLOCK; v++) {
            tables[table][0][v] = (vector){0};
            for (size_t bit = 0; bit < TABLE_BITS; bit++) {
                size_t at = (table * TABLE_BITS + bit) * PER_BLOCK + v, high = (size_t)1 << bit;
                vector row = rows[at] ^ ((const vector *)incoming)[at];
                for (size_t low = 0; low < high; low++)
                    tables[table][high + low][v] = tables[table][low][v] ^ row;
            }
        }
    for (size_t i = 0; i < degree; i++, rows += PER_BLOCK, picks += TABLES) {
        vector sums[PER_BLOCK];
        for (size_t v = 0; v < PER_BLOCK; v++) sums[v] = rows[STEP * PER_BLOCK + v];
        for (size_t table = 0; table < TABLES; table++)
            for (size_t v = 0; v < PER_BLOCK; v++)
                sums[v] ^= ((const vector *)((const uint8_t *)tables + picks[table]))[v];
        for (size_t v = 0; v < PER_BLOCK; v++) rows[v] = sums[v];
    }
}

TARGET static void clear_column(ecc_rows rows, size_t pivot, size_t from)
{
    const uint8_t *source = row_at(rows, pivot);
    for (size_t first = 0; first < rows.count; first += 64) {
        /* The bits are as good as random: gather them, to branch once a row that has one. */
        uint64_t chosen = 0;
        for (size_t i = first; i < MIN(first + 64, rows.count); i++)
            chosen |= (uint64_t)(row_at(rows, i)[pivot / 8] >> pivot % 8 & (i != pivot)) << (i - first);
        for (; chosen; chosen &= chosen - 1) {
            uint8_t *row = row_at(rows, first + (size_t)__builtin_ctzll(chosen));
            for (size_t at = from; at < rows.width; at += VECTOR_SIZE)
                *(vector *)(row + at) ^= *(const vector *)(source + at);
        }
    }
}

typedef int16_t lanes __attribute__((vector_size(VECTOR_SIZE), may_alias));

/* Messages stop growing here. They must outweigh a long run of errors among bits that have only two checks,
 * which those of 8 bits cannot; and MAX_CHECKS_PER_BIT of them must fit a lane. */
#define STRONGEST 1000

/* The least magnitude overstates what a check knows, so it is cut by an eighth and a little, but by 6 at
 * most: a steady leak would let a chain of bits with two checks each forget what lies further along it. */
TARGET INLINE lanes discount(lanes size)
{
    return GREATER(GREATER((size * 7 - 12) >> 3, size - 6), (lanes){0});
}

/* A check tells each of its bits the parity of the others' signs, and the least of their magnitudes. */
TARGET INLINE void update_check(const uint32_t *sources, size_t count, lanes *bits, lanes *messages)
{
    lanes least = (lanes){0} + STRONGEST, second = least, signs = {0};
    for (size_t i = 0; i < count; i++) {
        lanes *bit = bits + sources[i] * PER_BLOCK;
        lanes belief = *bit -= messages[i * PER_BLOCK], size = GREATER(belief, -belief);
        signs ^= belief;
        second = LESSER(second, GREATER(least, size));
        least = LESSER(least, size);
    }
    lanes usual = discount(least), other = discount(second) ^ usual;
    for (size_t i = 0; i < count; i++) {
        lanes *bit = bits + sources[i] * PER_BLOCK, belief = *bit, sign = (signs ^ belief) >> 15;
        lanes told = (usual ^ (other & (GREATER(belief, -belief) == least)) ^ sign) - sign;
        messages[i * PER_BLOCK] = told;
        *bit = belief + told;
    }
}

TARGET static void sweep(const ecc_network *checks, beliefs *bits, beliefs *messages, uint32_t *signs)
{
    const uint32_t *starts = checks->starts;
    for (size_t c = 0; c < checks->outputs; c++) {
        if (c + 3 <= checks->outputs)
            for (size_t i = starts[c + 2]; i < starts[c + 3]; i++) {
                __builtin_prefetch(&bits[checks->sources[i]]);
                __builtin_prefetch(&messages[i]);
            }
        for (size_t v = 0; v < PER_BLOCK; v++)
            update_check(checks->sources + starts[c], starts[c + 1] - starts[c], (lanes *)bits + v,
                         (lanes *)(messages + starts[c]) + v);
    }
    for (size_t i = 0; i < checks->inputs; i++) {
        uint32_t negative = 0;
        for (size_t v = 0; v < PER_BLOCK; v++)
            negative |= SIGNS(((lanes *)&bits[i])[v]) << v * VECTOR_SIZE / 2;
        signs[i] = negative;
    }
}

#include "md5_template.h"

#include "blake3_template.h"

const binary_loops LOOPS = {xor_rows, divide, clear_column, sweep, md5, blake3, blake3_chunks, blake3_parents};
