/* The product loop over GF(2^16), from the including file's split() and add_product().
 *
 * Multiplying a word by a constant is linear over GF(2): it is four maps of a byte to a byte, from either half
 * to either half. add_product() applies any such map. So words are parted into a vector of low bytes and one of
 * high bytes, and all else is as in multiply_template.h. The including file defines WIDE_LOOPS, WIDE_GROUP and
 * WIDE_ENTRIES.
 */

#define MAP_SIZE (sizeof WIDE_ENTRIES[0][0] / 4)

typedef uint16_t words __attribute__((vector_size(sizeof(vector))));

/* Two vectors of words become their low and their high bytes, or the reverse. */
TARGET INLINE void exchange(vector *to, const void *from)
{
    words a, b;
    memcpy(&a, from, sizeof a);
    memcpy(&b, (const uint8_t *)from + sizeof a, sizeof b);
    to[0] = (vector)((a & 0x00ff) | b << 8);
    to[1] = (vector)(a >> 8 | (b & 0xff00));
}

TARGET INLINE void add_wide_group(size_t group, ecc_rows factors, ecc_rows in, size_t first, vector *sums)
{
    _Alignas(BLOCK) uint8_t entries[WIDE_OUTPUTS][WIDE_GROUP][4 * MAP_SIZE];
    for (size_t output = 0; output < factors.count; output++)
        for (size_t i = 0; i < group; i++) {
            const uint8_t *factor = row_at(factors, output) + 2 * (first + i);
            for (size_t k = 0; k < 4 * MAP_SIZE; k++)
                entries[output][i][k] = WIDE_ENTRIES[0][factor[0]][k] ^ WIDE_ENTRIES[1][factor[1]][k];
        }
    for (size_t x = 0; x < in.width; x += 2 * sizeof(vector)) {
        operand low[WIDE_GROUP], high[WIDE_GROUP];
#pragma GCC unroll 16
        for (size_t i = 0; i < group; i++) {
            vector halves[2];
            exchange(halves, row_at(in, first + i) + x);
            const uint8_t *upcoming = row_at(in, MIN(first + group + i, in.count - 1)) + x;
            for (size_t at = 0; at < sizeof halves; at += BLOCK) __builtin_prefetch(upcoming + at, 0, 2);
            split(&low[i], halves[0]);
            split(&high[i], halves[1]);
        }
        for (size_t output = 0; output < factors.count; output++, sums += 2) {
            vector a = sums[0], b = sums[1];
#pragma GCC unroll 16
            for (size_t i = 0; i < group; i++) {
                const uint8_t *maps = entries[output][i];
                a = add_product(add_product(a, &low[i], maps), &high[i], maps + MAP_SIZE);
                b = add_product(add_product(b, &low[i], maps + 2 * MAP_SIZE), &high[i], maps + 3 * MAP_SIZE);
            }
            sums[0] = a, sums[1] = b;
        }
    }
}

TARGET void WIDE_LOOPS(ecc_rows factors, ecc_rows in, ecc_rows out, uint8_t *scratch)
{
    vector *sums = memset(scratch, 0, out.count * out.width);
    size_t i = 0;
    for (; i + WIDE_GROUP <= in.count; i += WIDE_GROUP) add_wide_group(WIDE_GROUP, factors, in, i, sums);
    for (; i < in.count; i++) add_wide_group(1, factors, in, i, sums);
    for (size_t output = 0; output < out.count; output++)
        for (size_t x = 0; x < out.width / sizeof(vector); x += 2) {
            vector product[2], old[2];
            uint8_t *place = row_at(out, output) + x * sizeof(vector);
            exchange(product, &sums[x * out.count + 2 * output]);
            memcpy(old, place, sizeof old);
            old[0] ^= product[0], old[1] ^= product[1];
            memcpy(place, old, sizeof old);
        }
}
