/* The additive FFT of Lin, Chung and Han, transposed.
 *
 * The bytes below 2^b are a subspace of the field. Let s_b be the polynomial with just these roots, scaled so
 * that s_b(2^b) = 1. It is linear over GF(2), and so constant on each coset of that subspace. Let B_j be the
 * product of s_b over the bits b of j. It has degree j, so the moments M_j = sum c(X) B_j(X), j < terms, give
 * the sum for any f of lower degree by one small matrix.
 *
 * If u and v are moment j < 2^b of the cosets at X and at X + 2^b, then their union has the moments u + v at
 * j, and s_b(X) (u + v) + v at j + 2^b: one product for two rows. That is done up to cosets of COSET rows.
 * Every higher s_b is constant there, so each further moment is a multiple of one of the first COSET.
 */
#include "transform.h"

#define COSETS (256 / COSET)

struct transform {
    const locator *field;
    size_t terms, cosets, coset_size; /* the cosets that hold a row, and the bytes of each one's entries */
    uint8_t firsts[COSETS];           /* their least elements */
    uint32_t vanishing[8][8];         /* the logarithm of the coefficient of x^(2^i) in s_b, at [b][i] */
    _Alignas(BLOCK) uint8_t entries[];
};

static unsigned vanishing_at(const transform *self, size_t b, size_t x)
{
    const locator *field = self->field;
    unsigned sum = 0;
    for (size_t i = 0; x && i <= b; i++)
        sum ^= field->exp[self->vanishing[b][i] + (field->log[x] << i) % 255];
    return sum;
}

/* s_0 = x, and s_b is a multiple of s_(b - 1)^2 + s_(b - 1). */
static void find_vanishing(transform *self)
{
    const uint32_t *log = self->field->log;
    const uint16_t *exp = self->field->exp;
    self->vanishing[0][0] = 0;
    for (size_t b = 1; b < 8; b++) {
        uint32_t *last = self->vanishing[b - 1], *next = self->vanishing[b];
        for (size_t i = 0; i <= b; i++)
            next[i] = log[(i ? exp[2 * last[i - 1]] : 0) ^ (i < b ? exp[last[i]] : 0)];
        uint32_t scale = 255 - log[vanishing_at(self, b, (size_t)1 << b)];
        for (size_t i = 0; i <= b; i++) next[i] = log[exp[next[i] + scale]];
    }
}

/* The factors of one coset, in the order in which transform_template.h takes them. */
static void lay_out_coset(const transform *self, size_t first, uint8_t *next)
{
    const locator *field = self->field;
    const multiply_loops *loops = field->path->multiply;
    size_t size = loops->entry_size;
    for (size_t b = 0; b < COSET_BITS; b++)
        for (size_t x = first; x < first + COSET; x += (size_t)2 << b, next += size)
            memcpy(next, loops->entries + vanishing_at(self, b, x) * size, size);
    for (size_t j = COSET; j < self->terms; j += COSET, next += size) {
        unsigned factor = 1;
        for (size_t b = COSET_BITS; j >> b; b++)
            if (j >> b & 1)
                factor = field->exp[field->log[factor] + field->log[vanishing_at(self, b, first)]];
        memcpy(next, loops->entries + factor * size, size);
    }
}

transform *transform_new(const locator *field, size_t terms)
{
    size_t coset_size = (COSET - 1 + (terms - 1) / COSET) * field->path->multiply->entry_size;
    transform *self = allocate(sizeof *self + COSETS * coset_size);
    if (!self) return NULL;
    *self = (transform){.field = field, .terms = terms, .coset_size = coset_size};
    find_vanishing(self);
    bool occupied[COSETS] = {0};
    for (size_t power = 0; power < field->n; power++) occupied[field->exp[power] / COSET] = true;
    for (size_t first = 0; first < 256; first += COSET) {
        if (!occupied[first / COSET]) continue;
        lay_out_coset(self, first, self->entries + self->cosets * coset_size);
        self->firsts[self->cosets++] = (uint8_t)first;
    }
    return self;
}

bool transform_pays(const transform *self, size_t inputs)
{
    /* In vector operations. A product takes four, and one more if its sum is in memory. */
    size_t split = self->field->path->multiply->split_cost, terms = self->terms;
    size_t further = terms - MIN(terms, COSET), column = split + 4 * terms;
    size_t coset = (COSET_BITS * COSET / 2 + further) * (split + 5) + 2 * COSET;
    return self->cosets * coset + terms * column < inputs * column;
}

/* Division by s_b leaves the remainder in the lower half of each 2^(b + 1) terms, and the quotient above. */
void transform_rebase(const transform *self, uint8_t *coefficients)
{
    const uint32_t *log = self->field->log;
    const uint16_t *exp = self->field->exp;
    for (size_t b = 7, half = 128; b; b--, half /= 2)
        for (size_t d = self->terms - 1; d >= half; d--) {
            if (!(d & half) || !coefficients[d]) continue;
            uint32_t quotient = wrap(self->field, log[coefficients[d]] + 255 - self->vanishing[b][b]);
            coefficients[d] = (uint8_t)exp[quotient];
            for (size_t i = 0; i < b; i++)
                coefficients[d - half + ((size_t)1 << i)] ^= (uint8_t)exp[quotient + self->vanishing[b][i]];
        }
}

/* Adds columns [at, at + width) to the moments. `padding` is for a width below a BLOCK. */
static void add_moments(const transform *self, const uint8_t *const *in, size_t at, size_t width,
                        uint8_t *moments, uint8_t *padding)
{
    static const uint8_t zeros[2 * MOMENT_TILE];
    const uint8_t *rows[256 + COSET];
    size_t count = self->cosets * COSET;
    for (size_t i = 0; i < count; i++) {
        const uint8_t *row = in[self->firsts[i / COSET] + i % COSET];
        rows[i] = !row ? zeros : padding ? memcpy(padding + i * BLOCK, row + at, width) : row + at;
    }
    /* These are only prefetched: the next tile's first rows. */
    for (size_t i = 0; i < COSET; i++) rows[count + i] = rows[i] + width;
    for (size_t c = 0; c < self->cosets; c++)
        self->field->path->multiply->add_coset(self->entries + c * self->coset_size, rows + c * COSET,
                                               whole_blocks(width), self->terms, moments);
}

bool transform_times(const transform *self, const ecc_matrix *polynomials, const uint8_t *const in[256],
                     size_t at, ecc_rows out)
{
    size_t size = self->terms * MOMENT_PITCH, padded = out.width % BLOCK ? 256 * BLOCK : 0;
    uint8_t *moments = allocate(size + padded);
    if (!moments) return false;
    uint8_t *padding = memset(moments + size, 0, padded);
    const uint8_t *rows[256];
    for (size_t j = 0; j < self->terms; j++) rows[j] = moments + j * MOMENT_PITCH;
    bool done = true;
    for (size_t x = 0, width; done && x < out.width; x += width) {
        width = MIN(MOMENT_TILE, out.width - x);
        if (width > BLOCK) width -= width % BLOCK;
        for (size_t j = 0; j < self->terms; j++) memset(moments + j * MOMENT_PITCH, 0, whole_blocks(width));
        add_moments(self, in, at + x, width, moments, width < BLOCK ? padding : NULL);
        ecc_rows part = {out.base + x, out.stride, out.count, width};
        done = multiply_gathered(polynomials, rows, 0, part);
    }
    free(moments);
    return done;
}
