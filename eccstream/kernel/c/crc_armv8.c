/* CRC-32C by the optional instructions of ARMv8. */
#include "paths.h"

#ifdef ECC_ARM
/* Older versions of clang hide the ACLE names unless the whole file is compiled with the feature. */
#ifdef __clang__
#define TARGET __attribute__((target("crc")))
#define CRC32C(size) __builtin_arm_crc32c##size
#else
#include <arm_acle.h>
#define TARGET __attribute__((target("+crc")))
#define CRC32C(size) __crc32c##size
#endif
#define LOOPS crc_armv8

TARGET INLINE uint32_t crc_byte(uint32_t crc, uint8_t byte) { return CRC32C(b)(crc, byte); }

TARGET INLINE uint64_t crc_word(uint64_t crc, const uint8_t *data)
{
    uint64_t word;
    memcpy(&word, data, 8);
    return CRC32C(d)((uint32_t)crc, word);
}

#include "crc_template.h"
#endif
