/* The sums of c(X) f(X) over all X in GF(2^8), for polynomials f of low degree, by an additive FFT. */
#ifndef ECC_TRANSFORM_H
#define ECC_TRANSFORM_H

#include "locator.h"

typedef struct transform transform;

/* For `terms` coefficients, and rows at alpha^0 to alpha^(field->n - 1). Release it with free(). */
transform *transform_new(const locator *field, size_t terms);

/* Whether it takes fewer operations than a matrix with so many inputs. */
bool transform_pays(const transform *self, size_t inputs);

/* Turns the coefficients of f, lowest power first, into its row of the matrix for `transform_times`. */
void transform_rebase(const transform *self, uint8_t *coefficients);

/* Row i of `out` is the sum for polynomial i, over columns [at, at + out.width) of the rows c(X) = in[X].
 * NULL stands for a row of zeros. */
bool transform_times(const transform *self, const ecc_matrix *polynomials, const uint8_t *const in[256],
                     size_t at, ecc_rows out);

#endif
