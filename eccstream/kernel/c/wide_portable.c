/* Products over GF(2^16) with no shuffle instruction: tabulate the data's multiples, and look up the factor's
 * nibbles. */
#include "paths.h"

typedef uint16_t words __attribute__((vector_size(16), may_alias));

INLINE words little_endian(words x)
{
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    return x << 8 | x >> 8;
#else
    return x;
#endif
}

INLINE void tabulate(words multiples[4][16], words x)
{
#pragma GCC unroll 16
    for (int bit = 0; bit < 16; bit++) {
        words *table = multiples[bit / 4];
        int high = 1 << bit % 4;
        if (high == 1) table[0] = (words){0};
#pragma GCC unroll 8
        for (int low = 0; low < high; low++) table[high + low] = table[low] ^ x;
        x = (x + x) ^ ((words)(x > 0x7fff) & (WIDE_FIELD & 0xffff));
    }
}

void wide_portable(ecc_rows factors, ecc_rows in, ecc_rows out, uint8_t *scratch)
{
    words *sums = (words *)scratch, multiples[4][16], x;
    for (size_t at = 0; at < in.width; at += sizeof x) {
        memset(sums, 0, out.count * sizeof x);
        for (size_t i = 0; i < in.count; i++) {
            memcpy(&x, row_at(in, i) + at, sizeof x);
            tabulate(multiples, little_endian(x));
            for (size_t output = 0; output < out.count; output++) {
                const uint8_t *factor = row_at(factors, output) + 2 * i;
                sums[output] ^= multiples[0][factor[0] & 15] ^ multiples[1][factor[0] >> 4] ^
                                multiples[2][factor[1] & 15] ^ multiples[3][factor[1] >> 4];
            }
        }
        for (size_t output = 0; output < out.count; output++) {
            memcpy(&x, row_at(out, output) + at, sizeof x);
            x ^= little_endian(sums[output]);
            memcpy(row_at(out, output) + at, &x, sizeof x);
        }
    }
}
