/* The CRC loops. The including file defines TARGET, LOOPS, crc_byte and crc_word (of eight bytes).
 * The latter keeps the register in 64 bits, as x86 does: narrowing it at each step costs a quarter more. */

TARGET static uint32_t update(uint32_t crc, const uint8_t *data, size_t size)
{
    for (; size >= 8; data += 8, size -= 8) crc = (uint32_t)crc_word(crc, data);
    for (; size; size--) crc = crc_byte(crc, *data++);
    return crc;
}

/* One CRC instruction must wait for the last, so four independent ones are kept in flight. */
TARGET static void four_rows(const uint8_t *data, ptrdiff_t stride, size_t width, uint32_t *crcs)
{
    uint64_t sums[4] = {0};
    size_t at = 0;
    for (; at + 64 <= width; at += 64) {
        /* Hardware prefetch stops at the end of a page, which is as long as a cell. */
        for (int row = 0; row < 4; row++)
            __builtin_prefetch((const void *)((uintptr_t)data + (uintptr_t)(row * stride) + at +
                                              (width > CELL ? 1024 : (uintptr_t)(4 * stride))));
#pragma GCC unroll 8
        for (size_t word = at; word < at + 64; word += 8)
#pragma GCC unroll 4
            for (int row = 0; row < 4; row++) sums[row] = crc_word(sums[row], data + row * stride + word);
    }
    for (int row = 0; row < 4; row++) crcs[row] = update((uint32_t)sums[row], data + row * stride + at, width - at);
}

TARGET INLINE size_t roll_by(const uint32_t *table, ecc_roll *roll, int64_t *offsets, uint32_t *crcs)
{
    const ecc_roll r = *roll;
    uint32_t crc = r.crc, mask = (uint32_t)(8 * r.sieve_size - 1);
    size_t hits = 0;
    for (size_t at = 0; at < r.steps; at++) {
        uint32_t previous = crc, leaving = r.leaving_table[r.leaving[at]];
        crc = table ? table[(uint8_t)crc] ^ (crc >> 8 ^ table[r.entering[at]] ^ leaving)
                    : crc_byte(crc, r.entering[at]) ^ leaving;
        if (r.sieve[(crc & mask) >> 3] >> (crc & 7) & 1 && crc != previous) {
            offsets[hits] = (int64_t)at + 1;
            crcs[hits++] = crc;
        }
    }
    roll->crc = crc;
    return hits;
}

TARGET static size_t roll_on(ecc_roll *roll, int64_t *offsets, uint32_t *crcs)
{
    const uint32_t *table = roll->entering_table;
    return table ? roll_by(table, roll, offsets, crcs) : roll_by(NULL, roll, offsets, crcs);
}

const crc_loops LOOPS = {update, four_rows, roll_on};
