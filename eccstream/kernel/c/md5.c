/* MD5 of rows: dealing them to the lanes, and the padding. */
#include "paths.h"

/* The whole part of 2^32 |sin(i + 1)|. */
const uint32_t md5_sines[64] = {
    0xd76aa478, 0xe8c7b756, 0x242070db, 0xc1bdceee, 0xf57c0faf, 0x4787c62a, 0xa8304613, 0xfd469501,
    0x698098d8, 0x8b44f7af, 0xffff5bb1, 0x895cd7be, 0x6b901122, 0xfd987193, 0xa679438e, 0x49b40821,
    0xf61e2562, 0xc040b340, 0x265e5a51, 0xe9b6c7aa, 0xd62f105d, 0x02441453, 0xd8a1e681, 0xe7d3fbc8,
    0x21e1cde6, 0xc33707d6, 0xf4d50d87, 0x455a14ed, 0xa9e3e905, 0xfcefa3f8, 0x676f02d9, 0x8d2a4c8a,
    0xfffa3942, 0x8771f681, 0x6d9d6122, 0xfde5380c, 0xa4beea44, 0x4bdecfa9, 0xf6bb4b60, 0xbebfbc70,
    0x289b7ec6, 0xeaa127fa, 0xd4ef3085, 0x04881d05, 0xd9d4d039, 0xe6db99e5, 0x1fa27cf8, 0xc4ac5665,
    0xf4292244, 0x432aff97, 0xab9423a7, 0xfc93a039, 0x655b59c3, 0x8f0ccc92, 0xffeff47d, 0x85845dd1,
    0x6fa87e4f, 0xfe2ce6e0, 0xa3014314, 0x4e0811a1, 0xf7537e82, 0xbd3af235, 0x2ad7d2bb, 0xeb86d391,
};

static const uint32_t START[4] = {0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476};

static void add_padding(const ecc_path *path, uint32_t states[4][MD5_LANES], const uint8_t **messages,
                        size_t width, uint64_t length)
{
    uint8_t ends[MD5_LANES][128] = {{0}};
    size_t rest = width % 64, size = rest < 56 ? 64 : 128;
    for (int lane = 0; lane < MD5_LANES; lane++) {
        messages[lane] = memcpy(ends[lane], messages[lane] + width - rest, rest);
        ends[lane][rest] = 0x80;
        for (size_t i = 0; i < 8; i++) ends[lane][size - 8 + i] = (uint8_t)(length << 3 >> 8 * i);
    }
    path->binary->md5(states, messages, size / 64);
}

void ecc_md5(const ecc_path *path, uint8_t *digests, ecc_rows rows, uint64_t before, bool last)
{
    for (size_t first = 0; first < rows.count; first += MD5_LANES) {
        uint32_t states[4][MD5_LANES];
        const uint8_t *messages[MD5_LANES];
        for (size_t lane = 0; lane < MD5_LANES; lane++) {
            size_t row = MIN(first + lane, rows.count - 1); /* Spare lanes repeat the last row. */
            messages[lane] = row_at(rows, row);
            for (size_t i = 0; i < 4; i++)
                states[i][lane] = before ? load_word(digests + 16 * row + 4 * i) : START[i];
        }
        path->binary->md5(states, messages, rows.width / 64);
        if (last) add_padding(path, states, messages, rows.width, before + rows.width);
        for (size_t row = first; row < MIN(first + MD5_LANES, rows.count); row++)
            for (size_t i = 0; i < 16; i++)
                digests[16 * row + i] = (uint8_t)(states[i / 4][row - first] >> i % 4 * 8);
    }
}
