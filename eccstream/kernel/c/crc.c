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
        path->crc->four_rows(data, CELL, CELL, parts);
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
            path->crc->four_rows(data, CELL, CELL, parts);
        else
            parts[0] = path->crc->update(0, data, CELL);
        for (size_t i = 0; i < count; i++)
            for (int shift = 0; shift < 32; shift += 8)
                *crcs++ = (uint8_t)((parts[i] ^ crc_of_zero_cell) >> shift);
        data += count * CELL;
        cells -= count;
    }
}

void ecc_remainders(const ecc_path *path, ecc_rows rows, uint32_t *remainders)
{
    size_t row = 0;
    for (; row + 4 <= rows.count; row += 4)
        path->crc->four_rows(row_at(rows, row), rows.stride, rows.width, remainders + row);
    for (; row < rows.count; row++) remainders[row] = path->crc->update(0, row_at(rows, row), rows.width);
}

/* Of polynomials modulo the CRC's, with x^0 in the highest bit. */
static uint32_t product(uint32_t a, uint32_t b)
{
    uint32_t sum = 0;
    for (; a; a <<= 1, b = b >> 1 ^ (CASTAGNOLI & -(b & 1))) sum ^= b & -(a >> 31);
    return sum;
}

/* What so many zero bytes multiply a register by. */
static uint32_t factor_of(uint64_t zeros)
{
    uint32_t factor = 1u << 31;
    for (uint32_t square = 1u << 23; zeros; zeros >>= 1, square = product(square, square))
        if (zeros & 1) factor = product(factor, square);
    return factor;
}

uint32_t ecc_join_remainders(const uint32_t *remainders, size_t count, uint64_t pitch, uint64_t after)
{
    uint32_t tables[4][256], image = factor_of(pitch), sum = 0;
    uint32_t images[32];
    for (int bit = 31; bit >= 0; bit--, image = product(1u << 30, image)) images[bit] = image;
    for (int byte = 0; byte < 4; byte++) {
        tables[byte][0] = 0;
        for (int bit = 0; bit < 8; bit++)
            for (int low = 0, high = 1 << bit; low < high; low++)
                tables[byte][high + low] = tables[byte][low] ^ images[8 * byte + bit];
    }
    for (size_t i = 0; i < count; i++)
        sum = tables[0][sum & 255] ^ tables[1][sum >> 8 & 255] ^ tables[2][sum >> 16 & 255] ^ tables[3][sum >> 24] ^
              remainders[i];
    return product(sum, factor_of(after));
}

size_t ecc_roll_on(const ecc_path *path, ecc_roll *roll, int64_t *offsets, uint32_t *crcs)
{
    return path->crc->roll(roll, offsets, crcs);
}
