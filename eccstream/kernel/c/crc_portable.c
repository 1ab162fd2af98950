/* CRC-32C by table, eight bytes at a time. */
#include "paths.h"

#define TARGET
#define LOOPS crc_portable

INLINE uint32_t crc_byte(uint32_t crc, uint8_t byte) { return crc_slices[0][(crc ^ byte) & 255] ^ crc >> 8; }

INLINE uint64_t crc_word(uint64_t crc, const uint8_t *data)
{
    uint32_t next = 0;
    for (int i = 0; i < 4; i++)
        next ^= crc_slices[7 - i][(data[i] ^ crc >> 8 * i) & 255] ^ crc_slices[3 - i][data[4 + i]];
    return next;
}

#include "crc_template.h"
