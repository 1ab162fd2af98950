/* Errors-and-erasures decoding of Reed-Solomon columns.
 *
 * Row i has the locator X_i = alpha^(n - 1 - i), and a codeword has sum_i c_i f(X_i) = 0 for every f of
 * degree below n - k. Let P be the product of (x - X_l) over the erased rows. Then f = x^j P gives the
 * syndromes that the erased rows have no part in, and f = P / (x - X_l) gives erased row l. One matrix,
 * known in closed form, makes both from the other rows; only columns with a syndrome cost more than that.
 */
#include "locator.h"

#define ORDER 255
/* Columns decoded at a time, and the distance between their product's rows: not a power of two. */
#define TILE 4096
#define PITCH (TILE + BLOCK)

struct ecc_rs {
    locator locator;
    size_t parity;
};

typedef struct {
    size_t kept, lost, checks;
    uint8_t *kept_rows[ORDER], *lost_rows[ORDER];
    int kept_index[ORDER];   /* by the power of a locator; -1 if erased */
    uint32_t weights[ORDER]; /* log P(X) of each kept row */
    ecc_rows coefficients;   /* the checks, then the erased rows */
} pattern;

ecc_rs *ecc_rs_new(const ecc_path *path, size_t n, size_t k)
{
    ecc_rs *code = calloc(1, sizeof *code);
    if (!code) return NULL;
    code->parity = n - k;
    if (locator_init(&code->locator, path, 0x11d, n, (n - k) / 2)) return code;
    ecc_rs_free(code);
    return NULL;
}

void ecc_rs_free(ecc_rs *code)
{
    locator_release(&code->locator);
    free(code);
}

/* The logarithm of the product of (alpha^power - X) over the given locators, but for itself. */
static uint32_t log_product(const locator *field, uint32_t power, const uint32_t *powers, size_t count)
{
    uint32_t sum = 0; /* log[0] is a multiple of the order, so a zero factor drops out */
    for (size_t i = 0; i < count; i++) sum += field->log[field->exp[power] ^ field->exp[powers[i]]];
    return sum % ORDER;
}

static void plan(const ecc_rs *code, ecc_rows shards, const uint8_t *erased, uint8_t *memory, pattern *p)
{
    const locator *field = &code->locator;
    const uint16_t *exp = field->exp;
    uint32_t kept[ORDER], lost[ORDER];
    p->kept = p->lost = 0;
    for (size_t row = 0; row < shards.count; row++) {
        uint32_t power = (uint32_t)(shards.count - 1 - row);
        p->kept_index[power] = erased[row] ? -1 : (int)p->kept;
        if (erased[row])
            lost[p->lost] = power, p->lost_rows[p->lost++] = row_at(shards, row);
        else
            kept[p->kept] = power, p->kept_rows[p->kept++] = row_at(shards, row);
    }
    size_t count = p->kept, checks = p->checks = code->parity - p->lost;
    p->coefficients = (ecc_rows){memory, (ptrdiff_t)count, code->parity, count};
    for (size_t i = 0; i < count; i++) {
        uint32_t power = p->weights[i] = log_product(field, kept[i], lost, p->lost);
        for (size_t j = 0; j < checks; j++, power = wrap(field, power + kept[i]))
            memory[j * count + i] = (uint8_t)exp[power];
    }
    for (size_t l = 0; l < p->lost; l++) {
        uint32_t slope = log_product(field, lost[l], lost, p->lost);
        uint8_t *row = row_at(p->coefficients, checks + l);
        for (size_t i = 0; i < count; i++)
            row[i] = (uint8_t)
                exp[p->weights[i] + ORDER - wrap(field, slope + field->log[exp[kept[i]] ^ exp[lost[l]]])];
    }
}

/* Mends column x of the kept rows, and its share of the product, which starts at `column`. */
static bool correct(const locator *field, workspace *work, const pattern *p, uint8_t *column, size_t x)
{
    for (size_t j = 0; j < p->checks; j++) work->syndromes[j] = field->log[column[j * PITCH]];
    int located = locate(field, work, p->checks, false);
    if (located < 0) return false;
    size_t errors = (size_t)located;
    for (size_t e = 0; e < errors; e++)
        if (p->kept_index[work->powers[e]] < 0) return false;
    weigh(field, work, errors);
    for (size_t e = 0; e < errors; e++) {
        size_t i = (size_t)p->kept_index[work->powers[e]];
        uint32_t error = wrap(field, work->magnitudes[e] + ORDER - p->weights[i]);
        p->kept_rows[i][x] ^= (uint8_t)field->exp[error];
        for (size_t j = p->checks; j < p->coefficients.count; j++)
            column[j * PITCH] ^= (uint8_t)field->exp[error + field->log[row_at(p->coefficients, j)[i]]];
    }
    return true;
}

static void mend_tile(const locator *field, workspace *work, const pattern *p, ecc_rows product, size_t at,
                      uint8_t *restrict failed)
{
    size_t width = product.width, count = 0, failures = 0;
    uint16_t dirty[TILE];
    memset(failed, 0, width);
    for (size_t j = 0; j < p->checks; j++)
        for (size_t x = 0; x < width; x++) failed[x] |= product.base[j * PITCH + x];
    for (size_t x = 0; x < width; x++) {
        dirty[count] = (uint16_t)x;
        count += failed[x] != 0;
    }
    for (size_t i = 0; i < count; i++)
        failures += failed[dirty[i]] = !correct(field, work, p, product.base + dirty[i], at + dirty[i]);
    for (size_t l = 0; l < p->lost; l++) {
        uint8_t *row = p->lost_rows[l] + at;
        const uint8_t *filling = row_at(product, p->checks + l);
        if (!failures)
            memcpy(row, filling, width);
        else
            for (size_t x = 0; x < width; x++) row[x] ^= (row[x] ^ filling[x]) & (uint8_t)(failed[x] - 1);
    }
}

bool ecc_rs_decode(const ecc_rs *code, ecc_rows shards, const uint8_t *erased, uint8_t *failed)
{
    pattern p;
    ecc_matrix *matrix = NULL;
    workspace *work = workspace_new(&code->locator);
    uint8_t *memory = allocate(code->parity * (PITCH + shards.count));
    if (work && memory) {
        plan(code, shards, erased, memory + code->parity * PITCH, &p);
        matrix = ecc_matrix_new(code->locator.path, p.coefficients);
    }
    bool done = matrix != NULL;
    for (size_t at = 0; done && at < shards.width; at += TILE) {
        ecc_rows product = {memory, PITCH, code->parity, MIN(TILE, shards.width - at)};
        done = multiply_gathered(matrix, (const uint8_t *const *)p.kept_rows, at, product);
        if (done) mend_tile(&code->locator, work, &p, product, at, failed + at);
    }
    free(matrix);
    free(memory);
    free(work);
    return done;
}
