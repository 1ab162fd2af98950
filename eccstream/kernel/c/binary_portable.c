/* The binary loops on whatever 16-byte vectors the base architecture has: SSE2, NEON, or pairs of words. */
#include "paths.h"

#define TARGET
#define LOOPS binary_portable
#define VECTOR_SIZE 16
#define LESSER(a, b) choose(a, b, false)
#define GREATER(a, b) choose(a, b, true)
#define SIGNS(a) signs_of(a)

typedef int16_t shorts __attribute__((vector_size(VECTOR_SIZE)));

/* C has no minimum of vectors, but compilers know this loop for one. */
INLINE shorts choose(shorts a, shorts b, bool greater)
{
    int16_t x[8], y[8];
    memcpy(x, &a, sizeof a);
    memcpy(y, &b, sizeof b);
#pragma GCC unroll 1
    for (int i = 0; i < 8; i++) x[i] = greater ? MAX(x[i], y[i]) : MIN(x[i], y[i]);
    memcpy(&a, x, sizeof a);
    return a;
}

INLINE uint32_t signs_of(shorts a)
{
    uint64_t halves[2];
    a = (a >> 15) & (shorts){1, 2, 4, 8, 16, 32, 64, 128};
    memcpy(halves, &a, sizeof a);
    return (uint32_t)((halves[0] | halves[1]) * 0x0001000100010001 >> 48); /* the sum of four lanes */
}

#include "binary_template.h"
