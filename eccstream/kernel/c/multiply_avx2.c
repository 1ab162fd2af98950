/* Products by two 16-entry shuffles, one for each nibble of the data. */
#include "paths.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx2")))
#define LOOPS multiply_avx2
#define GROUP 6
#define ENTRIES nibble_products
#define WIDE_LOOPS wide_avx2
#define WIDE_GROUP 3
#define WIDE_ENTRIES wide_nibble_products

typedef __m256i vector;
typedef struct {
    vector low, high;
} operand;

TARGET INLINE void split(operand *x, vector bytes)
{
    x->low = bytes & _mm256_set1_epi8(15);
    x->high = _mm256_srli_epi16(bytes, 4) & _mm256_set1_epi8(15);
}

TARGET INLINE vector add_product(vector sum, const operand *x, const uint8_t *entry)
{
    const __m128i *tables = (const __m128i *)entry;
    sum ^= _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(tables[0]), x->low) ^
           _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(tables[1]), x->high);
    __asm__("" : "+x"(sum)); /* Left to regroup the XORs, the compiler runs out of registers. */
    return sum;
}

#include "multiply_template.h"
#include "wide_template.h"
#endif
