/* The product loop. The including file defines TARGET, LOOPS, GROUP, ENTRIES, the types `vector` and
 * `operand`, split() to make an operand of a vector, and add_product().
 *
 * A group of inputs is held in registers while every output's sum passes by. So each input byte is read
 * once, only GROUP rows are open at a time, and the distance between rows does not matter to the caches.
 */

#define ENTRY_SIZE sizeof ENTRIES[0]

TARGET INLINE void add_group(size_t group, const uint8_t *entries, const uint8_t *const *in,
                             const uint8_t *const *upcoming, size_t at, size_t width, size_t outputs,
                             vector *sums)
{
    for (size_t x = at; x < at + width; x += sizeof(vector)) {
        operand operands[GROUP];
#pragma GCC unroll 16
        for (size_t i = 0; i < group; i++) {
            vector bytes;
            memcpy(&bytes, in[i] + x, sizeof bytes);
            split(&operands[i], bytes);
            __builtin_prefetch(upcoming[i] + x, 0, 2);
        }
        const uint8_t *entry = entries;
        for (vector *end = sums + outputs; sums < end; sums++, entry += group * ENTRY_SIZE) {
            vector sum = *sums;
#pragma GCC unroll 16
            for (size_t i = 0; i < group; i++) sum = add_product(sum, &operands[i], entry + i * ENTRY_SIZE);
            *sums = sum;
        }
    }
}

TARGET static void multiply(const uint8_t *entries, const uint8_t *const *in, size_t inputs, size_t at,
                            ecc_rows out, uint8_t *scratch)
{
    vector *sums = memset(scratch, 0, out.count * out.width);
    size_t i = 0;
    for (; i + GROUP <= inputs; i += GROUP)
        add_group(GROUP, entries + i * out.count * ENTRY_SIZE, in + i, in + MIN(i + GROUP, inputs - GROUP),
                  at, out.width, out.count, sums);
#pragma GCC unroll 4
    for (size_t halvings = 1; halvings <= 4; halvings++)
        for (size_t group = GROUP >> halvings; group && i + group <= inputs; i += group)
            add_group(group, entries + i * out.count * ENTRY_SIZE, in + i, in + i, at, out.width, out.count,
                      sums);
    for (size_t output = 0; output < out.count; output++) {
        uint8_t *row = row_at(out, output);
        for (size_t x = 0; x < out.width / sizeof(vector); x++)
            memcpy(row + x * sizeof(vector), &sums[x * out.count + output], sizeof(vector));
    }
}

#include "transform_template.h"

/* Each vector of an operand, but for the first, takes about two operations to make. */
#define SPLIT_COST (2 * sizeof(operand) / sizeof(vector) - 1)

const multiply_loops LOOPS = {GROUP, ENTRY_SIZE, SPLIT_COST, (const uint8_t *)ENTRIES, multiply, add_coset};
