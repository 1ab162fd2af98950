/* Carry-less products two at a time. */
#include "carryless.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx2,pclmul,vpclmulqdq")))
#define LOOPS carryless_vpclmul
#define VECTOR_SIZE 32
#define LOWS _mm256_unpacklo_epi64
#define HIGHS _mm256_unpackhi_epi64

typedef __m256i pairs;

TARGET INLINE void add_products(pairs *sums, pairs x, const uint64_t *constant)
{
    pairs factor = _mm256_set1_epi64x((long long)*constant);
    sums[0] ^= _mm256_clmulepi64_epi128(x, factor, 0);
    sums[1] ^= _mm256_clmulepi64_epi128(x, factor, 1);
}

#include "carryless_template.h"
#endif
