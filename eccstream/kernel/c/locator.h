/* From syndromes to error positions over GF(2^m): the stages that Reed-Solomon and BCH share. */
#ifndef ECC_LOCATOR_H
#define ECC_LOCATOR_H

#include "paths.h"

/* One term x^j of a locator, evaluated everywhere. See `search` in locator.c. */
typedef struct {
    uint32_t classes, period, inverse;
    uint8_t *bits;
} sequence;

typedef struct {
    const ecc_path *path;
    uint32_t m, order;
    /* log[0] is 2 * order, and exp is zero from there on, so a product needs neither a test nor a modulus. */
    uint32_t *log;
    uint16_t *exp;
    uint16_t *quadratic; /* a root of y^2 + y = c, or 0 */
    size_t n, most;      /* positions, and errors */
    size_t span, tabled; /* bytes of one bit a position; the highest power that has a sequence */
    sequence *sequences;
    uint8_t *ones;
} locator;

/* One thread's working memory, for free(). */
typedef struct {
    uint32_t *syndromes; /* in: the logarithms of up to 2 * most + 1 */
    uint32_t *lambda;    /* out: the logarithms of the locator's coefficients, lowest power first */
    uint32_t *powers;    /* out: the errors are at alpha to these powers */
    uint32_t *magnitudes; /* out, from `weigh`: their logarithms */
    uint32_t *previous, *spare;
    const uint8_t **rows;
    uint8_t *plane, *nonzero;
} workspace;

/* `self` starts zeroed, and is released whether or not this succeeds. */
bool locator_init(locator *self, const ecc_path *path, uint32_t polynomial, size_t n, size_t most);
void locator_release(locator *self);
workspace *workspace_new(const locator *self);

/* The number of errors that explain `count` consecutive syndromes, or -1 if that takes over count / 2.
 * `binary` promises that they are S_1, S_2, ... of a binary word. */
int locate(const locator *self, workspace *work, size_t count, bool binary);

/* The magnitudes Y of the errors just located, where syndrome j is the sum of Y X^j. */
void weigh(const locator *self, workspace *work, size_t errors);

/* Reduces a sum of two logarithms of nonzero elements. */
INLINE uint32_t wrap(const locator *self, uint32_t power)
{
    return power >= self->order ? power - self->order : power;
}

#endif
