/* Products by one affine instruction on 256 bits. GFNI's own multiply is for another polynomial. */
#include "paths.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("gfni,avx2")))
#define LOOPS multiply_gfni_avx2
#define GROUP 8
#define ENTRIES affine_maps
#define WIDE_LOOPS wide_gfni_avx2
#define WIDE_GROUP 4
#define WIDE_ENTRIES wide_affine_maps

typedef __m256i vector;
typedef vector operand;

TARGET INLINE void split(operand *x, vector bytes) { *x = bytes; }

TARGET INLINE vector add_product(vector sum, const operand *x, const uint8_t *entry)
{
    long long map;
    memcpy(&map, entry, sizeof map);
    vector maps = _mm256_set1_epi64x(map);
    return sum ^ _mm256_gf2p8affine_epi64_epi8(*x, maps, 0);
}

#include "multiply_template.h"
#include "wide_template.h"
#endif
