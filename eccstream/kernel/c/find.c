/* Looking for a word of eight bytes, or for changes. Plain vectors of 16 bytes, which every CPU has, outrun the disk. */
#include "paths.h"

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

size_t ecc_find_changes(const uint8_t *old, const uint8_t *new, size_t size, uint8_t *entries, size_t room)
{
    size_t count = 0;
    for (size_t start = 0; start < size; start += 64) {
        size_t end = MIN(start + 64, size);
        if (end - start == 64) {
            halves differ = {0};
            for (size_t at = start; at < end; at += 16)
                differ |= (halves)(*(const bytes *)(old + at) ^ *(const bytes *)(new + at));
            if (!(differ[0] | differ[1])) continue;
        }
        for (size_t word = start; word < end; word += 8) {
            if (end - word >= 8 && !memcmp(old + word, new + word, 8)) continue;
            for (size_t at = word; at < MIN(word + 8, end); at++) {
                if (old[at] == new[at]) continue;
                if (count == room) return room + 1;
                uint8_t entry[4] = {old[at], (uint8_t)at, (uint8_t)(at >> 8), (uint8_t)(at >> 16)};
                memcpy(entries + 4 * count++, entry, 4);
            }
        }
    }
    return count;
}
