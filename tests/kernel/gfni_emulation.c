/* GF2P8AFFINEQB and VPCLMULQDQ as SIMDe understands them, which owes nothing to the kernel's reading
 * of the manual. */
#define SIMDE_NO_NATIVE
#include <simde/x86/clmul.h>
#include <simde/x86/gfni.h>

void emulate_carryless(void *x, const void *y, int choice)
{
    simde__m256i a = simde_mm256_loadu_si256(x), b = simde_mm256_loadu_si256(y);
    if (choice != 0 && choice != 1) __builtin_trap(); /* not emulated */
    simde_mm256_storeu_si256(x, choice ? simde_mm256_clmulepi64_epi128(a, b, 1)
                                       : simde_mm256_clmulepi64_epi128(a, b, 0));
}

void emulate_affine(void *bytes, const void *maps, size_t size)
{
    for (size_t at = 0; at < size; at += 16) {
        simde__m128i x = simde_mm_loadu_si128((char *)bytes + at);
        simde__m128i matrices = simde_mm_loadu_si128((const char *)maps + at);
        simde_mm_storeu_si128((char *)bytes + at, simde_mm_gf2p8affine_epi64_epi8(x, matrices, 0));
    }
}
