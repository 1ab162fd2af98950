/* Which paths this machine can run. */
#include "carryless.h"

#if defined(__x86_64__)
#include <cpuid.h>

/* A test build that emulates an instruction names its feature here. */
#ifndef ECC_EMULATED
#define ECC_EMULATED 0
#endif

static unsigned features(void)
{
    unsigned a, b, c, d, saved, found = ECC_EMULATED;
    if (!__get_cpuid(1, &a, &b, &c, &d)) return 0;
    if (c & bit_SSE4_2) found |= CPU_CRC;
    if (c & bit_PCLMUL) found |= CPU_CLMUL;
    if (!(c & bit_OSXSAVE) || !(c & bit_AVX)) return found;
    /* Wide registers are of use only if the operating system saves them. */
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return found;
    if ((saved & 0x06) == 0x06 && (b & bit_AVX2)) found |= CPU_AVX2;
    if ((saved & 0xe6) == 0xe6 && (b & bit_AVX512F) && (b & bit_AVX512BW)) found |= CPU_AVX512;
    if (c & bit_GFNI) found |= CPU_GFNI;
    if (c & bit_VPCLMULQDQ) found |= CPU_WIDE_CLMUL;
    return found;
}
#elif defined(ECC_ARM) && defined(__linux__)
#include <sys/auxv.h>

static unsigned features(void)
{
    unsigned long found = getauxval(AT_HWCAP);
    return (found & HWCAP_CRC32 ? CPU_CRC : 0) | (found & HWCAP_PMULL ? CPU_CLMUL : 0);
}
#elif defined(__ARM_FEATURE_CRC32) && defined(__ARM_FEATURE_AES)
static unsigned features(void) { return CPU_CRC | CPU_CLMUL; }
#elif defined(__ARM_FEATURE_CRC32)
static unsigned features(void) { return CPU_CRC; }
#else
static unsigned features(void) { return 0; }
#endif

#define X86 (CPU_CRC | CPU_CLMUL | CPU_AVX2)

static const ecc_path paths[] = {
#if defined(__x86_64__)
    {"gfni", X86 | CPU_AVX512 | CPU_GFNI | CPU_WIDE_CLMUL, &multiply_gfni_avx512, wide_gfni_avx512,
     &binary_avx512, &crc_sse42, &carryless_vpclmul},
    {"gfni", X86 | CPU_GFNI | CPU_WIDE_CLMUL, &multiply_gfni_avx2, wide_gfni_avx2, &binary_avx2, &crc_sse42,
     &carryless_vpclmul},
    {"avx512", X86 | CPU_AVX512, &multiply_avx512, wide_avx512, &binary_avx512, &crc_sse42,
     &carryless_pclmul},
    {"avx2", X86 | CPU_WIDE_CLMUL, &multiply_avx2, wide_avx2, &binary_avx2, &crc_sse42, &carryless_vpclmul},
    {"avx2", X86, &multiply_avx2, wide_avx2, &binary_avx2, &crc_sse42, &carryless_pclmul},
#elif defined(ECC_ARM)
    /* NEON is part of the base architecture, so the portable binary loops compile to it. */
    {"neon", CPU_CRC | CPU_CLMUL, &multiply_neon, wide_neon, &binary_portable, &crc_armv8, &carryless_pmull},
    {"neon", CPU_CRC, &multiply_neon, wide_neon, &binary_portable, &crc_armv8, NULL},
    {"neon", 0, &multiply_neon, wide_neon, &binary_portable, &crc_portable, NULL},
#endif
    {"portable", 0, &multiply_portable, wide_portable, &binary_portable, &crc_portable, NULL},
};

static unsigned present;

void ecc_init(void)
{
    present = features();
    crc_init();
    multiply_init();
    wide_init();
}

const ecc_path *ecc_path_at(size_t index)
{
    for (size_t i = 0; i < sizeof paths / sizeof *paths; i++)
        if (!(paths[i].needs & ~present) && index-- == 0) return &paths[i];
    return NULL;
}

const char *ecc_path_name(const ecc_path *path) { return path->name; }
