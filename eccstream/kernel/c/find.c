/* Looking for a word of eight bytes, or for changes. Plain vectors of 16 bytes, which every CPU has, outrun the disk. */
#include "paths.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

typedef uint8_t bytes __attribute__((vector_size(16), aligned(1), may_alias));
typedef uint64_t halves __attribute__((vector_size(16)));

size_t ecc_find_word(const uint8_t *data, size_t size, const uint8_t *word)
{
    for (size_t at = 0; at + 8 <= size; at += 64) {
        if (at + 64 + 7 <= size) {
            halves ends_match = {0};
            for (const uint8_t *first = data + at; first < data + at + 64; first += 16)
                ends_match |= (halves)((*(const bytes *)first == word[0]) & (*(const bytes *)(first + 7) == word[7]));
            if (!(ends_match[0] | ends_match[1])) continue;
        }
        for (size_t place = at; place < at + 64 && place + 8 <= size; place++)
            if (!memcmp(data + place, word, 8)) return place;
    }
    return size;
}

/* A flag in each byte that differs, of sixteen. */
INLINE halves differing(const uint8_t *old, const uint8_t *new)
{
    return (halves)(*(const bytes *)old != *(const bytes *)new) & 0x0101010101010101;
}

static size_t count_changes(const uint8_t *old, const uint8_t *new, size_t size)
{
    size_t count = 0;
    for (size_t start = 0; start + 256 <= size; start += 256) {
        halves sums = {0};
        for (size_t at = start; at < start + 256; at += 16) sums += differing(old + at, new + at);
        count += (sums[0] * 0x0101010101010101 >> 56) + (sums[1] * 0x0101010101010101 >> 56);
    }
    return count;
}

/* A bit for each byte that differs, of up to 64. */
INLINE uint64_t mask_of(const uint8_t *old, const uint8_t *new, size_t size)
{
    uint64_t mask = 0;
#ifdef __SSE2__
    if (size == 64) {
        for (size_t at = 0; at < 64; at += 16)
            mask |= (uint64_t)_mm_movemask_epi8((__m128i)(*(const bytes *)(old + at) != *(const bytes *)(new + at))) << at;
        return mask;
    }
#endif
    if (size < 64 || memcmp(old, new, 64))
        for (size_t at = 0; at < size; at++) mask |= (uint64_t)(old[at] != new[at]) << at;
    return mask;
}

size_t ecc_find_changes(const uint8_t *old, const uint8_t *new, size_t size, uint8_t *entries, size_t room)
{
    size_t count = 0;
    for (size_t start = 0; start < size; start += 64)
        for (uint64_t mask = mask_of(old + start, new + start, MIN(size - start, 64)); mask; mask &= mask - 1) {
            /* In a burst, to count is far quicker than to list. */
            if (count == room || (count == size / 64 && count_changes(old, new, size) > room)) return room + 1;
            size_t at = start + (size_t)__builtin_ctzll(mask);
            uint8_t entry[4] = {old[at], (uint8_t)at, (uint8_t)(at >> 8), (uint8_t)(at >> 16)};
            memcpy(entries + 4 * count++, entry, 4);
        }
    return count;
}

void ecc_put_changes(uint8_t *out, size_t size, const uint8_t *entries, size_t count, int64_t first)
{
    for (; count; count--, entries += 4) {
        uint64_t at = (load_word(entries) >> 8) - (uint64_t)first;
        if (at < size) out[at] = entries[0];
    }
}
