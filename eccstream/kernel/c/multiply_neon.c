/* Products by two 16-entry table look-ups, one for each nibble of the data. */
#include "paths.h"

#ifdef ECC_ARM
#include <arm_neon.h>

#define TARGET
#define LOOPS multiply_neon
#define GROUP 8
#define ENTRIES nibble_products
#define WIDE_LOOPS wide_neon
#define WIDE_GROUP 4
#define WIDE_ENTRIES wide_nibble_products

typedef uint8x16_t vector;
typedef struct {
    vector low, high;
} operand;

INLINE void split(operand *x, vector bytes)
{
    x->low = vandq_u8(bytes, vdupq_n_u8(15));
    x->high = vshrq_n_u8(bytes, 4);
}

INLINE vector add_product(vector sum, const operand *x, const uint8_t *entry)
{
    return sum ^ vqtbl1q_u8(vld1q_u8(entry), x->low) ^ vqtbl1q_u8(vld1q_u8(entry + 16), x->high);
}

#include "multiply_template.h"
#include "wide_template.h"
#endif
