/* The compression of BLAKE3, on as many nodes of its tree as a vector has lanes. The including file defines
 * TARGET and VECTOR_SIZE, and has included md5_template.h for its quads. */

#define NODES (VECTOR_SIZE / 4)
typedef uint32_t words __attribute__((vector_size(VECTOR_SIZE)));
typedef uint8_t octets __attribute__((vector_size(VECTOR_SIZE)));

#if VECTOR_SIZE == 16
#define EACH_QUAD(list, ...) list(0, __VA_ARGS__)
#elif VECTOR_SIZE == 32
#define EACH_QUAD(list, ...) list(0, __VA_ARGS__), list(4, __VA_ARGS__)
#else
#define EACH_QUAD(list, ...) \
    list(0, __VA_ARGS__), list(4, __VA_ARGS__), list(8, __VA_ARGS__), list(12, __VA_ARGS__)
#endif
#define FOUR(base, a, b, c, d) base + a, base + b, base + c, base + d
#define TURNED(word, by) 4 * (word) + by, 4 * (word) + (by + 1) % 4, 4 * (word) + (by + 2) % 4, 4 * (word) + (by + 3) % 4
#define FOUR_TURNED(base, by) TURNED(base, by), TURNED(base + 1, by), TURNED(base + 2, by), TURNED(base + 3, by)

#ifdef __clang__
#define SHUFFLE(type, a, b, ...) __builtin_shufflevector((type)(a), (type)(b), __VA_ARGS__)
#else
#define SHUFFLE(type, a, b, ...) __builtin_shuffle((type)(a), (type)(b), (type){__VA_ARGS__})
#endif
#define WITHIN_QUADS(x, y, a, b, c, d) SHUFFLE(words, x, y, EACH_QUAD(FOUR, a, b, c, d))

/* Quad q comes from rows[4 * q]. */
TARGET INLINE words load_quads(const uint8_t *const *rows, size_t at)
{
#define QUAD(q) ((__m128i)load_quad(rows[4 * q] + at))
#if VECTOR_SIZE == 16
    return load_quad(rows[0] + at);
#elif VECTOR_SIZE == 32
    return (words)_mm256_inserti128_si256(_mm256_castsi128_si256(QUAD(0)), QUAD(1), 1);
#else
    __m512i low = _mm512_inserti32x4(_mm512_castsi128_si512(QUAD(0)), QUAD(1), 1);
    return (words)_mm512_inserti32x4(_mm512_inserti32x4(low, QUAD(2), 2), QUAD(3), 3);
#endif
}

/* Word i of every row goes to message[i]. */
TARGET INLINE void load_blocks(words *message, const uint8_t *const *rows)
{
#pragma GCC unroll 4
    for (size_t i = 0; i < 16; i += 4) {
        words a = load_quads(rows, 4 * i), b = load_quads(rows + 1, 4 * i);
        words c = load_quads(rows + 2, 4 * i), d = load_quads(rows + 3, 4 * i);
        words ab = WITHIN_QUADS(a, b, 0, NODES, 1, NODES + 1), cd = WITHIN_QUADS(c, d, 0, NODES, 1, NODES + 1);
        message[i] = WITHIN_QUADS(ab, cd, 0, 1, NODES, NODES + 1);
        message[i + 1] = WITHIN_QUADS(ab, cd, 2, 3, NODES + 2, NODES + 3);
        ab = WITHIN_QUADS(a, b, 2, NODES + 2, 3, NODES + 3), cd = WITHIN_QUADS(c, d, 2, NODES + 2, 3, NODES + 3);
        message[i + 2] = WITHIN_QUADS(ab, cd, 0, 1, NODES, NODES + 1);
        message[i + 3] = WITHIN_QUADS(ab, cd, 2, 3, NODES + 2, NODES + 3);
    }
}

TARGET INLINE words turn_right(words x, int bits)
{
#if VECTOR_SIZE == 32 || (VECTOR_SIZE == 16 && defined(ECC_ARM))
    /* These have no rotation, but moving whole bytes is one instruction. */
    if (bits == 8) return (words)SHUFFLE(octets, x, x, EACH_QUAD(FOUR_TURNED, 1));
    if (bits == 16) return (words)SHUFFLE(octets, x, x, EACH_QUAD(FOUR_TURNED, 2));
#endif
    return x >> bits | x << (32 - bits);
}

/* Half of the function G, on four columns or four diagonals of the state at once. */
TARGET INLINE void mix(words *v, const words *message, const uint8_t *order, int slant, int first, int second)
{
#define EACH(statement)                                                                                    \
    _Pragma("GCC unroll 4") for (int a = 0; a < 4; a++)                                                    \
    {                                                                                                      \
        const int b = 4 + (a + slant) % 4, c = 8 + (a + 2 * slant) % 4, d = 12 + (a + 3 * slant) % 4;      \
        statement;                                                                                         \
    }
    EACH(v[a] += message[order[2 * a]] + v[b]; v[d] = turn_right(v[d] ^ v[a], first); v[c] += v[d];
         v[b] = turn_right(v[b] ^ v[c], second))
#undef EACH
}

TARGET INLINE void seven_rounds(words *v, const words *message)
{
    static const uint8_t orders[7][16] = {
        {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}, {2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8},
        {3, 4, 10, 12, 13, 2, 7, 14, 6, 5, 9, 0, 11, 15, 8, 1}, {10, 7, 12, 9, 14, 3, 13, 15, 4, 0, 11, 2, 5, 8, 1, 6},
        {12, 13, 9, 11, 15, 10, 14, 8, 7, 2, 5, 3, 0, 1, 6, 4}, {9, 14, 11, 5, 8, 12, 15, 1, 13, 3, 0, 10, 2, 6, 4, 7},
        {11, 15, 5, 0, 1, 9, 8, 6, 14, 10, 2, 12, 3, 4, 7, 13},
    };
#pragma GCC unroll 7
    for (int round = 0; round < 7; round++) {
        mix(v, message, orders[round], 0, 16, 12);
        mix(v, message, orders[round] + 1, 0, 8, 7);
        mix(v, message, orders[round] + 8, 1, 16, 12);
        mix(v, message, orders[round] + 9, 1, 8, 7);
    }
}

/* Nodes may differ in length. A lane whose node has ended keeps its value. */
TARGET INLINE void compress_lanes(const blake3_node *nodes, size_t count)
{
    static const uint32_t start[8] = {0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a,
                                      0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19};
    words value[8], low, high, left, opening, closing;
    uint8_t ends[NODES][64];
    const uint8_t *data[NODES];
    size_t whole[NODES], longest = 1, shortest = BLAKE3_CHUNK;
    for (size_t lane = 0; lane < NODES; lane++) {
        const blake3_node *node = nodes + MIN(lane, count - 1); /* Spare lanes repeat the last node. */
        low[lane] = (uint32_t)node->counter, high[lane] = (uint32_t)(node->counter >> 32);
        left[lane] = node->size, opening[lane] = node->opening, closing[lane] = node->closing;
        data[lane] = node->data, whole[lane] = node->size / 64 * 64;
        longest = MAX(longest, node->size), shortest = MIN(shortest, whole[lane]);
        if (node->size % 64 || !node->size)
            memcpy(memset(ends[lane], 0, 64), node->data + whole[lane], node->size % 64);
    }
    for (int i = 0; i < 8; i++) value[i] = (words){0} + start[i];
    words running = ~(words){0};
    for (size_t at = 0; at < longest; at += 64, left -= 64, opening = (words){0}) {
        const uint8_t *rows[NODES];
        for (size_t lane = 0; lane < NODES; lane++) rows[lane] = (const uint8_t *)((uintptr_t)data[lane] + at);
        if (at >= shortest)
            for (size_t lane = 0; lane < NODES; lane++)
                if (at >= whole[lane]) rows[lane] = ends[lane];
        /* Most often the next nodes follow these in memory. */
        for (size_t line = 0; line < NODES; line++)
            __builtin_prefetch((const void *)((uintptr_t)data[0] + NODES * (BLAKE3_CHUNK + at) + 64 * line), 0, 2);
        words v[16], message[16], last = (words)(left <= 64);
        load_blocks(message, rows);
        for (int i = 0; i < 8; i++) v[i] = value[i];
        for (int i = 0; i < 4; i++) v[8 + i] = (words){0} + start[i];
        v[12] = low, v[13] = high, v[14] = (left & last) | (64 & ~last), v[15] = opening | (closing & last);
        seven_rounds(v, message);
        for (int i = 0; i < 8; i++) value[i] = ((v[i] ^ v[8 + i]) & running) | (value[i] & ~running);
        running &= ~last;
    }
    for (size_t lane = 0; lane < count; lane++)
        for (int i = 0; i < 8; i++) {
            uint32_t word = value[i][lane];
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
            word = __builtin_bswap32(word);
#endif
            memcpy(nodes[lane].value + 4 * i, &word, 4);
        }
}

TARGET static void blake3(const blake3_node *nodes, size_t count)
{
    for (size_t first = 0; first < count; first += NODES) compress_lanes(nodes + first, MIN(NODES, count - first));
}
