/* A matrix over GF(2^8) times rows: preparation, tiling and ragged ends. */
#include "paths.h"

/* The sums of one tile stay in L2, and each input row is read a page or so at a time. */
#define SUMS_BYTES (96 * 1024)
#define WIDEST_TILE 4096

struct ecc_matrix {
    const multiply_loops *loops;
    size_t inputs;
    _Alignas(BLOCK) uint8_t entries[];
};

uint8_t nibble_products[256][32], affine_maps[256][8], nibble_pairs[256][2];

void multiply_init(void)
{
    for (unsigned c = 0; c < 256; c++) {
        unsigned image = c; /* c * 2^bit */
        for (int bit = 0; bit < 8; bit++, image = image << 1 ^ (image & 128 ? 0x11d : 0)) {
            uint8_t *table = nibble_products[c] + bit / 4 * 16;
            for (int low = 0, high = 1 << bit % 4; low < high; low++)
                table[high + low] = (uint8_t)(table[low] ^ image);
            /* GF2P8AFFINEQB takes bit i of its result from byte 7 - i of the matrix. */
            for (int i = 0; i < 8; i++) affine_maps[c][7 - i] |= (uint8_t)((image >> i & 1) << bit);
        }
        nibble_pairs[c][0] = (uint8_t)(c << 4);
        nibble_pairs[c][1] = (uint8_t)(c & 0xf0);
    }
}

INLINE void lay_out(ecc_matrix *matrix, ecc_rows coefficients, size_t entry_size)
{
    const uint8_t *entries = matrix->loops->entries;
    uint8_t *next = matrix->entries;
    for (size_t first = 0, group = matrix->loops->group; first < coefficients.width; first += group) {
        while (coefficients.width - first < group) group /= 2;
        for (size_t output = 0; output < coefficients.count; output++)
            for (size_t i = first; i < first + group; i++, next += entry_size)
                memcpy(next, entries + row_at(coefficients, output)[i] * entry_size, entry_size);
    }
}

ecc_matrix *ecc_matrix_new(const ecc_path *path, ecc_rows coefficients)
{
    size_t entry_size = path->multiply->entry_size;
    ecc_matrix *matrix = allocate(sizeof *matrix + coefficients.count * coefficients.width * entry_size);
    if (!matrix) return NULL;
    matrix->loops = path->multiply;
    matrix->inputs = coefficients.width;
    /* Each erasure pattern makes a matrix, and a copy of constant size is several times faster. */
    if (entry_size == 32)
        lay_out(matrix, coefficients, 32);
    else if (entry_size == 8)
        lay_out(matrix, coefficients, 8);
    else
        lay_out(matrix, coefficients, entry_size);
    return matrix;
}

/* The last columns, fewer than a BLOCK, go through a padded copy. */
static bool multiply_ragged(const ecc_matrix *matrix, const uint8_t *const *in, size_t at, ecc_rows out,
                            uint8_t *sums)
{
    size_t inputs = matrix->inputs;
    uint8_t *padded = calloc(1, (inputs + out.count) * BLOCK + inputs * sizeof *in);
    if (!padded) return false;
    ecc_rows product = {padded + inputs * BLOCK, BLOCK, out.count, BLOCK};
    const uint8_t **rows = (const uint8_t **)row_at(product, out.count);
    for (size_t i = 0; i < inputs; i++) rows[i] = memcpy(padded + i * BLOCK, in[i] + at, out.width);
    matrix->loops->multiply(matrix->entries, rows, inputs, 0, product, sums);
    for (size_t i = 0; i < out.count; i++) memcpy(row_at(out, i), row_at(product, i), out.width);
    free(padded);
    return true;
}

bool multiply_gathered(const ecc_matrix *matrix, const uint8_t *const *in, size_t at, ecc_rows out)
{
    if (!out.count || !out.width) return true;
    size_t tile = MIN(MAX(SUMS_BYTES / out.count / BLOCK, 1) * BLOCK, WIDEST_TILE);
    size_t whole = out.width / BLOCK * BLOCK;
    uint8_t *sums = allocate(out.count * MIN(tile, whole_blocks(out.width)));
    if (!sums) return false;
    for (size_t x = 0; x < whole; x += tile) {
        ecc_rows part = {out.base + x, out.stride, out.count, MIN(tile, whole - x)};
        matrix->loops->multiply(matrix->entries, in, matrix->inputs, at + x, part, sums);
    }
    ecc_rows rest = {out.base + whole, out.stride, out.count, out.width - whole};
    bool done = !rest.width || multiply_ragged(matrix, in, at + whole, rest, sums);
    free(sums);
    return done;
}

bool ecc_matrix_times(const ecc_matrix *matrix, ecc_rows in, ecc_rows out)
{
    const uint8_t **rows = allocate(in.count * sizeof *rows);
    if (!rows) return false;
    for (size_t i = 0; i < in.count; i++) rows[i] = row_at(in, i);
    bool done = multiply_gathered(matrix, rows, 0, out);
    free(rows);
    return done;
}
