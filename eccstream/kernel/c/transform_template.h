/* The loop of transform.c, as a part of multiply_template.h. One coset is transformed in registers. */

TARGET INLINE vector add_multiple(vector sum, vector bytes, const uint8_t *entry)
{
    operand x;
    split(&x, bytes);
    return add_product(sum, &x, entry);
}

/* Depth first, so that few vectors are alive at a time: row i completes as many cosets as it has low ones. */
TARGET INLINE void transform_coset(vector *rows, const uint8_t *entries, const uint8_t *const *in, size_t x)
{
#pragma GCC unroll 16
    for (size_t i = 0; i < COSET; i++) {
        memcpy(&rows[i], in[i] + x, sizeof(vector));
        __builtin_prefetch(in[COSET + i] + x);
#pragma GCC unroll 4
        for (size_t b = 0; b < COSET_BITS; b++) {
            size_t half = (size_t)1 << b, entry = COSET - (COSET >> b) + i / (2 * half);
            if ((i + 1) % (2 * half)) continue;
#pragma GCC unroll 8
            for (size_t j = 0; j < half; j++) {
                rows[i - j - half] ^= rows[i - j];
                rows[i - j] = add_multiple(rows[i - j], rows[i - j - half], entries + entry * ENTRY_SIZE);
            }
        }
    }
}

TARGET static void add_coset(const uint8_t *entries, const uint8_t *const *in, size_t width, size_t terms,
                             uint8_t *moments)
{
    for (size_t x = 0; x < width; x += sizeof(vector)) {
        vector rows[COSET];
        transform_coset(rows, entries, in, x);
#pragma GCC unroll 16
        for (size_t i = 0; i < COSET; i++) {
            if (i >= terms) break;
            *(vector *)(moments + i * MOMENT_PITCH + x) ^= rows[i];
        }
        const uint8_t *entry = entries + (COSET - 1) * ENTRY_SIZE;
        for (size_t first = COSET; first < terms; first += COSET, entry += ENTRY_SIZE) {
            _Alignas(16) uint8_t factor[ENTRY_SIZE]; /* a copy, which no store can change */
            memcpy(factor, entry, ENTRY_SIZE);
#pragma GCC unroll 16
            for (size_t i = 0; i < COSET; i++) {
                if (first + i >= terms) break;
                vector *sum = (vector *)(moments + (first + i) * MOMENT_PITCH + x);
                *sum = add_multiple(*sum, rows[i], factor);
            }
        }
    }
}
