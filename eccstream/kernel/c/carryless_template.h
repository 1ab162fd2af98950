/* The loops of carryless.c. The including file defines TARGET, LOOPS and VECTOR_SIZE; the type `pairs`, of
 * one or more pairs of words; add_products(), for the first and the second word of each pair; and LOWS and
 * HIGHS, which pair the low and the high words of two such products. */

typedef uint64_t vector __attribute__((vector_size(VECTOR_SIZE), may_alias));
#define PER_BLOCK (BLOCK / VECTOR_SIZE)

/* Transposes 8 x 8 fields of `bits` bits. */
TARGET INLINE void transpose_fields(vector *rows, size_t bits)
{
#pragma GCC unroll 3
    for (size_t step = 1; step < 8; step *= 2) {
        size_t shift = step * bits;
        uint64_t mask = UINT64_MAX / (((uint64_t)1 << shift) + 1); /* the lower of every two fields */
#pragma GCC unroll 8
        for (size_t i = 0; i < 8; i++) {
            if (i & step) continue;
            vector moved = (rows[i] >> shift ^ rows[i + step]) & mask;
            rows[i + step] ^= moved;
            rows[i] ^= moved << shift;
        }
    }
}

/* A few at a time, so that the work goes on while they come. */
INLINE void prefetch_some(uintptr_t *upcoming, ptrdiff_t stride)
{
    for (size_t i = 0; i < 4 / PER_BLOCK; i++, *upcoming += (uintptr_t)stride)
        __builtin_prefetch((const void *)*upcoming, 0, 2);
}

TARGET static void transpose(const uint8_t *in, ptrdiff_t stride, words *out, size_t pitch)
{
    vector halfway[64][PER_BLOCK], rows[8];
    uintptr_t upcoming = (uintptr_t)in + (uintptr_t)(64 * stride + BLOCK - 1);
    for (ptrdiff_t first = 0; first < 64; first += 8)
        for (size_t v = 0; v < PER_BLOCK; v++) {
#pragma GCC unroll 8
            for (ptrdiff_t i = 0; i < 8; i++)
                memcpy(&rows[i], in + (first + i) * stride + v * VECTOR_SIZE, VECTOR_SIZE);
            prefetch_some(&upcoming, stride);
            transpose_fields(rows, 1);
#pragma GCC unroll 8
            for (ptrdiff_t i = 0; i < 8; i++) halfway[first + i][v] = rows[i];
        }
    for (size_t first = 0; first < 8; first++)
        for (size_t v = 0; v < PER_BLOCK; v++) {
#pragma GCC unroll 8
            for (size_t i = 0; i < 8; i++) rows[i] = halfway[first + 8 * i][v];
            prefetch_some(&upcoming, stride);
            transpose_fields(rows, 8);
#pragma GCC unroll 8
            for (size_t i = 0; i < 8; i++) ((vector *)&out[(first + 8 * i) * pitch])[v] = rows[i];
        }
}

/* a_i k_j + a_j k_i is (a_i + a_j) (k_i + k_j) + a_i k_i + a_j k_j. */
TARGET INLINE void multiply_leaf(words *out, const words *in, size_t size, size_t count, constants *factors)
{
    for (size_t p = 0; p < BLOCK / sizeof(pairs); p++) {
        pairs sums[LEAF][LEAF][2] = {0}, terms[2 * LEAF + 1][2] = {0};
        const uint64_t *next = factors->next;
        for (size_t c = 0; c < count; c++)
#pragma GCC unroll 3
            for (size_t i = 0; i < size; i++)
#pragma GCC unroll 3
                for (size_t j = 0; j <= i; j++) {
                    pairs x = ((const pairs *)&in[i * count + c])[p];
                    if (j < i) x ^= ((const pairs *)&in[j * count + c])[p];
                    add_products(sums[i][j], x, next++);
                }
#pragma GCC unroll 3
        for (size_t i = 0; i < size; i++)
#pragma GCC unroll 3
            for (size_t j = 0; j <= i; j++)
#pragma GCC unroll 2
                for (size_t k = 0; k < 2; k++) /* Where j is i, the last two cancel. */
                    terms[i + j + 1][k] ^= sums[i][j][k] ^ sums[i][i][k] ^ sums[j][j][k];
#pragma GCC unroll 6
        for (size_t w = 0; w < 2 * size; w++)
            ((pairs *)&out[w])[p] = HIGHS(terms[w][0], terms[w][1]) ^ LOWS(terms[w + 1][0], terms[w + 1][1]);
    }
    factors->next += size * (size + 1) / 2 * factors->room;
}

TARGET static void multiply(words *out, const words *in, size_t size, constants *factors, words *scratch)
{
    if (size <= LEAF) {
#pragma GCC unroll 3
        for (size_t known = 1; known <= LEAF; known++) {
            if (size == known && factors->count == 1) multiply_leaf(out, in, known, 1, factors);
            if (size == known && factors->count > 1) multiply_leaf(out, in, known, factors->count, factors);
        }
        return;
    }
    size_t half = (size + 1) / 2, low = half * factors->count, high = size * factors->count - low;
    multiply(out, in, half, factors, scratch);
    multiply(out + 2 * half, in + low, size - half, factors, scratch);
    words *middle = scratch, *both = middle + 2 * half;
    for (size_t v = 0; v < high * PER_BLOCK; v++)
        ((vector *)both)[v] = ((const vector *)in)[v] ^ ((const vector *)(in + low))[v];
    if (high < low) memcpy(both + high, in + high, (low - high) * sizeof *in);
    multiply(middle, both, half, factors, both + low);
    vector *sum = (vector *)out, *mixed = (vector *)middle;
    for (size_t v = 0, h = half * PER_BLOCK; v < h; v++) {
        vector shared = sum[h + v] ^ sum[2 * h + v];
        sum[h + v] = shared ^ sum[v] ^ mixed[v];
        if (3 * h + v < 2 * size * PER_BLOCK) shared ^= sum[3 * h + v];
        sum[2 * h + v] = shared ^ mixed[h + v];
    }
}

const carryless_loops LOOPS = {transpose, multiply};
