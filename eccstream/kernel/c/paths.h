/* What an instruction set must provide, and what the portable drivers share. */
#ifndef ECC_PATHS_H
#define ECC_PATHS_H

#include <string.h>

#include "kernel.h"

/* The widest vector, and a cache line. */
#define BLOCK 64
#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

#if defined(__aarch64__) && defined(__AARCH64EL__)
#define ECC_ARM 1
#endif

/* From version 14 on, clang counts the CRC instruction as a feature of its own. */
#if defined(__clang__) && __clang_major__ >= 14
#define X86_CRC "sse4.2,crc32"
#else
#define X86_CRC "sse4.2"
#endif

INLINE size_t whole_blocks(size_t size) { return (size + BLOCK - 1) / BLOCK * BLOCK; }

INLINE uint8_t *row_at(ecc_rows rows, size_t index) { return rows.base + (ptrdiff_t)index * rows.stride; }

INLINE void copy_block(uint8_t *to, const uint8_t *from, size_t width)
{
    if (width == BLOCK)
        memcpy(to, from, BLOCK);
    else
        memcpy(to, from, width);
}

INLINE uint32_t load_word(const uint8_t *bytes)
{
    return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

/* Memory on a BLOCK boundary, for free(). */
INLINE void *allocate(size_t size)
{
#ifdef _WIN32
    return _aligned_malloc(MAX(size, 1), BLOCK);
#else
    void *memory;
    return posix_memalign(&memory, BLOCK, MAX(size, 1)) ? NULL : memory;
#endif
}

/* transform.c takes COSET rows at a time, and sums their moments in rows of at most MOMENT_TILE bytes. */
#define COSET_BITS 4
#define COSET (1 << COSET_BITS)
#define MOMENT_TILE 1024
#define MOMENT_PITCH (MOMENT_TILE + BLOCK)

/* Products over GF(2^8). Each coefficient is prepared as an entry of `entry_size` bytes. Inputs are taken
 * `group` at a time, then half as many, and so on; a group's entries lie together, output by output. */
typedef struct {
    size_t group, entry_size;
    size_t split_cost;      /* the operations that make a vector ready to be multiplied */
    const uint8_t *entries; /* of the 256 coefficients */
    /* Columns [at, at + width) of `in` go to columns [0, width) of `out`. The width is whole BLOCKs;
     * `sums` is aligned scratch of out.count * width bytes. */
    void (*multiply)(const uint8_t *entries, const uint8_t *const *in, size_t inputs, size_t at, ecc_rows out,
                     uint8_t *sums);
    /* Adds the first COSET rows of `in` to `terms` aligned rows of moments, and prefetches the next COSET. */
    void (*add_coset)(const uint8_t *entries, const uint8_t *const *in, size_t width, size_t terms,
                      uint8_t *moments);
} multiply_loops;

/* Products over GF(2^16): out += factors * in. There are at most WIDE_OUTPUTS outputs, whose prepared factors
 * then fit L1. The width is whole pairs of BLOCKs; `sums` is aligned scratch of out.count * width bytes. */
#define WIDE_FIELD 0x1100b
#define WIDE_OUTPUTS 24
typedef void wide_loop(ecc_rows factors, ecc_rows in, ecc_rows out, uint8_t *sums);

#define MD5_LANES 16

enum { CHUNK_START = 1, CHUNK_END = 2, PARENT = 4, ROOT = 8 };

/* A chunk of BLAKE3, or a parent. Its first block has the flags of `opening`, and its last those of `closing`. */
typedef struct {
    const uint8_t *data;
    uint8_t *value;
    uint64_t counter;
    uint32_t size, opening, closing;
} blake3_node;

/* A division step takes in TABLES * TABLE_BITS rows. The tables of their sums fill half of a 32 KiB L1. */
#define TABLES 8
#define TABLE_BITS 5
#define STEP (TABLES * TABLE_BITS)

/* Min-sum decodes LANES words side by side. */
#define LANES 32
typedef struct {
    _Alignas(BLOCK) int16_t lane[LANES];
} beliefs;

struct ecc_network {
    const ecc_path *path;
    size_t inputs, outputs, longest;
    uint32_t *sources;
    uint32_t starts[];
};

/* Work on binary codes, and other work that needs only plain vectors. */
typedef struct {
    /* out = the XOR of `count` rows, of any width. It may be one of them. */
    void (*xor_rows)(uint8_t *out, const uint8_t *const *rows, size_t count, size_t width);
    /* Takes STEP more BLOCKs into a remainder of `degree` BLOCKs, which STEP zero BLOCKs follow. */
    void (*divide)(uint8_t *remainder, size_t degree, const uint8_t *incoming, const uint16_t *picks);
    /* XORs bytes [from, width) of the pivot row into every other row that has bit `pivot` set. */
    void (*clear_column)(ecc_rows rows, size_t pivot, size_t from);
    /* Updates every check once, in order, then notes for each bit the words in which it is negative. */
    void (*sweep)(const ecc_network *checks, beliefs *bits, beliefs *messages, uint32_t *signs);
    /* Takes so many blocks of 64 bytes of each message into its state. */
    void (*md5)(uint32_t states[4][MD5_LANES], const uint8_t *const *messages, size_t blocks);
    /* Gives each node its value, of 32 bytes. */
    void (*blake3)(const blake3_node *nodes, size_t count);
    /* The same, faster, for whole nodes in a row. They do as many as fill their vectors, and return that number.
     * The first may take some of the cells off the front of `cells`, and write their CRCs. */
    size_t (*blake3_chunks)(const uint8_t *data, size_t count, uint64_t first, uint8_t *values, ecc_cells *cells);
    size_t (*blake3_parents)(const uint8_t *children, size_t count, uint8_t *values);
} binary_loops;

/* CRC registers here are raw: the caller inverts them before and after. */
typedef struct {
    uint32_t (*update)(uint32_t crc, const uint8_t *data, size_t size);
    /* The registers, from zero, of four rows. */
    void (*four_rows)(const uint8_t *data, ptrdiff_t stride, size_t width, uint32_t *crcs);
    size_t (*roll)(ecc_roll *roll, int64_t *offsets, uint32_t *crcs);
} crc_loops;

enum { CPU_CRC = 1, CPU_AVX2 = 2, CPU_AVX512 = 4, CPU_GFNI = 8, CPU_CLMUL = 16, CPU_WIDE_CLMUL = 32 };

typedef struct carryless_loops carryless_loops;

struct ecc_path {
    const char *name;
    unsigned needs;
    const multiply_loops *multiply;
    wide_loop *wide;
    const binary_loops *binary;
    const crc_loops *crc;
    const carryless_loops *carryless; /* or NULL */
};

extern const multiply_loops multiply_portable, multiply_avx2, multiply_avx512, multiply_gfni_avx2,
    multiply_gfni_avx512, multiply_neon;
wide_loop wide_portable, wide_avx2, wide_avx512, wide_gfni_avx2, wide_gfni_avx512, wide_neon;
extern const binary_loops binary_portable, binary_avx2, binary_avx512;
extern const crc_loops crc_portable, crc_sse42, crc_armv8;

/* crc.c */
extern uint32_t crc_slices[8][256];
void crc_init(void);

/* md5.c */
extern const uint32_t md5_sines[64];

/* wide.c: the four maps of each low byte of a factor, and of each high byte. A factor's are the XOR of two. */
extern uint8_t wide_nibble_products[2][256][128], wide_affine_maps[2][256][32];
void wide_init(void);

/* multiply.c */
extern uint8_t nibble_products[256][32], affine_maps[256][8], nibble_pairs[256][2];
void multiply_init(void);
/* out = matrix * columns [at, at + out.width) of the rows in `in`. */
bool multiply_gathered(const ecc_matrix *matrix, const uint8_t *const *in, size_t at, ecc_rows out);

#endif
