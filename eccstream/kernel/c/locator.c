#include "locator.h"

/* Sequences beyond this much memory are not made, and a locator that needs them is searched slowly. */
#define SEQUENCE_BYTES (32 << 20)

static uint32_t degree_of(uint32_t polynomial) { return 31 - (uint32_t)__builtin_clz(polynomial); }

static uint32_t times_alpha(uint32_t x, uint32_t polynomial) { return MIN(x << 1, x << 1 ^ polynomial); }

bool ecc_is_primitive(uint32_t polynomial)
{
    if (polynomial >> 3 == 0 || polynomial >> 17) return false;
    uint32_t order = (1u << degree_of(polynomial)) - 1, steps = 1;
    for (uint32_t x = 2; x != 1 && steps <= order; steps++) x = times_alpha(x, polynomial);
    return steps == order;
}

static bool make_field(locator *self, uint32_t polynomial)
{
    self->m = degree_of(polynomial);
    uint32_t order = self->order = (1u << self->m) - 1;
    self->log = calloc(order + 1, sizeof *self->log);
    self->exp = calloc(4 * order + 1, sizeof *self->exp);
    self->quadratic = calloc(order + 1, sizeof *self->quadratic);
    if (!self->log || !self->exp || !self->quadratic) return false;
    self->log[0] = 2 * order;
    for (uint32_t i = 0, x = 1; i < order; i++, x = times_alpha(x, polynomial)) {
        self->exp[i] = self->exp[order + i] = (uint16_t)x;
        self->log[x] = i;
    }
    for (uint32_t y = 2; y <= order; y++) self->quadratic[self->exp[2 * self->log[y]] ^ y] = (uint16_t)y;
    return true;
}

/* Bit b of byte q of class c is the lowest bit of alpha^(c + j * (q + b * span)). */
static void fill_sequence(const locator *self, sequence *term, uint32_t j)
{
    uint32_t leap = (uint32_t)(j * self->span % self->order);
    uint8_t *next = term->bits;
    for (uint32_t c = 0; c < term->classes; c++)
        for (uint32_t q = 0, first = c; q < term->period + self->span; q++, first = wrap(self, first + j)) {
            unsigned byte = 0;
            for (uint32_t b = 0, power = first; b < 8; b++, power = wrap(self, power + leap))
                byte |= (self->exp[power] & 1u) << b;
            *next++ = (uint8_t)byte;
        }
}

bool locator_init(locator *self, const ecc_path *path, uint32_t polynomial, size_t n, size_t most)
{
    self->path = path;
    self->n = n;
    self->most = most;
    self->span = whole_blocks((n + 7) / 8);
    self->sequences = calloc(most + 1, sizeof *self->sequences);
    self->ones = malloc(self->span);
    if (!self->sequences || !self->ones || !make_field(self, polynomial)) return false;
    memset(self->ones, 0xff, self->span);
    size_t used = 0;
    for (uint32_t j = 1; j <= most; j++) {
        sequence *term = &self->sequences[j];
        for (term->classes = j; j % term->classes || self->order % term->classes;) term->classes--;
        term->period = self->order / term->classes;
        for (term->inverse = 1; j / term->classes * term->inverse % term->period != 1;) term->inverse++;
        size_t size = term->classes * (term->period + self->span);
        if ((used += size) > SEQUENCE_BYTES) break;
        if (!(term->bits = malloc(size))) return false;
        fill_sequence(self, term, j);
        self->tabled = j;
    }
    return true;
}

void locator_release(locator *self)
{
    for (size_t j = 1; j <= self->tabled; j++) free(self->sequences[j].bits);
    free(self->sequences);
    free(self->ones);
    free(self->log);
    free(self->exp);
    free(self->quadratic);
}

workspace *workspace_new(const locator *self)
{
    size_t terms = self->most + 1, rows = self->m * (self->tabled + 1),
           head = whole_blocks(sizeof(workspace));
    workspace *work =
        allocate(head + 2 * self->span + rows * sizeof *work->rows + 7 * terms * sizeof(uint32_t));
    if (!work) return NULL;
    work->plane = (uint8_t *)work + head;
    work->nonzero = work->plane + self->span;
    work->rows = (const uint8_t **)(work->nonzero + self->span);
    work->lambda = (uint32_t *)(work->rows + rows);
    work->previous = work->lambda + terms;
    work->spare = work->previous + terms;
    work->powers = work->spare + terms;
    work->magnitudes = work->powers + terms;
    work->syndromes = work->magnitudes + terms;
    return work;
}

/* Berlekamp-Massey: the shortest Lambda with sum_i Lambda_i S_(r - i) = 0 for every r. Returns its length.
 * For a binary word every other discrepancy is zero, and is skipped. */
static int shortest_recurrence(const locator *self, workspace *work, size_t count, size_t stride)
{
    const uint32_t *log = self->log, *syndromes = work->syndromes;
    const uint16_t *exp = self->exp;
    uint32_t *lambda = work->lambda, *previous = work->previous, *spare = work->spare;
    size_t length = 0, previous_length = 0, shift = 1;
    uint32_t previous_discrepancy = lambda[0] = previous[0] = 0;
    for (size_t r = 0; r < count; r += stride, shift += stride) {
        unsigned sum = exp[syndromes[r]];
        for (size_t i = 1; i <= length; i++) sum ^= exp[lambda[i] + syndromes[r - i]];
        if (!sum) continue;
        size_t grown = MAX(length, r + 1 - length);
        if (2 * grown > count) return -1;
        if (grown > length) {
            for (size_t i = 0; i <= length; i++) spare[i] = lambda[i];
            for (size_t i = length + 1; i <= grown; i++) lambda[i] = log[0];
        }
        uint32_t scale = wrap(self, log[sum] + self->order - previous_discrepancy);
        for (size_t i = 0; i <= previous_length; i++)
            lambda[i + shift] = log[exp[lambda[i + shift]] ^ exp[scale + previous[i]]];
        if (grown > length) {
            uint32_t *saved = spare;
            spare = previous, previous = saved;
            previous_length = length, length = grown;
            previous_discrepancy = log[sum];
            shift = 0;
        }
    }
    return (int)length;
}

/* X^2 + a X + b = 0 becomes y^2 + y = b / a^2 under X = a y. */
static size_t solve_quadratic(const locator *self, workspace *work)
{
    uint32_t a = work->lambda[1], b = work->lambda[2];
    if (a == self->log[0]) return 0;
    unsigned y = self->quadratic[self->exp[b + self->order - wrap(self, 2 * a)]];
    if (!y) return 0;
    work->powers[0] = wrap(self, a + self->log[y]);
    work->powers[1] = wrap(self, a + self->log[y ^ 1]);
    return 2;
}

/* The roots of sum_j Lambda_(degree - j) X^j, at all positions at once.
 *
 * As X runs through the powers of alpha, the lowest bit of c X^j is a fixed sequence for each j, entered at
 * an offset that depends on c (one of gcd(j, order) sequences, to be exact). So one bit of the polynomial's
 * value everywhere is an XOR of rows. The value is zero where that bit is zero for m multiples of it. */
static size_t search(const locator *self, workspace *work, size_t degree)
{
    size_t terms = 0, room = degree + 1, span = self->span, found = 0;
    for (size_t j = 1; j <= degree; j++) {
        const sequence *term = &self->sequences[j];
        uint32_t power = work->lambda[degree - j];
        if (power == self->log[0]) continue;
        uint32_t c = power % term->classes, offset = power / term->classes * term->inverse % term->period;
        for (size_t b = 0; b < self->m; b++) {
            work->rows[b * room + terms] = term->bits + c * (term->period + span) + offset;
            bool carry = ++c == term->classes;
            c = carry ? 0 : c;
            offset += carry ? term->inverse : 0;
            offset -= offset >= term->period ? term->period : 0;
        }
        terms++;
    }
    uint8_t *restrict nonzero = memset(work->nonzero, 0, span), *plane = work->plane;
    for (size_t b = 0; b < self->m; b++) {
        work->rows[b * room + terms] = self->ones;
        self->path->binary->xor_rows(plane, work->rows + b * room,
                                     terms + (self->exp[work->lambda[degree] + b] & 1), span);
        for (size_t q = 0; q < span; q++) nonzero[q] |= plane[q];
    }
    for (size_t first = 0; first < span; first += 8) {
        uint64_t word;
        memcpy(&word, nonzero + first, 8);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
        word = __builtin_bswap64(word);
#endif
        for (word = ~word; word; word &= word - 1) {
            size_t bit = (size_t)__builtin_ctzll(word), power = first + bit / 8 + bit % 8 * span;
            if (power < self->n) work->powers[found++] = (uint32_t)power;
        }
    }
    return found;
}

/* Chien's search, one position at a time. */
static size_t search_slowly(const locator *self, workspace *work, size_t degree)
{
    uint32_t *terms = work->spare, *steps = work->previous;
    size_t count = 0, found = 0;
    for (uint32_t j = 0; j <= degree; j++)
        if (work->lambda[degree - j] != self->log[0])
            terms[count] = work->lambda[degree - j], steps[count++] = j;
    for (uint32_t power = 0; power < self->n; power++) {
        unsigned sum = 0;
        for (size_t i = 0; i < count; i++) sum ^= self->exp[terms[i]];
        for (size_t i = 0; i < count; i++) terms[i] = wrap(self, terms[i] + steps[i]);
        if (!sum) work->powers[found++] = power;
    }
    return found;
}

int locate(const locator *self, workspace *work, size_t count, bool binary)
{
    int length = shortest_recurrence(self, work, count, binary ? 2 : 1);
    if (length <= 0) return length;
    size_t degree = (size_t)length, found = 1;
    if (work->lambda[degree] == self->log[0]) return -1;
    if (degree == 1)
        work->powers[0] = work->lambda[1];
    else if (degree == 2)
        found = solve_quadratic(self, work);
    else
        found = degree <= self->tabled ? search(self, work, degree) : search_slowly(self, work, degree);
    if (found != degree) return -1;
    for (size_t i = 0; i < degree; i++)
        if (work->powers[i] >= self->n) return -1;
    return length;
}

/* Forney: Y = X Omega(1 / X) / Lambda'(1 / X), where Omega = S Lambda mod x^errors. */
void weigh(const locator *self, workspace *work, size_t errors)
{
    const uint32_t *lambda = work->lambda, order = self->order;
    uint32_t *omega = work->spare;
    for (size_t e = 0; e < errors; e++) {
        unsigned sum = 0;
        for (size_t i = 0; i <= e; i++) sum ^= self->exp[lambda[i] + work->syndromes[e - i]];
        omega[e] = self->log[sum];
    }
    for (size_t e = 0; e < errors; e++) {
        unsigned above = 0, below = 0;
        for (uint32_t i = 0, x = 0; i < errors; i++, x = wrap(self, x + order - work->powers[e])) {
            above ^= self->exp[omega[i] + x];
            if (i % 2 == 0) below ^= self->exp[lambda[i + 1] + x];
        }
        uint32_t numerator = wrap(self, work->powers[e] + self->log[above]);
        work->magnitudes[e] = wrap(self, numerator + order - self->log[below]);
    }
}
