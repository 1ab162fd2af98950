/* Errors-and-erasures decoding of the bit planes of binary BCH columns, up to the designed distance.
 *
 * An error's value is always 1, so only the locator is needed. Erased bits are tried as they stand and then
 * all flipped: one of the two tries has at most half of them wrong.
 */
#include "locator.h"

struct ecc_bch {
    locator locator;
    size_t degree, pitch;
    uint8_t *terms; /* for each row of the remainder, its part in S_1, S_3, ... as uint16_t */
};

typedef struct {
    const uint8_t *erased;
    size_t erasures;
    uint16_t *flipped; /* what flipping every erased bit adds to the odd syndromes */
    uint16_t *odd;
    const uint8_t **rows;
    uint32_t *flips; /* 8 * row + plane, for the column in hand */
    size_t flip_count;
    workspace *work;
} decoding;

ecc_bch *ecc_bch_new(const ecc_path *path, uint32_t polynomial, size_t n, size_t degree, size_t t)
{
    ecc_bch *code = calloc(1, sizeof *code);
    if (!code) return NULL;
    code->degree = degree;
    code->pitch = whole_blocks(t * sizeof(uint16_t));
    code->terms = allocate(degree * code->pitch);
    if (!code->terms || !locator_init(&code->locator, path, polynomial, n, t)) {
        ecc_bch_free(code);
        return NULL;
    }
    memset(code->terms, 0, degree * code->pitch);
    for (size_t row = 0; row < degree; row++) {
        uint16_t *terms = (uint16_t *)(code->terms + row * code->pitch);
        for (size_t j = 0; j < t; j++)
            terms[j] = code->locator.exp[(2 * j + 1) * (degree - 1 - row) % code->locator.order];
    }
    return code;
}

void ecc_bch_free(ecc_bch *code)
{
    locator_release(&code->locator);
    free(code->terms);
    free(code);
}

/* Notes the flips that make a codeword of the plane, if one lies within 2 errors + erasures < d. */
static bool try_plane(const ecc_bch *code, decoding *d, uint32_t plane, bool flip_erased)
{
    const locator *field = &code->locator;
    size_t n = field->n, t = field->most, count = d->flip_count, errors = 0;
    uint32_t *syndromes = d->work->syndromes;
    for (size_t j = 0; j < t; j++) {
        syndromes[2 * j] = field->log[d->odd[j] ^ (flip_erased ? d->flipped[j] : 0)];
        syndromes[2 * j + 1] = field->log[field->exp[2 * syndromes[j]]]; /* S_2j = S_j^2 */
    }
    int located = locate(field, d->work, 2 * t, true);
    if (located < 0) return false;
    for (int e = 0; e < located; e++) {
        uint32_t row = (uint32_t)(n - 1 - d->work->powers[e]);
        d->flips[count++] = 8 * row + plane;
        errors += !d->erased[row];
    }
    if (2 * errors + d->erasures > 2 * t) return false;
    d->flip_count = count;
    return true;
}

static bool correct_column(const ecc_bch *code, decoding *d, ecc_rows shards, const uint8_t *checks, size_t x)
{
    unsigned dirty = 0, flipped_planes = 0;
    for (size_t row = 0; row < code->degree; row++) dirty |= checks[row];
    d->flip_count = 0;
    for (; dirty; dirty &= dirty - 1) {
        uint32_t plane = (uint32_t)__builtin_ctz(dirty);
        size_t count = 0;
        for (size_t row = 0; row < code->degree; row++) {
            d->rows[count] = code->terms + row * code->pitch;
            count += checks[row] >> plane & 1;
        }
        code->locator.path->binary->xor_rows((uint8_t *)d->odd, d->rows, count, code->pitch);
        if (try_plane(code, d, plane, false)) continue;
        if (!d->erasures || !try_plane(code, d, plane, true)) return false;
        flipped_planes |= 1u << plane;
    }
    for (size_t i = 0; i < d->flip_count; i++)
        row_at(shards, d->flips[i] / 8)[x] ^= (uint8_t)(1 << d->flips[i] % 8);
    for (size_t row = 0; flipped_planes && row < code->locator.n; row++)
        if (d->erased[row]) row_at(shards, row)[x] ^= (uint8_t)flipped_planes;
    return true;
}

static void note_erasures(const ecc_bch *code, decoding *d)
{
    const locator *field = &code->locator;
    for (size_t row = 0; row < field->n; row++) {
        if (!d->erased[row]) continue;
        d->erasures++;
        for (size_t j = 0; j < field->most; j++)
            d->flipped[j] ^= field->exp[(2 * j + 1) * (field->n - 1 - row) % field->order];
    }
}

bool ecc_bch_correct(const ecc_bch *code, ecc_rows shards, ecc_rows checks, const uint8_t *erased,
                     uint8_t *pending)
{
    decoding d = {
        .erased = erased,
        .flipped = calloc(1, code->pitch),
        .odd = allocate(code->pitch),
        .rows = allocate(code->degree * sizeof *d.rows),
        .flips = allocate(8 * code->locator.most * sizeof *d.flips),
        .work = workspace_new(&code->locator),
    };
    uint8_t *columns = allocate(BLOCK * checks.count);
    bool ready = d.flipped && d.odd && d.rows && d.flips && d.work && columns;
    if (ready) note_erasures(code, &d);
    for (size_t at = 0; ready && at < shards.width; at += BLOCK) {
        size_t width = MIN(BLOCK, shards.width - at), count = 0, chosen[BLOCK];
        for (size_t x = at; x < at + width; x++)
            if (pending[x]) chosen[count++] = x;
        for (size_t row = 0; count && row < checks.count; row++)
            for (size_t i = 0; i < count; i++)
                columns[i * checks.count + row] = row_at(checks, row)[chosen[i]];
        for (size_t i = 0; i < count; i++)
            pending[chosen[i]] = !correct_column(code, &d, shards, columns + i * checks.count, chosen[i]);
    }
    free(d.flipped);
    free(d.odd);
    free(d.rows);
    free(d.flips);
    free(d.work);
    free(columns);
    return ready;
}
