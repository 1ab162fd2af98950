/* Forced into a test build: the kernel's one instruction of GFNI, and that of VPCLMULQDQ, become calls. */
#include <immintrin.h>

#define ECC_EMULATED (CPU_GFNI | CPU_WIDE_CLMUL)

void emulate_affine(void *bytes, const void *maps, size_t size);
void emulate_carryless(void *x, const void *y, int choice);

#define EMULATED_AFFINE(x, maps, constant)                 \
    __extension__({                                        \
        _Static_assert((constant) == 0, "not emulated");   \
        __typeof__(maps) result = (x), matrices = (maps);  \
        emulate_affine(&result, &matrices, sizeof result); \
        result;                                            \
    })

#undef _mm256_clmulepi64_epi128
#define _mm256_clmulepi64_epi128(x, y, choice)      \
    __extension__({                                 \
        __m256i result = (x), other = (y);          \
        emulate_carryless(&result, &other, choice); \
        result;                                     \
    })

#undef _mm256_gf2p8affine_epi64_epi8
#undef _mm512_gf2p8affine_epi64_epi8
#define _mm256_gf2p8affine_epi64_epi8 EMULATED_AFFINE
#define _mm512_gf2p8affine_epi64_epi8 EMULATED_AFFINE
