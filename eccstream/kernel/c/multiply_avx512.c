/* Products by two 16-entry shuffles and one three-way XOR. */
#include "paths.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f,avx512bw")))
#define LOOPS multiply_avx512
#define GROUP 8
#define ENTRIES nibble_products
#define WIDE_LOOPS wide_avx512
#define WIDE_GROUP 6
#define WIDE_ENTRIES wide_nibble_products
#define XOR3 0x96

typedef __m512i vector;
typedef struct {
    vector low, high;
} operand;

TARGET INLINE void split(operand *x, vector bytes)
{
    x->low = bytes & _mm512_set1_epi8(15);
    x->high = _mm512_srli_epi16(bytes, 4) & _mm512_set1_epi8(15);
}

TARGET INLINE vector add_product(vector sum, const operand *x, const uint8_t *entry)
{
    const __m128i *tables = (const __m128i *)entry;
    return _mm512_ternarylogic_epi64(sum, _mm512_shuffle_epi8(_mm512_broadcast_i32x4(tables[0]), x->low),
                                     _mm512_shuffle_epi8(_mm512_broadcast_i32x4(tables[1]), x->high), XOR3);
}

#include "multiply_template.h"
#include "wide_template.h"
#endif
