/* The compression of BLAKE3, on as many nodes of its tree as a vector has lanes. The including file defines
 * TARGET and VECTOR_SIZE, and has included md5_template.h for its quads. It may define CRC_WORD, an instruction. */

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

/* Within each quad, word i of every input goes to out[i]. */
TARGET INLINE void transpose_quads(words *out, words a, words b, words c, words d)
{
    words ab = WITHIN_QUADS(a, b, 0, NODES, 1, NODES + 1), cd = WITHIN_QUADS(c, d, 0, NODES, 1, NODES + 1);
    out[0] = WITHIN_QUADS(ab, cd, 0, 1, NODES, NODES + 1);
    out[1] = WITHIN_QUADS(ab, cd, 2, 3, NODES + 2, NODES + 3);
    ab = WITHIN_QUADS(a, b, 2, NODES + 2, 3, NODES + 3), cd = WITHIN_QUADS(c, d, 2, NODES + 2, 3, NODES + 3);
    out[2] = WITHIN_QUADS(ab, cd, 0, 1, NODES, NODES + 1);
    out[3] = WITHIN_QUADS(ab, cd, 2, 3, NODES + 2, NODES + 3);
}

/* Word i of every row goes to message[i]. */
TARGET INLINE void load_blocks(words *message, const uint8_t *const *rows)
{
#pragma GCC unroll 4
    for (size_t i = 0; i < 16; i += 4)
        transpose_quads(message + i, load_quads(rows, 4 * i), load_quads(rows + 1, 4 * i), load_quads(rows + 2, 4 * i),
                        load_quads(rows + 3, 4 * i));
}

/* The other way, for the eight words of each lane's value. */
TARGET INLINE void store_values(uint8_t *out, const words *value)
{
    words rows[8];
    for (size_t i = 0; i < 8; i += 4) transpose_quads(rows + i, value[i], value[i + 1], value[i + 2], value[i + 3]);
#pragma GCC unroll 32
    for (size_t i = 0; i < 2 * NODES; i++) {
        quad x = load_quad((const uint8_t *)(rows + i / 2 % 4 + i % 2 * 4) + i / 8 * 16); /* little-endian */
        memcpy(out + 16 * i, &x, 16);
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

/* With 16 registers the state alone fills them. Left to regroup the steps and to hold message words, the compiler
 * stores and loads the state all the time, and takes half as long again. */
#if defined(__x86_64__) && VECTOR_SIZE < 64
#define IN_REGISTER(x) __asm__ volatile("" : "+x"(x))
#define IN_MEMORY(x) __asm__ volatile("" : "+m"(x))
#else
#define IN_REGISTER(x) (void)0
#define IN_MEMORY(x) (void)0
#endif

/* Half of the function G, on four columns or four diagonals of the state at once. */
TARGET INLINE void mix(words *v, const words *message, const uint8_t *order, int slant, int first, int second)
{
#define EACH(row, statement)                                                                               \
    _Pragma("GCC unroll 4") for (int a = 0; a < 4; a++)                                                    \
    {                                                                                                      \
        const int b = 4 + (a + slant) % 4, c = 8 + (a + 2 * slant) % 4, d = 12 + (a + 3 * slant) % 4;      \
        (void)b, (void)c, (void)d, statement;                                                              \
        IN_REGISTER(v[row]);                                                                               \
    }
    EACH(a, v[a] += message[order[2 * a]])
    EACH(a, v[a] += v[b])
    EACH(d, v[d] = turn_right(v[d] ^ v[a], first))
    EACH(b, (v[c] += v[d], v[b] ^= v[c]))
    EACH(b, v[b] = turn_right(v[b], second))
#undef EACH
}

static const uint32_t first_value[8] = {0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a,
                                        0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19};

/* The vector units are busy, and the one for CRCs is not. So as many cells are summed as the chunks would fill. */
#define SUMS (NODES / 4)
typedef struct {
    const uint8_t *data;
    uint64_t registers[SUMS];
} summing;

/* A block of every lane is as long as 32 words of every cell. */
TARGET INLINE void sum_words(summing *sums, size_t first, size_t end)
{
#ifdef CRC_WORD
    if (!sums) return;
#pragma GCC unroll 4
    for (size_t i = first; i < end; i++)
#pragma GCC unroll 4
        for (size_t cell = 0; cell < SUMS; cell++) {
            uint64_t word;
            memcpy(&word, sums->data + cell * CELL + 8 * i, 8);
            sums->registers[cell] = CRC_WORD(sums->registers[cell], word);
        }
#else
    (void)sums, (void)first, (void)end;
#endif
}

/* Takes a block of every lane into `value`. `about` is its counter in two words, its length and its flags. */
TARGET INLINE void compress(words *value, const uint8_t *const *rows, const words *about, summing *sums)
{
    static const uint8_t orders[7][16] = {
        {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}, {2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8},
        {3, 4, 10, 12, 13, 2, 7, 14, 6, 5, 9, 0, 11, 15, 8, 1}, {10, 7, 12, 9, 14, 3, 13, 15, 4, 0, 11, 2, 5, 8, 1, 6},
        {12, 13, 9, 11, 15, 10, 14, 8, 7, 2, 5, 3, 0, 1, 6, 4}, {9, 14, 11, 5, 8, 12, 15, 1, 13, 3, 0, 10, 2, 6, 4, 7},
        {11, 15, 5, 0, 1, 9, 8, 6, 14, 10, 2, 12, 3, 4, 7, 13},
    };
    words v[16], message[16];
    load_blocks(message, rows);
    for (int i = 0; i < 8; i++) v[i] = value[i];
    for (int i = 0; i < 4; i++) v[8 + i] = (words){0} + first_value[i], v[12 + i] = about[i];
    sum_words(sums, 0, 4);
#pragma GCC unroll 28
    for (int step = 0; step < 28; step++) {
        const int slant = step / 2 % 2, half = step % 2;
        IN_MEMORY(message);
        mix(v, message, orders[step / 4] + 8 * slant + half, slant, half ? 8 : 16, half ? 7 : 12);
        sum_words(sums, 4 + step, 5 + step);
    }
    for (int i = 0; i < 8; i++) value[i] = v[i] ^ v[8 + i];
}

/* Nodes may differ in length. A lane whose node has ended keeps its value. */
TARGET INLINE void compress_lanes(const blake3_node *nodes, size_t count)
{
    words value[8], low, high, left, opening, closing;
    uint8_t ends[NODES][64], values[NODES][32];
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
    for (int i = 0; i < 8; i++) value[i] = (words){0} + first_value[i];
    words running = ~(words){0};
    for (size_t at = 0; at < longest; at += 64, left -= 64, opening = (words){0}) {
        const uint8_t *rows[NODES];
        for (size_t lane = 0; lane < NODES; lane++) rows[lane] = (const uint8_t *)((uintptr_t)data[lane] + at);
        if (at >= shortest)
            for (size_t lane = 0; lane < NODES; lane++)
                if (at >= whole[lane]) rows[lane] = ends[lane];
        words next[8], last = (words)(left <= 64);
        for (int i = 0; i < 8; i++) next[i] = value[i];
        compress(next, rows, (words[]){low, high, (left & last) | (64 & ~last), opening | (closing & last)}, NULL);
        for (int i = 0; i < 8; i++) value[i] = (next[i] & running) | (value[i] & ~running);
        running &= ~last;
    }
    store_values(values[0], value);
    for (size_t lane = 0; lane < count; lane++) memcpy(nodes[lane].value, values[lane], 32);
}

TARGET static void blake3(const blake3_node *nodes, size_t count)
{
    for (size_t first = 0; first < count; first += NODES) compress_lanes(nodes + first, MIN(NODES, count - first));
}

/* Whole nodes of `size` bytes that follow each other, and none of which is the root. */
TARGET INLINE void compress_run(const uint8_t *data, size_t size, uint64_t chunk, uint8_t *values, summing *sums)
{
    const bool parents = size == 64;
    const words steps = {EACH_QUAD(FOUR, 0, 1, 2, 3)}, low = parents ? (words){0} : steps + (uint32_t)chunk;
    const words high = parents ? low : (uint32_t)(chunk >> 32) - (words)(low < steps); /* true is -1 */
    words value[8];
    for (int i = 0; i < 8; i++) value[i] = (words){0} + first_value[i];
#pragma GCC unroll 1
    for (size_t at = 0; at < size; at += 64) {
        const uint8_t *rows[NODES];
        for (size_t lane = 0; lane < NODES; lane++) rows[lane] = data + lane * size + at;
        for (size_t line = 0; line < NODES && !parents; line++)
            __builtin_prefetch((const void *)((uintptr_t)data + NODES * (BLAKE3_CHUNK + at) + 64 * line), 0, 2);
        uint32_t ends = (at ? 0 : CHUNK_START) | (at + 64 < size ? 0 : CHUNK_END);
        compress(value, rows, (words[]){low, high, (words){0} + 64, (words){0} + (parents ? PARENT : ends)}, sums);
        if (sums) sums->data += 256;
    }
    store_values(values, value);
}

TARGET static size_t blake3_chunks(const uint8_t *data, size_t count, uint64_t first, uint8_t *values, ecc_cells *cells)
{
    size_t done = 0;
#ifdef CRC_WORD
    for (; done + NODES <= count && cells->count >= SUMS; done += NODES, cells->count -= SUMS) {
        summing sums = {.data = cells->data};
        for (size_t cell = 0; cell < SUMS; cell++) sums.registers[cell] = ~0u;
        compress_run(data + done * BLAKE3_CHUNK, BLAKE3_CHUNK, first + done, values + 32 * done, &sums);
        for (size_t cell = 0; cell < SUMS; cell++, cells->data += CELL, cells->crcs += 4)
            memcpy(cells->crcs, &(uint32_t){~(uint32_t)sums.registers[cell]}, 4);
    }
#else
    (void)cells;
#endif
    for (; done + NODES <= count; done += NODES)
        compress_run(data + done * BLAKE3_CHUNK, BLAKE3_CHUNK, first + done, values + 32 * done, NULL);
    return done;
}

TARGET static size_t blake3_parents(const uint8_t *children, size_t count, uint8_t *values)
{
    size_t done = 0;
    for (; done + NODES <= count; done += NODES) compress_run(children + 64 * done, 64, 0, values + 32 * done, NULL);
    return done;
}
