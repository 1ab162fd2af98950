/* GF(2^16): a matrix times rows of little-endian words, and the errors that explain columns of syndromes. */
#include "locator.h"

/* The loops take whole pairs of the widest vector. A tile's sums stay in L2. */
#define PAIR (2 * BLOCK)
#define TILE 4096

uint8_t wide_nibble_products[2][256][128], wide_affine_maps[2][256][32];

/* Adds what one bit of a word gives, times some factor, to that factor's four maps. */
static void add_image(uint8_t *nibbles, uint8_t *affine, int bit, unsigned image)
{
    for (int half = 0; half < 2; half++, image >>= 8) {
        int map = 2 * half + bit / 8;
        uint8_t *table = nibbles + 32 * map + bit % 8 / 4 * 16;
        for (int low = 0, high = 1 << bit % 4; low < high; low++)
            table[high + low] = (uint8_t)(table[low] ^ image);
        for (int i = 0; i < 8; i++) affine[8 * map + 7 - i] |= (uint8_t)((image >> i & 1) << bit % 8);
    }
}

void wide_init(void)
{
    for (int half = 0; half < 2; half++)
        for (int high = 1; high < 256; high *= 2) {
            uint8_t(*nibbles)[128] = wide_nibble_products[half], (*affine)[32] = wide_affine_maps[half];
            unsigned image = (unsigned)high << 8 * half;
            for (int bit = 0; bit < 16; bit++, image = image << 1 ^ (image & 0x8000 ? WIDE_FIELD : 0))
                add_image(nibbles[high], affine[high], bit, image);
            for (int low = 1; low < high; low++) {
                for (int k = 0; k < 128; k++) nibbles[high + low][k] = nibbles[high][k] ^ nibbles[low][k];
                for (int k = 0; k < 32; k++) affine[high + low][k] = affine[high][k] ^ affine[low][k];
            }
        }
}

INLINE ecc_rows part(ecc_rows rows, size_t first, size_t count, size_t at, size_t width)
{
    return (ecc_rows){row_at(rows, first) + at, rows.stride, count, width};
}

static void add_tiles(const ecc_path *path, ecc_rows factors, ecc_rows in, ecc_rows out, uint8_t *sums)
{
    size_t batches = (out.count + WIDE_OUTPUTS - 1) / WIDE_OUTPUTS, batch = (out.count + batches - 1) / batches;
    for (size_t x = 0; x < out.width; x += TILE)
        for (size_t first = 0; first < out.count; first += batch) {
            size_t width = MIN(TILE, out.width - x), count = MIN(batch, out.count - first);
            path->wide(part(factors, first, count, 0, factors.width), part(in, 0, in.count, x, width),
                       part(out, first, count, x, width), sums);
        }
}

bool ecc_wide_add(const ecc_path *path, ecc_rows factors, ecc_rows in, ecc_rows out)
{
    if (!in.count || !out.count || !out.width) return true;
    size_t whole = out.width / PAIR * PAIR, rest = out.width - whole, sums_size = WIDE_OUTPUTS * TILE;
    uint8_t *memory = malloc(BLOCK + sums_size + (rest ? (in.count + out.count) * PAIR : 0));
    if (!memory) return false;
    uint8_t *sums = memory + -(uintptr_t)memory % BLOCK;
    add_tiles(path, factors, part(in, 0, in.count, 0, whole), part(out, 0, out.count, 0, whole), sums);
    if (rest) { /* The last columns go through a padded copy. */
        ecc_rows padded = {memset(sums + sums_size, 0, (in.count + out.count) * PAIR), PAIR, in.count, PAIR};
        ecc_rows product = part(padded, in.count, out.count, 0, PAIR);
        for (size_t i = 0; i < in.count; i++) memcpy(row_at(padded, i), row_at(in, i) + whole, rest);
        for (size_t i = 0; i < out.count; i++) memcpy(row_at(product, i), row_at(out, i) + whole, rest);
        add_tiles(path, factors, padded, product, sums);
        for (size_t i = 0; i < out.count; i++) memcpy(row_at(out, i) + whole, row_at(product, i), rest);
    }
    free(memory);
    return true;
}

struct ecc_wide {
    locator locator;
};

ecc_wide *ecc_wide_new(const ecc_path *path, size_t n, size_t most)
{
    ecc_wide *code = calloc(1, sizeof *code);
    if (!code || locator_init(&code->locator, path, WIDE_FIELD, n, most)) return code;
    ecc_wide_free(code);
    return NULL;
}

void ecc_wide_free(ecc_wide *code)
{
    locator_release(&code->locator);
    free(code);
}

bool ecc_wide_locate(const ecc_wide *code, ecc_rows syndromes, int32_t *counts, uint32_t *errors)
{
    const locator *field = &code->locator;
    workspace *work = workspace_new(field);
    if (!work) return false;
    for (size_t x = 0; x < syndromes.width / 2; x++, errors += syndromes.count / 2) {
        for (size_t j = 0; j < syndromes.count; j++) {
            const uint8_t *word = row_at(syndromes, j) + 2 * x;
            work->syndromes[j] = field->log[word[0] | word[1] << 8];
        }
        int found = counts[x] = locate(field, work, syndromes.count, false);
        if (found <= 0) continue;
        weigh(field, work, (size_t)found);
        for (int e = 0; e < found; e++) { /* An insertion sort, so that every path gives one order. */
            uint32_t error = work->powers[e] << 16 | work->magnitudes[e];
            int place = e;
            for (; place && errors[place - 1] > error; place--) errors[place] = errors[place - 1];
            errors[place] = error;
        }
    }
    free(work);
    return true;
}
