/* Products with no shuffle instruction: tabulate the data's multiples, and look up the coefficient's nibbles.
 */
#include "paths.h"

#define TARGET
#define LOOPS multiply_portable
#define GROUP 8
#define ENTRIES nibble_pairs

typedef uint8_t vector __attribute__((vector_size(16), may_alias));
typedef struct {
    vector multiples[2][16];
} operand;

INLINE void split(operand *x, vector bytes)
{
#pragma GCC unroll 8
    for (int bit = 0; bit < 8; bit++) {
        vector *table = x->multiples[bit / 4];
        int high = 1 << bit % 4;
        if (high == 1) table[0] = (vector){0};
#pragma GCC unroll 8
        for (int low = 0; low < high; low++) table[high + low] = table[low] ^ bytes;
        bytes = (bytes + bytes) ^ ((vector)(bytes > 127) & 0x1d);
    }
}

/* An entry holds the two nibbles as offsets in bytes. */
INLINE vector add_product(vector sum, const operand *x, const uint8_t *entry)
{
    return sum ^ *(const vector *)((const uint8_t *)x->multiples[0] + entry[0]) ^
           *(const vector *)((const uint8_t *)x->multiples[1] + entry[1]);
}

#include "multiply_template.h"
