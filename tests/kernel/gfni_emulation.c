/* GF2P8AFFINEQB as SIMDe understands it, which owes nothing to the kernel's reading of the manual. */
#define SIMDE_NO_NATIVE
#include <simde/x86/gfni.h>

void emulate_affine(void *bytes, const void *maps, size_t size)
{
    for (size_t at = 0; at < size; at += 16) {
        simde__m128i x = simde_mm_loadu_si128((char *)bytes + at);
        simde__m128i matrices = simde_mm_loadu_si128((const char *)maps + at);
        simde_mm_storeu_si128((char *)bytes + at, simde_mm_gf2p8affine_epi64_epi8(x, matrices, 0));
    }
}
