/* The kernel's C interface. Nothing behind it knows Python, or checks its arguments: binding.c does.
 *
 * Objects are immutable once made, so any number of threads may share one. A function that allocates
 * returns NULL or false when memory runs out, and for no other reason.
 */
#ifndef ECC_KERNEL_H
#define ECC_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CELL 4096

/* `count` rows of `width` contiguous bytes, `stride` bytes apart. */
typedef struct {
    uint8_t *base;
    ptrdiff_t stride;
    size_t count, width;
} ecc_rows;

/* The inner loops for one instruction set. */
typedef struct ecc_path ecc_path;

/* Fills the tables. Call it once, before anything else. */
void ecc_init(void);
/* The paths that this machine can run, best first, then NULL. Two variants may share a name. */
const ecc_path *ecc_path_at(size_t index);
const char *ecc_path_name(const ecc_path *path);

uint32_t ecc_crc32c(const ecc_path *path, const uint8_t *data, size_t size);
/* Writes four bytes for each cell, little-endian. */
void ecc_cell_crcs(const ecc_path *path, const uint8_t *data, size_t cells, uint8_t *crcs);
/* Returns the number of hits. `offsets` and `crcs` have room for one at every window. */
size_t ecc_find_cells(const ecc_path *path, const uint8_t *data, size_t size, const uint8_t *sieve,
                      size_t sieve_size, int64_t *offsets, uint32_t *crcs);

/* The offset of the first place that holds these eight bytes, or `size`. */
size_t ecc_find_word(const uint8_t *data, size_t size, const uint8_t *word);

/* A matrix over GF(2^8). Release it with free(). */
typedef struct ecc_matrix ecc_matrix;
ecc_matrix *ecc_matrix_new(const ecc_path *path, ecc_rows coefficients);
bool ecc_matrix_times(const ecc_matrix *matrix, ecc_rows in, ecc_rows out);

/* Output i is the XOR of sources[starts[i] .. starts[i + 1]). A source below `inputs` is an input
 * row; `inputs + j` is output j, for j < i. Release it with free(). */
typedef struct ecc_network ecc_network;
ecc_network *ecc_network_new(const ecc_path *path, size_t inputs, size_t outputs, const uint32_t *starts,
                             const uint32_t *sources);
bool ecc_network_times(const ecc_network *network, ecc_rows in, ecc_rows out);

/* Reed-Solomon decoding, 0 < k < n < 256. At most n - k flags of `erased`, one a row, are set. */
typedef struct ecc_rs ecc_rs;
ecc_rs *ecc_rs_new(const ecc_path *path, size_t n, size_t k);
void ecc_rs_free(ecc_rs *code);
bool ecc_rs_decode(const ecc_rs *code, ecc_rows shards, const uint8_t *erased, uint8_t *failed);

/* Remainders of every bit plane, row 0 the highest power, by the monic binary polynomial whose other
 * `degree` coefficients are given, highest first, one a byte. Release it with free(). */
typedef struct ecc_divider ecc_divider;
ecc_divider *ecc_divider_new(const ecc_path *path, const uint8_t *coefficients, size_t degree);
/* out = in * x^degree mod the polynomial. */
bool ecc_divider_times(const ecc_divider *divider, ecc_rows in, ecc_rows out);

/* Gauss-Jordan elimination on the first `unknowns` bits of the rows, least significant bit first.
 * Returns whether they have full rank. The width is a multiple of 64. */
bool ecc_eliminate(const ecc_path *path, ecc_rows rows, size_t unknowns);

/* Bounded-distance decoding of a binary BCH code of length n, whose generator has the given degree.
 * `polynomial` is primitive, of degree 3 to 16; 2t < n < 2^m. */
typedef struct ecc_bch ecc_bch;
ecc_bch *ecc_bch_new(const ecc_path *path, uint32_t polynomial, size_t n, size_t degree, size_t t);
void ecc_bch_free(ecc_bch *code);
/* `checks` is the remainder of the shards. Only the columns whose flag in `pending` is set are tried;
 * it is cleared for those that are mended. */
bool ecc_bch_correct(const ecc_bch *code, ecc_rows shards, ecc_rows checks, const uint8_t *erased,
                     uint8_t *pending);

/* Min-sum decoding, where each output of `checks` is a parity check on its inputs. No input is in
 * more than MAX_CHECKS_PER_BIT of them, so beliefs fit 16 bits. `pending` is as above. */
#define MAX_CHECKS_PER_BIT 32
bool ecc_propagate(const ecc_network *checks, ecc_rows shards, const uint8_t *erased, uint8_t *pending);

/* Whether a polynomial of degree 3 to 16 is primitive. */
bool ecc_is_primitive(uint32_t polynomial);

#endif
