/* Division by a long binary polynomial, with carry-less multiplication. See carryless.c. */
#ifndef ECC_CARRYLESS_H
#define ECC_CARRYLESS_H

#include "paths.h"

/* One word of each of eight polynomials. */
typedef struct {
    _Alignas(BLOCK) uint64_t lane[8];
} words;

/* Karatsuba's method halves a product until it has at most LEAF words. */
#define LEAF 3

/* The `count` constants of a sum of products, laid out for `room` of them. */
typedef struct {
    const uint64_t *next;
    size_t count, room;
} constants;

struct carryless_loops {
    /* In each lane of 64 bits, bit j of BLOCK i becomes bit i of BLOCK j. Prefetches the next 64. */
    void (*transpose)(const uint8_t *in, ptrdiff_t stride, words *out, size_t pitch);
    /* The 2 * size words of the sum of polynomial c times constant c, which it uses up. Word w of polynomial
     * c is in[w * count + c], lowest first. `scratch` holds 2 * size * (count + 2). */
    void (*multiply)(words *out, const words *in, size_t size, constants *factors, words *scratch);
};

extern const carryless_loops carryless_pclmul, carryless_vpclmul, carryless_pmull;

/* As ecc_divider, for a degree and a number of rows above zero. Release it with free(). */
typedef struct reducer reducer;
reducer *reducer_new(const carryless_loops *loops, const uint8_t *coefficients, size_t degree);
bool reducer_times(const reducer *self, ecc_rows in, ecc_rows out);

#endif
