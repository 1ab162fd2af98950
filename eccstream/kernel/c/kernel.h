/* The kernel's C interface. Nothing behind it knows Python, or checks its arguments: binding*.c do.
 *
 * Objects are immutable once made, so any number of threads may share one. A function that allocates
 * returns NULL or false when memory runs out, and for no other reason.
 */
#ifndef ECC_KERNEL_H
#define ECC_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#ifdef _WIN32
/* Windows has aligned memory only on a heap of its own, which free() does not know. So all comes from there. */
#include <malloc.h>
#include <string.h>

static inline void *aligned_zeros(size_t count, size_t size)
{
    void *memory = __builtin_mul_overflow(count, size, &size) ? NULL : _aligned_malloc(size, 64);
    return memory ? memset(memory, 0, size) : NULL;
}

#define malloc(size) _aligned_malloc(size, 64)
#define calloc(count, size) aligned_zeros(count, size)
#define realloc(memory, size) _aligned_realloc(memory, size, 64)
#define free(memory) _aligned_free(memory)
#endif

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

/* Remainders are CRC registers that start at zero, so they add up. Writes one for each row. */
void ecc_remainders(const ecc_path *path, ecc_rows rows, uint32_t *remainders);
/* The remainder of a message of zeros, in which messages with these remainders end `pitch` bytes apart, and the
 * last of them `after` bytes before its end. */
uint32_t ecc_join_remainders(const uint32_t *remainders, size_t count, uint64_t pitch, uint64_t after);

/* A window that moves `steps` bytes on, under any reflected CRC of 32 bits. */
typedef struct {
    uint32_t crc;                  /* of the window, before and then after */
    const uint32_t *entering_table; /* the CRC's table of bytes; NULL for CRC-32C */
    const uint32_t *leaving_table;  /* what to XOR in as a byte leaves */
    const uint8_t *entering, *leaving, *sieve;
    size_t steps, sieve_size;
} ecc_roll;
/* Notes the steps, from 1, after which the CRC is new and has its bit set in the sieve. Returns their number.
 * `offsets` and `crcs` have room for one at every step. */
size_t ecc_roll_on(const ecc_path *path, ecc_roll *roll, int64_t *offsets, uint32_t *crcs);

/* Takes each row into its 16 bytes of `digests`, which hold the state after `before` bytes; after the `last`
 * rows they hold the MD5. Until then every width is a multiple of 64. */
void ecc_md5(const ecc_path *path, uint8_t *digests, ecc_rows rows, uint64_t before, bool last);

/* Some bytes of a buffer: a whole message if `first_chunk` is negative, and else a subtree of one. */
#define BLAKE3_CHUNK 1024
typedef struct {
    int64_t start, size, first_chunk;
} ecc_subtree;
/* Some cells, and room for their CRCs as ecc_cell_crcs writes them. */
typedef struct {
    const uint8_t *data;
    size_t count;
    uint8_t *crcs;
} ecc_cells;
/* Writes 32 bytes for each: the message's digest, or the subtree's chaining value. Also writes the CRCs of `cells`,
 * which cost next to nothing if they are of the same bytes. */
bool ecc_blake3(const ecc_path *path, const uint8_t *data, const ecc_subtree *trees, size_t count, uint8_t *values,
                ecc_cells cells);
/* The same for the parent of two chaining values. */
void ecc_blake3_parent(const ecc_path *path, const uint8_t *children, bool root, uint8_t *value);

/* `size` bytes from `offset` go to `at` in a buffer. */
typedef struct {
    int64_t offset, at, size;
} ecc_read;

#ifndef _WIN32
#define ECC_READS
/* A flag in `left` is set for each read that was not made. */
void ecc_read_file(int fd, int64_t size, const ecc_read *reads, size_t count, uint8_t *out, uint8_t *left);
/* The other way. */
void ecc_write_file(int fd, const ecc_read *writes, size_t count, const uint8_t *data, uint8_t *left);

/* `name` is an offset in the folder's names, or negative. So is `listed_size` if the file may have changed. */
typedef struct {
    int64_t offset, size, skip, name, listed_size, mtime, ctime;
} ecc_member;
typedef struct {
    ecc_member *members;
    char *names;
    size_t count;
    int64_t size;
} ecc_folder;
void ecc_read_folder(const ecc_folder *folder, const ecc_read *reads, size_t count, uint8_t *out, uint8_t *left);

typedef struct {
    int64_t mode, size, mtime, ctime;
    uint64_t inode;
    int64_t device, links, owner, group;
} ecc_found;
/* It starts as zeros, and `data` is for free(). */
typedef struct {
    char *data;
    size_t size, room;
} ecc_growing;
/* `folders` are paths from the root, each ended by a zero. They and the root end in slashes, unless they are empty.
 * All that lies directly in them gets an ecc_found in `rows`, and its path from the root and a zero in `paths`. */
void ecc_list_folders(const char *root, const char *folders, size_t count, ecc_growing *rows, ecc_growing *paths,
                      uint8_t *left);
#endif

/* The offset of the first place that holds these eight bytes, or `size`. */
size_t ecc_find_word(const uint8_t *data, size_t size, const uint8_t *word);

/* Notes each byte that differs as place << 8 | old value, in four bytes, little-endian. Returns their number,
 * or more than `room` if there is none for all. The size is at most 2^24. */
size_t ecc_find_changes(const uint8_t *old, const uint8_t *new, size_t size, uint8_t *entries, size_t room);
/* Gives such entries' values to their places. `out` begins at place `first`, and others are passed over. */
void ecc_put_changes(uint8_t *out, size_t size, const uint8_t *entries, size_t count, int64_t first);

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

/* Reed-Solomon, 0 < k < n < 256. At most n - k flags of `erased`, one a row, are set. */
typedef struct ecc_rs ecc_rs;
ecc_rs *ecc_rs_new(const ecc_path *path, size_t n, size_t k);
void ecc_rs_free(ecc_rs *code);
bool ecc_rs_encode(const ecc_rs *code, ecc_rows data, ecc_rows parity);
bool ecc_rs_decode(const ecc_rs *code, ecc_rows shards, const uint8_t *erased, uint8_t *failed);
/* What decoding with no erasures would change, by rising column. The arrays hold (n - k) / 2 a column. */
typedef struct {
    uint8_t *rows, *differences;
    uint32_t *columns;
    size_t count;
} ecc_corrections;
bool ecc_rs_corrections(const ecc_rs *code, ecc_rows shards, uint8_t *failed, ecc_corrections *found);

/* GF(2^16) modulo 0x1100b, in little-endian words: out += factors * in. */
bool ecc_wide_add(const ecc_path *path, ecc_rows factors, ecc_rows in, ecc_rows out);

/* Finds up to `most` errors Y at X = alpha^p, p < n, from columns of S_j = sum Y X^j, j = 0, 1, ... Each column
 * gets its number of errors, or -1, and syndromes.count / 2 places in `errors`, for p << 16 | log Y, rising. */
typedef struct ecc_wide ecc_wide;
ecc_wide *ecc_wide_new(const ecc_path *path, size_t n, size_t most);
void ecc_wide_free(ecc_wide *code);
bool ecc_wide_locate(const ecc_wide *code, ecc_rows syndromes, int32_t *counts, uint32_t *errors);

/* Remainders of every bit plane, row 0 the highest power, by the monic binary polynomial whose other
 * `degree` coefficients are given, highest first, one a byte. */
typedef struct ecc_divider ecc_divider;
ecc_divider *ecc_divider_new(const ecc_path *path, const uint8_t *coefficients, size_t degree);
void ecc_divider_free(ecc_divider *divider);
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
