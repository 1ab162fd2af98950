/* Remainders of bit planes by carry-less multiplication.
 *
 * The generator is shifted up to G, whose degree D is whole words; so is the remainder. Rows are transposed,
 * 64 at a time, so that a word holds 64 coefficients of one plane, and cut into chunks A_c of D, lowest
 * first. The remainder is that of sum_c A_c K_c, where K_c = x^(D (c + 1)) mod G. Karatsuba's method is
 * linear, so all these products are summed before their parts are put together. Barrett's method then takes
 * the sum modulo G in two more products. Longer input goes in rounds, and the remainder of one joins the
 * highest chunk of the next.
 */
#include "carryless.h"

/* A round takes about so many rows, within these numbers of chunks. */
#define ROUND_ROWS 16384
#define FEWEST_CHUNKS 4
#define MOST_CHUNKS 16
/* Rows are read two BLOCKs at a time if a round's chunks then take at most this, and may stay in L2. */
#define STRIP_BYTES (1 << 20)

struct reducer {
    const carryless_loops *loops;
    size_t size, chunks;  /* the words of a chunk, and the chunks of a round */
    uint64_t *reciprocal; /* x^(2 D) / G, but for its highest term */
    uint64_t powers[];    /* the K_c. K_0 is G but for its highest term. */
};

static size_t word_products(size_t size)
{
    return size <= LEAF ? size * (size + 1) / 2 : 2 * word_products((size + 1) / 2) + word_products(size / 2);
}

/* Writes the words that carryless_template.h multiplies by, in its order, and returns their end. Word w of
 * constant c is in[w * count + c]. `scratch` holds 2 * size * count. */
static uint64_t *lay_out(uint64_t *out, const uint64_t *in, size_t size, size_t count, uint64_t *scratch)
{
    if (size <= LEAF) {
        for (size_t c = 0; c < count; c++)
            for (size_t i = 0; i < size; i++)
                for (size_t j = 0; j <= i; j++) *out++ = in[i * count + c] ^ (j < i ? in[j * count + c] : 0);
        return out;
    }
    size_t half = (size + 1) / 2, low = half * count;
    out = lay_out(out, in, half, count, scratch);
    out = lay_out(out, in + low, size - half, count, scratch);
    for (size_t i = 0; i < low; i++) scratch[i] = in[i] ^ (low + i < size * count ? in[low + i] : 0);
    return lay_out(out, scratch, half, count, scratch + low);
}

/* Multiplies by x^D modulo G, and notes the quotient. */
static void raise_power(uint64_t *power, const uint64_t *generator, size_t size, uint64_t *quotient)
{
    for (size_t bit = 64 * size; bit--;) {
        uint64_t carry = power[size - 1] >> 63;
        quotient[bit / 64] = quotient[bit / 64] << 1 | carry;
        for (size_t w = size - 1; w; w--)
            power[w] = (power[w] << 1 | power[w - 1] >> 63) ^ (generator[w] & -carry);
        power[0] = power[0] << 1 ^ (generator[0] & -carry);
    }
}

reducer *reducer_new(const carryless_loops *loops, const uint8_t *coefficients, size_t degree)
{
    size_t size = (degree + 63) / 64, products = word_products(size);
    size_t chunks = MIN(MAX(ROUND_ROWS / 64 / size, FEWEST_CHUNKS), MOST_CHUNKS);
    reducer *self = malloc(sizeof *self + (chunks + 1) * products * sizeof(uint64_t));
    uint64_t *generator = calloc(3 * size * (chunks + 1), sizeof *generator);
    if (!self || !generator) {
        free(self);
        free(generator);
        return NULL;
    }
    *self = (reducer){loops, size, chunks, self->powers + chunks * products};
    uint64_t *power = generator + size, *quotient = power + size, *powers = quotient + size;
    uint64_t *scratch = powers + size * chunks;
    for (size_t i = 0; i < degree; i++)
        generator[size - 1 - i / 64] |= (uint64_t)(coefficients[i] & 1) << (63 - i % 64);
    memcpy(power, generator, size * sizeof *power);
    for (size_t c = 0; c < chunks; c++) {
        if (c) raise_power(power, generator, size, quotient);
        if (c == 1) lay_out(self->reciprocal, quotient, size, 1, scratch);
        for (size_t w = 0; w < size; w++) powers[w * chunks + c] = power[w];
    }
    lay_out(self->powers, powers, size, chunks, scratch);
    free(generator);
    return self;
}

/* One call's memory. A strip has as many groups of eight planes as columns, `pitch` apart in `chunks`. */
typedef struct {
    const reducer *self;
    size_t pitch;
    words *chunks, *remainders, *sum, *product, *padded, *scratch;
} division;

/* Transposes a strip of rows into `count` chunks, from the last row up. */
static void take_in(const division *d, ecc_rows in, size_t count)
{
    size_t size = d->self->size;
    for (size_t word = 0, left = in.count; word < count * size; word++, left -= MIN(left, 64))
        for (size_t at = 0; at < in.width; at += BLOCK) {
            words *out = d->chunks + at * d->pitch + word % size * count + word / size;
            size_t width = MIN(BLOCK, in.width - at);
            if (left >= 64 && width == BLOCK) {
                d->self->loops->transpose(row_at(in, left - 1) + at, -in.stride, out, d->pitch);
                continue;
            }
            memset(d->padded, 0, 64 * BLOCK);
            for (size_t i = 0; i < MIN(left, 64); i++)
                copy_block((uint8_t *)&d->padded[i], row_at(in, left - 1 - i) + at, width);
            d->self->loops->transpose((const uint8_t *)d->padded, BLOCK, out, d->pitch);
        }
}

INLINE void add_words(words *restrict sum, const words *restrict term)
{
    for (size_t i = 0; i < 8; i++) sum->lane[i] ^= term->lane[i];
}

/* Takes `count` chunks of eight planes into their remainder. */
static void reduce(const division *d, words *chunks, size_t count, words *remainder)
{
    const reducer *self = d->self;
    size_t size = self->size;
    words *quotient = d->sum + size;
    constants powers = {self->powers, count, self->chunks};
    constants reciprocal = {self->reciprocal, 1, 1}, generator = {self->powers, 1, self->chunks};
    self->loops->multiply(d->sum, chunks, size, &powers, d->scratch);
    self->loops->multiply(d->product, quotient, size, &reciprocal, d->scratch);
    for (size_t w = 0; w < size; w++) add_words(&quotient[w], &d->product[size + w]);
    self->loops->multiply(d->product, quotient, size, &generator, d->scratch);
    for (size_t w = 0; w < size; w++) {
        remainder[w] = d->sum[w];
        add_words(&remainder[w], &d->product[w]);
    }
}

static void give_out(const division *d, ecc_rows out)
{
    size_t size = d->self->size;
    for (size_t first = 0; first < out.count; first += 64)
        for (size_t at = 0; at < out.width; at += BLOCK) {
            const words *word = d->remainders + at * size + size - 1 - first / 64;
            d->self->loops->transpose((const uint8_t *)word, (ptrdiff_t)size * BLOCK, d->padded, 1);
            for (size_t i = 0; i < MIN(out.count - first, 64); i++)
                copy_block(row_at(out, first + i) + at, (const uint8_t *)&d->padded[63 - i],
                           MIN(BLOCK, out.width - at));
        }
}

static void divide_strip(const division *d, ecc_rows in, ecc_rows out)
{
    size_t size = d->self->size, chunk = 64 * size, round = chunk * d->self->chunks;
    /* The first round is the short one. */
    for (size_t first = 0, rows = (in.count - 1) % round + 1; first < in.count; first += rows, rows = round) {
        size_t count = (rows + chunk - 1) / chunk;
        take_in(d, (ecc_rows){row_at(in, first), in.stride, rows, in.width}, count);
        for (size_t group = 0; group < whole_blocks(in.width); group++) {
            words *chunks = d->chunks + group * d->pitch, *remainder = d->remainders + group * size;
            for (size_t w = 0; first && w < size; w++)
                add_words(&chunks[w * count + count - 1], &remainder[w]);
            reduce(d, chunks, count, remainder);
        }
    }
    give_out(d, out);
}

bool reducer_times(const reducer *self, ecc_rows in, ecc_rows out)
{
    size_t size = self->size, count = MIN((in.count + 64 * size - 1) / (64 * size), self->chunks);
    division d = {.self = self, .pitch = size * count | 1}; /* odd, to spread the groups over the cache */
    size_t strip = 2 * BLOCK * d.pitch * sizeof(words) <= STRIP_BYTES ? 2 * BLOCK : BLOCK;
    d.chunks = allocate((strip * (d.pitch + size) + 64 + 2 * size * (count + 4)) * sizeof(words));
    if (!d.chunks) return false;
    d.remainders = d.chunks + strip * d.pitch;
    d.sum = d.remainders + strip * size;
    d.product = d.sum + 2 * size;
    d.padded = d.product + 2 * size;
    d.scratch = d.padded + 64;
    for (size_t at = 0; at < in.width; at += strip) {
        size_t width = MIN(strip, in.width - at);
        divide_strip(&d, (ecc_rows){in.base + at, in.stride, in.count, width},
                     (ecc_rows){out.base + at, out.stride, out.count, width});
    }
    free(d.chunks);
    return true;
}
