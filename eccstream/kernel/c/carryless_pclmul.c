/* Carry-less products one at a time, and all else on 32-byte vectors. */
#include "carryless.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx2,pclmul")))
#define LOOPS carryless_pclmul
#define VECTOR_SIZE 32
#define LOWS _mm_unpacklo_epi64
#define HIGHS _mm_unpackhi_epi64

typedef __m128i pairs;

TARGET INLINE void add_products(pairs *sums, pairs x, const uint64_t *constant)
{
    pairs factor = _mm_cvtsi64_si128((long long)*constant);
    sums[0] ^= _mm_clmulepi64_si128(x, factor, 0);
    sums[1] ^= _mm_clmulepi64_si128(x, factor, 1);
}

#include "carryless_template.h"
#endif
