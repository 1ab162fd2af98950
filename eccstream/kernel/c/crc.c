/* CRC-32C of buffers, of cells, and of every window. */
#include "paths.h"

#define CASTAGNOLI 0x82f63b78u

uint32_t crc_slices[8][256];
static uint32_t skips[4][256], crc_of_zero_cell;

/* The register after a cell of zeros. */
static uint32_t skip_cell(uint32_t crc)
{
    return skips[0][crc & 255] ^ skips[1][crc >> 8 & 255] ^ skips[2][crc >> 16 & 255] ^ skips[3][crc >> 24];
}

static uint32_t skip_byte(uint32_t crc) { return crc_slices[0][crc & 255] ^ crc >> 8; }

void crc_init(void)
{
    static const uint8_t zeros[CELL];
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? CASTAGNOLI : 0);
        crc_slices[0][byte] = crc;
    }
    for (int slice = 1; slice < 8; slice++)
        for (int byte = 0; byte < 256; byte++)
            crc_slices[slice][byte] = skip_byte(crc_slices[slice - 1][byte]);
    for (int bit = 0; bit < 32; bit++) {
        uint32_t image = crc_portable.update(1u << bit, zeros, CELL), *table = skips[bit / 8];
        for (int low = 0, high = 1 << bit % 8; low < high; low++) table[high + low] = table[low] ^ image;
    }
    crc_of_zero_cell = ~skip_cell(~0u);
}

uint32_t ecc_crc32c(const ecc_path *path, const uint8_t *data, size_t size)
{
    uint32_t crc = ~0u, parts[4];
    for (; size >= 4 * CELL; data += 4 * CELL, size -= 4 * CELL) {
        path->crc->four_cells(data, parts);
        for (int i = 0; i < 4; i++) crc = skip_cell(crc) ^ parts[i];
    }
    return ~path->crc->update(crc, data, size);
}

void ecc_cell_crcs(const ecc_path *path, const uint8_t *data, size_t cells, uint8_t *crcs)
{
    while (cells) {
        uint32_t parts[4];
        size_t count = cells >= 4 ? 4 : 1;
        if (count == 4)
            path->crc->four_cells(data, parts);
        else
            parts[0] = path->crc->update(0, data, CELL);
        for (size_t i = 0; i < count; i++)
            for (int shift = 0; shift < 32; shift += 8)
                *crcs++ = (uint8_t)((parts[i] ^ crc_of_zero_cell) >> shift);
        data += count * CELL;
        cells -= count;
    }
}

size_t ecc_roll_on(const ecc_path *path, ecc_roll *roll, int64_t *offsets, uint32_t *crcs)
{
    return path->crc->roll(roll, offsets, crcs);
}
