/* Carry-less products by the optional PMULL of ARMv8. */
#include "carryless.h"

#ifdef ECC_ARM
#include <arm_neon.h>

#ifdef __clang__
#define TARGET __attribute__((target("aes")))
#else
#define TARGET __attribute__((target("+crypto")))
#endif
#define LOOPS carryless_pmull
#define VECTOR_SIZE 16
#define LOWS vzip1q_u64
#define HIGHS vzip2q_u64

typedef uint64x2_t pairs __attribute__((may_alias));

/* Older versions of clang hide the ACLE names unless the whole file is compiled with the feature. */
TARGET INLINE void add_products(pairs *sums, pairs x, const uint64_t *constant)
{
    uint64x2_t factor = vld1q_dup_u64(constant), first, second;
    __asm__("pmull %0.1q, %1.1d, %2.1d" : "=w"(first) : "w"(x), "w"(factor));
    __asm__("pmull2 %0.1q, %1.2d, %2.2d" : "=w"(second) : "w"(x), "w"(factor));
    sums[0] ^= first;
    sums[1] ^= second;
}

#include "carryless_template.h"
#endif
