/* The binary loops on 32-byte vectors. */
#include "paths.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx2," X86_CRC)))
#define LOOPS binary_avx2
#define VECTOR_SIZE 32
#define LESSER(a, b) ((lanes)_mm256_min_epi16((__m256i)(a), (__m256i)(b)))
#define GREATER(a, b) ((lanes)_mm256_max_epi16((__m256i)(a), (__m256i)(b)))
#define HALF(a, i) _mm256_extracti128_si256((__m256i)(a), i)
#define SIGNS(a) ((uint32_t)_mm_movemask_epi8(_mm_packs_epi16(HALF(a, 0), HALF(a, 1))))
#define CRC_WORD _mm_crc32_u64
#include "binary_template.h"
#endif
