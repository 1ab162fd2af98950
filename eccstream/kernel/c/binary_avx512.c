/* The binary loops on 64-byte vectors. */
#include "paths.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f,avx512bw," X86_CRC)))
#define LOOPS binary_avx512
#define VECTOR_SIZE 64
#define LESSER(a, b) ((lanes)_mm512_min_epi16((__m512i)(a), (__m512i)(b)))
#define GREATER(a, b) ((lanes)_mm512_max_epi16((__m512i)(a), (__m512i)(b)))
#define SIGNS(a) ((uint32_t)_mm512_movepi16_mask((__m512i)(a)))
#define CRC_WORD _mm_crc32_u64
#include "binary_template.h"
#endif
