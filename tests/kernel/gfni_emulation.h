/* Forced into a test build: the one GFNI instruction that the kernel uses becomes a call. */
#include <immintrin.h>

#define ECC_EMULATED CPU_GFNI

void emulate_affine(void *bytes, const void *maps, size_t size);

#define EMULATED_AFFINE(x, maps, constant)                 \
    __extension__({                                        \
        _Static_assert((constant) == 0, "not emulated");   \
        __typeof__(maps) result = (x), matrices = (maps);  \
        emulate_affine(&result, &matrices, sizeof result); \
        result;                                            \
    })

#undef _mm256_gf2p8affine_epi64_epi8
#undef _mm512_gf2p8affine_epi64_epi8
#define _mm256_gf2p8affine_epi64_epi8 EMULATED_AFFINE
#define _mm512_gf2p8affine_epi64_epi8 EMULATED_AFFINE
