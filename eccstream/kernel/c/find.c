/* Looking for a word of eight bytes. Plain vectors of 16 bytes, which every CPU has, outrun the disk. */
#include "kernel.h"

#include <string.h>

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
