/* Reed-Solomon columns: encoding, and decoding of errors and erasures.
 *
 * Row i has the locator X_i = alpha^(n - 1 - i), and a codeword has sum_i c_i f(X_i) = 0 for every f of
 * degree below n - k. Let P be the product of (x - X_l) over the erased rows. Then f = x^j P gives the
 * syndromes that the erased rows have no part in, and f = P / (x - X_l) gives erased row l. One product makes
 * both from the other rows: by transform.c, or by a matrix of the values f(X_i). Only columns with a syndrome
 * cost more than that. To encode is to fill the parity rows.
 */
#include "transform.h"

#define ORDER 255
/* Columns decoded at a time, and the distance between their product's rows: not a power of two. */
#define TILE 4096
#define PITCH (TILE + BLOCK)

/* What follows from a set of erased rows. A row goes by the power of its locator. */
typedef struct {
    size_t lost, checks;
    bool transformed, erased[ORDER];
    uint8_t lost_powers[ORDER];
    uint8_t slopes[ORDER];  /* log P'(X) of each lost row */
    uint8_t weights[ORDER]; /* log P(X), by power; only where there are checks, or no transform */
    ecc_matrix *matrix;     /* makes the checks, then the lost rows */
} pattern;

struct ecc_rs {
    locator locator;
    size_t parity;
    transform *transform;
    pattern encoding;
};

/* The logarithm of the product of (alpha^power - X) over the lost rows, but for itself. */
static uint8_t log_product(const locator *field, const pattern *p, size_t power)
{
    uint32_t sum = 0; /* log[0] is a multiple of the order, so a zero factor drops out */
    for (size_t l = 0; l < p->lost; l++) sum += field->log[field->exp[power] ^ field->exp[p->lost_powers[l]]];
    return (uint8_t)(sum % ORDER);
}

/* The logarithm of the factor with which a kept row goes into lost row l. */
static uint32_t log_share(const locator *field, const pattern *p, size_t l, size_t power)
{
    uint32_t gap = field->log[field->exp[power] ^ field->exp[p->lost_powers[l]]];
    return wrap(field, p->weights[power] + ORDER - wrap(field, p->slopes[l] + gap));
}

/* Each f as its values at the kept rows. */
static void write_values(const locator *field, const pattern *p, ecc_rows matrix)
{
    for (size_t power = field->n, i = 0; power--;) {
        if (p->erased[power]) continue;
        for (uint32_t j = 0, term = p->weights[power]; j < p->checks; j++, term = wrap(field, term + power))
            row_at(matrix, j)[i] = (uint8_t)field->exp[term];
        for (size_t l = 0; l < p->lost; l++)
            row_at(matrix, p->checks + l)[i] = (uint8_t)field->exp[log_share(field, p, l, power)];
        i++;
    }
}

/* Each f as its coefficients, for the transform. The matrix starts as zeros. */
static void write_coefficients(const ecc_rs *code, const pattern *p, ecc_rows matrix)
{
    const uint32_t *log = code->locator.log;
    const uint16_t *exp = code->locator.exp;
    uint8_t product[ORDER] = {1};
    for (size_t l = 0; l < p->lost; l++)
        for (size_t d = l + 2; d--;)
            product[d] = (uint8_t)(exp[log[product[d]] + p->lost_powers[l]] ^ (d ? product[d - 1] : 0));
    for (size_t j = 0; j < p->checks; j++) memcpy(row_at(matrix, j) + j, product, p->lost + 1);
    for (size_t l = 0; l < p->lost; l++)
        for (size_t d = p->lost, quotient = 1; d--;) {
            row_at(matrix, p->checks + l)[d] = (uint8_t)exp[log[quotient] + ORDER - p->slopes[l]];
            quotient = product[d] ^ exp[log[quotient] + p->lost_powers[l]];
        }
    for (size_t j = 0; j < matrix.count; j++) transform_rebase(code->transform, row_at(matrix, j));
}

/* Leaves the matrix NULL if memory runs out. */
static void plan(const ecc_rs *code, const uint8_t *erased, pattern *p)
{
    const locator *field = &code->locator;
    *p = (pattern){0};
    for (size_t row = 0, power = field->n - 1; row < field->n; row++, power--)
        if ((p->erased[power] = erased[row])) p->lost_powers[p->lost++] = (uint8_t)power;
    p->checks = code->parity - p->lost;
    p->transformed = transform_pays(code->transform, field->n - p->lost);
    for (size_t l = 0; l < p->lost; l++) p->slopes[l] = log_product(field, p, p->lost_powers[l]);
    if (p->checks || !p->transformed)
        for (size_t power = 0; power < field->n; power++) p->weights[power] = log_product(field, p, power);
    size_t inputs = p->transformed ? code->parity : field->n - p->lost;
    ecc_rows matrix = {calloc(code->parity, inputs), (ptrdiff_t)inputs, code->parity, inputs};
    if (!matrix.base) return;
    if (p->transformed)
        write_coefficients(code, p, matrix);
    else
        write_values(field, p, matrix);
    p->matrix = ecc_matrix_new(field->path, matrix);
    free(matrix.base);
}

/* The checks and the lost rows of columns [at, at + out.width). The erased rows are not touched. */
static bool make_product(const ecc_rs *code, const pattern *p, ecc_rows shards, size_t at, ecc_rows out)
{
    const uint8_t *rows[256] = {0};
    for (size_t row = 0, power = code->locator.n - 1, kept = 0; row < shards.count; row++, power--)
        if (!p->erased[power]) rows[p->transformed ? code->locator.exp[power] : kept++] = row_at(shards, row);
    return p->transformed ? transform_times(code->transform, p->matrix, rows, at, out)
                          : multiply_gathered(p->matrix, rows, at, out);
}

ecc_rs *ecc_rs_new(const ecc_path *path, size_t n, size_t k)
{
    ecc_rs *code = calloc(1, sizeof *code);
    if (!code) return NULL;
    code->parity = n - k;
    uint8_t erased[ORDER] = {0};
    memset(erased + k, 1, n - k);
    if (locator_init(&code->locator, path, 0x11d, n, (n - k) / 2))
        code->transform = transform_new(&code->locator, n - k);
    if (code->transform) plan(code, erased, &code->encoding);
    if (code->encoding.matrix) return code;
    ecc_rs_free(code);
    return NULL;
}

void ecc_rs_free(ecc_rs *code)
{
    locator_release(&code->locator);
    free(code->transform);
    free(code->encoding.matrix);
    free(code);
}

bool ecc_rs_encode(const ecc_rs *code, ecc_rows data, ecc_rows parity)
{
    return make_product(code, &code->encoding, data, 0, parity);
}

/* One call's work. Errors are noted in `found`, or mended if that is NULL. */
typedef struct {
    const locator *field;
    workspace *work;
    pattern pattern;
    ecc_rows shards;
    ecc_corrections *found;
} decoding;

/* Whether the syndromes are those of one error, Y X^j. Where errors are rare, nearly all are. */
static bool is_one_error(const locator *field, workspace *work, const uint8_t *column, size_t checks)
{
    if (checks < 2 || !column[0] || !column[PITCH]) return false;
    uint32_t first = field->log[column[0]], second = field->log[column[PITCH]];
    uint32_t power = wrap(field, second + ORDER - first), leap = wrap(field, 2 * power), wrong = 0;
    size_t j = 2;
    for (uint32_t term = wrap(field, first + leap); j < checks; j += 2, term = wrap(field, term + leap)) {
        wrong |= column[j * PITCH] ^ field->exp[term];
        if (j + 1 < checks) wrong |= column[(j + 1) * PITCH] ^ field->exp[term + power];
        if (wrong) return false;
    }
    work->powers[0] = power, work->magnitudes[0] = first;
    return power < field->n;
}

/* Corrects column x of the kept rows, and its share of the product, which starts at `column`. */
static bool correct(const decoding *d, uint8_t *column, size_t x)
{
    const locator *field = d->field;
    const pattern *p = &d->pattern;
    workspace *work = d->work;
    size_t errors = 1;
    if (!is_one_error(field, work, column, p->checks)) {
        for (size_t j = 0; j < p->checks; j++) work->syndromes[j] = field->log[column[j * PITCH]];
        int located = locate(field, work, p->checks, false);
        if (located < 0) return false;
        weigh(field, work, errors = (size_t)located);
    }
    for (size_t e = 0; e < errors; e++)
        if (p->erased[work->powers[e]]) return false;
    for (size_t e = 0; e < errors; e++) {
        size_t power = work->powers[e], row = field->n - 1 - power;
        uint32_t error = wrap(field, work->magnitudes[e] + ORDER - p->weights[power]);
        if (d->found) {
            size_t i = d->found->count++;
            d->found->rows[i] = (uint8_t)row;
            d->found->columns[i] = (uint32_t)x;
            d->found->differences[i] = (uint8_t)field->exp[error];
        } else
            row_at(d->shards, row)[x] ^= (uint8_t)field->exp[error];
        for (size_t l = 0; l < p->lost; l++)
            column[(p->checks + l) * PITCH] ^= (uint8_t)field->exp[error + log_share(field, p, l, power)];
    }
    return true;
}

static void mend_tile(const decoding *d, ecc_rows product, size_t at, uint8_t *restrict failed)
{
    const pattern *p = &d->pattern;
    size_t width = product.width, count = 0, failures = 0;
    uint16_t dirty[TILE];
    memset(failed, 0, width);
    for (size_t j = 0; j < p->checks; j++)
        for (size_t x = 0; x < width; x++) failed[x] |= product.base[j * PITCH + x];
    for (size_t x = 0; p->checks && x < width; x++) {
        dirty[count] = (uint16_t)x;
        count += failed[x] != 0;
    }
    for (size_t i = 0; i < count; i++)
        failures += failed[dirty[i]] = !correct(d, product.base + dirty[i], at + dirty[i]);
    for (size_t l = 0; l < p->lost; l++) {
        uint8_t *row = row_at(d->shards, d->field->n - 1 - p->lost_powers[l]) + at;
        const uint8_t *filling = row_at(product, p->checks + l);
        if (!failures)
            memcpy(row, filling, width);
        else
            for (size_t x = 0; x < width; x++) row[x] ^= (row[x] ^ filling[x]) & (uint8_t)(failed[x] - 1);
    }
}

static bool decode(const ecc_rs *code, ecc_rows shards, const uint8_t *erased, uint8_t *failed,
                   ecc_corrections *found)
{
    decoding d = {&code->locator, workspace_new(&code->locator), {0}, shards, found};
    uint8_t *memory = allocate(code->parity * PITCH);
    plan(code, erased, &d.pattern);
    bool done = d.work && memory && d.pattern.matrix;
    for (size_t at = 0; done && at < shards.width; at += TILE) {
        ecc_rows product = {memory, PITCH, code->parity, MIN(TILE, shards.width - at)};
        done = make_product(code, &d.pattern, shards, at, product);
        if (done) mend_tile(&d, product, at, failed + at);
    }
    free(d.pattern.matrix);
    free(memory);
    free(d.work);
    return done;
}

bool ecc_rs_decode(const ecc_rs *code, ecc_rows shards, const uint8_t *erased, uint8_t *failed)
{
    return decode(code, shards, erased, failed, NULL);
}

bool ecc_rs_corrections(const ecc_rs *code, ecc_rows shards, uint8_t *failed, ecc_corrections *found)
{
    static const uint8_t none[ORDER];
    found->count = 0;
    return decode(code, shards, none, failed, found);
}
