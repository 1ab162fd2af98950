/* CRC-32C by the instruction of SSE 4.2. */
#include "paths.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target(X86_CRC)))
#define LOOPS crc_sse42

TARGET INLINE uint32_t crc_byte(uint32_t crc, uint8_t byte) { return _mm_crc32_u8(crc, byte); }

TARGET INLINE uint64_t crc_word(uint64_t crc, const uint8_t *data)
{
    uint64_t word;
    memcpy(&word, data, 8);
    return _mm_crc32_u64(crc, word);
}

#include "crc_template.h"
#endif
