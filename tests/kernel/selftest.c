/* Runs one workload on every path, with no Python, and prints each path's name and a digest of all that it
 * computed. Buffers end where their rows do, so that a sanitizer sees any byte read or written beyond. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))

static const size_t WIDTHS[] = {0, 1, 7, 63, 64, 65, 130, 587};
static uint64_t state, digest;
static void *held[64];
static size_t holding;

/* Never call it in two arguments of one call: their order differs between machines. */
static uint32_t below(size_t limit)
{
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)((state >> 33) % limit);
}

static void *hold(void *memory)
{
    assert(memory && holding < COUNT(held));
    return held[holding++] = memory;
}

static void free_held(void)
{
    while (holding) free(held[--holding]);
}

/* Rows of bytes below `limit`, at an odd address and stride. */
static ecc_rows make_rows(size_t count, size_t width, size_t limit)
{
    size_t offset = 1 + below(63), stride = width + below(3), size = offset + (count - 1) * stride + width;
    uint8_t *memory = hold(malloc(size));
    for (size_t i = 0; i < size; i++) memory[i] = (uint8_t)below(limit);
    return (ecc_rows){memory + offset, (ptrdiff_t)stride, count, width};
}

static uint8_t *at(ecc_rows rows, size_t row, size_t x) { return rows.base + row * (size_t)rows.stride + x; }

static void absorb(uint64_t value) { digest = (digest ^ value) * 0x100000001b3u; }

static void absorb_rows(ecc_rows rows)
{
    for (size_t row = 0; row < rows.count; row++)
        for (size_t x = 0; x < rows.width; x++) absorb(*at(rows, row, x));
}

static void digests(const ecc_path *path)
{
    ecc_rows data = make_rows(1, 70000, 256), values = make_rows(1, 32 * 40, 1);
    ecc_subtree trees[40] = {{70000, 0, -1}, {0, 70000, -1}, {69999, 1, -1}, {5, 1 << 16, (int64_t)1 << 33}};
    for (size_t i = 4; i < COUNT(trees); i++) {
        int64_t size = below(5000);
        trees[i] = (ecc_subtree){70000 - size, size, -1};
    }
    ecc_rows crcs = make_rows(1, 17 * 4, 1);
    assert(ecc_blake3(path, data.base, trees, COUNT(trees), values.base, (ecc_cells){data.base, 17, crcs.base}));
    absorb_rows(crcs);
    assert(!memcmp(values.base, "\xaf\x13\x49\xb9\xf5\xf9\xa1\xa6", 8)); /* of the empty message */
    ecc_blake3_parent(path, values.base + 32, true, values.base);
    absorb_rows(values);
    free_held();
}

static void changes(void)
{
    static const size_t sizes[] = {0, 63, 64, 65, 1000};
    for (size_t i = 0; i < COUNT(sizes); i++, free_held()) {
        size_t size = sizes[i];
        ecc_rows old = make_rows(1, size, 2), new = make_rows(1, size, 2), entries = make_rows(1, 4 * size, 1);
        size_t count = ecc_find_changes(old.base, new.base, size, entries.base, size);
        assert(!count || ecc_find_changes(old.base, new.base, size, entries.base, count / 2) > count / 2);
        ecc_put_changes(new.base, size, entries.base, count, 0);
        assert(!memcmp(old.base, new.base, size));
    }
}

static void checksums(const ecc_path *path)
{
    assert(ecc_crc32c(path, (const uint8_t *)"123456789", 9) == 0xe3069283);
    static const size_t sizes[] = {0, 5, CELL - 1, CELL, CELL + 9, 4 * CELL, 9 * CELL + 3};
    for (size_t i = 0; i < COUNT(sizes); i++, free_held()) {
        size_t size = sizes[i], steps = size < CELL ? 0 : size - CELL;
        ecc_rows data = make_rows(1, size, 256), cells = make_rows(1, size / CELL * 4, 1);
        absorb(ecc_crc32c(path, data.base, size));
        if (size >= 8) assert(ecc_find_word(data.base, size, data.base + size - 8) == size - 8);
        assert(ecc_find_word(data.base, size, (const uint8_t *)"not here") == size);
        ecc_cell_crcs(path, data.base, size / CELL, cells.base);
        absorb_rows(cells);
        int64_t *offsets = hold(malloc(8 * steps + 1));
        uint32_t *crcs = hold(malloc(4 * steps + 1)), table[256];
        for (size_t byte = 0; byte < 256; byte++) table[byte] = below(1u << 31);
        ecc_roll roll = {1, i % 2 ? table : NULL, table, data.base + size - steps, data.base, NULL, steps, 16};
        roll.sieve = make_rows(1, 16, 256).base;
        size_t hits = ecc_roll_on(path, &roll, offsets, crcs);
        while (hits--) absorb((uint64_t)offsets[hits] << 32 | crcs[hits]);
        absorb(roll.crc);
    }
}

static void product(const ecc_path *path, size_t outputs, size_t inputs, size_t width)
{
    ecc_rows coefficients = make_rows(outputs, inputs, 256), out = make_rows(outputs, width, 256);
    for (size_t i = 0; outputs == 256 && i < outputs; i++) *at(coefficients, i, 0) = (uint8_t)i;
    ecc_rows in = make_rows(inputs, width, 256);
    assert(ecc_matrix_times(hold(ecc_matrix_new(path, coefficients)), in, out));
    absorb_rows(out);
    free_held();
}

/* Each output has `degree` sources, which may be earlier outputs if `chained`. */
static ecc_network *make_network(const ecc_path *path, size_t inputs, size_t outputs, size_t degree,
                                 bool chained)
{
    uint32_t *starts = hold(malloc(4 * (outputs + 1))), *sources = hold(malloc(4 * outputs * degree));
    for (size_t i = 0; i <= outputs; i++) starts[i] = (uint32_t)(i * degree);
    for (size_t i = 0; i < outputs * degree; i++)
        sources[i] =
            chained ? below(inputs + i / degree) : (uint32_t)(i % degree + degree * below(inputs / degree));
    return hold(ecc_network_new(path, inputs, outputs, starts, sources));
}

static void divide(const ecc_path *path, ecc_rows in, ecc_rows out)
{
    ecc_divider *divider = ecc_divider_new(path, make_rows(1, out.count, 2).base, out.count);
    assert(ecc_divider_times(divider, in, out));
    absorb_rows(out);
    ecc_divider_free(divider);
}

static void long_division(const ecc_path *path, size_t degree, size_t count, size_t width)
{
    ecc_rows in = make_rows(count, width, 256);
    divide(path, in, make_rows(degree, width, 256));
    free_held();
}

static void linear_maps(const ecc_path *path, size_t width)
{
    size_t outputs = 1 + below(24);
    product(path, outputs, 1 + below(40), width);
    ecc_rows in = make_rows(1 + below(99), width, 256), out = make_rows(1 + below(99), width, 256);
    assert(ecc_network_times(make_network(path, in.count, out.count, 5, true), in, out));
    absorb_rows(out);
    divide(path, in, out);
    ecc_rows system = make_rows(1 + width, 128, 256);
    absorb(ecc_eliminate(path, system, width + below(3)));
    absorb_rows(system);
    free_held();
}

/* The zero codeword, hurt. Column x has up to x % (capacity + 3) errors, or is garbage if that is the most.
 */
typedef struct {
    ecc_rows shards, erased, failed;
    size_t capacity;
} trial;

static trial make_trial(size_t n, size_t width, size_t erasures, size_t capacity)
{
    ecc_rows shards = make_rows(n, width, 1), erased = make_rows(1, n, 1);
    trial t = {shards, erased, make_rows(1, width, 1), capacity};
    memset(t.failed.base, 1, width);
    while (erasures--) {
        size_t row = 1 + below(n - 1);
        t.erased.base[row] = 1;
        for (size_t x = 0; x < width; x++) *at(t.shards, row, x) = (uint8_t)below(256);
    }
    for (size_t x = 0; x < width; x++) {
        size_t errors = x % (capacity + 3) == capacity + 2 ? 2 * n : x % (capacity + 3);
        while (errors--) {
            size_t row = 1 + below(n - 1);
            *at(t.shards, row, x) = (uint8_t)below(256);
        }
    }
    return t;
}

static void judge(trial t)
{
    for (size_t x = 0; x < t.shards.width; x++)
        for (size_t row = 0; x % (t.capacity + 3) <= t.capacity && row < t.shards.count; row++)
            assert(!t.failed.base[x] && !*at(t.shards, row, x));
    absorb_rows(t.shards);
    absorb_rows(t.failed);
    free_held();
}

static void reed_solomon(const ecc_path *path, size_t n, size_t parity, size_t erasures, size_t width)
{
    ecc_rs *code = ecc_rs_new(path, n, n - parity);
    trial t = make_trial(n, width, erasures, (parity - erasures) / 2);
    ecc_rows checks = make_rows(parity, width, 256), data = t.shards;
    data.count -= parity;
    assert(ecc_rs_encode(code, data, checks));
    absorb_rows(checks);
    size_t room = parity / 2 * width;
    ecc_corrections found = {hold(malloc(room + 1)), hold(malloc(room + 1)), hold(malloc(4 * room + 1)), 0};
    if (!erasures) assert(ecc_rs_corrections(code, t.shards, t.failed.base, &found));
    for (size_t i = 0; i < found.count; i++)
        *at(t.shards, found.rows[i], found.columns[i]) ^= found.differences[i];
    if (erasures) assert(ecc_rs_decode(code, t.shards, t.erased.base, t.failed.base));
    judge(t);
    ecc_rs_free(code);
}

/* Row 0 is never hurt, so the other rows serve as a remainder, and no generator is needed. */
static void bch(const ecc_path *path, uint32_t polynomial, size_t n, size_t errors, size_t erasures,
                size_t width)
{
    assert(ecc_is_primitive(polynomial));
    ecc_bch *code = ecc_bch_new(path, polynomial, n, n - 1, errors);
    trial t = make_trial(n, width, erasures, (2 * errors - erasures) / 2);
    ecc_rows checks = make_rows(n - 1, width, 1);
    for (size_t row = 1; row < n; row++) memcpy(at(checks, row - 1, 0), at(t.shards, row, 0), width);
    assert(ecc_bch_correct(code, t.shards, checks, t.erased.base, t.failed.base));
    judge(t);
    ecc_bch_free(code);
}

static void ldpc(const ecc_path *path, size_t erasures, size_t width)
{
    ecc_network *checks = make_network(path, 120, 200, 6, false);
    trial t = make_trial(120, width, erasures, 3);
    assert(ecc_propagate(checks, t.shards, t.erased.base, t.failed.base));
    judge(t);
}

static void md5(const ecc_path *path, size_t count, size_t width)
{
    ecc_rows digests = make_rows(1, 16 * count, 1);
    ecc_md5(path, digests.base, (ecc_rows){(uint8_t *)"abc", 0, 1, 3}, 0, true);
    assert(!memcmp(digests.base, "\x90\x01\x50\x98\x3c\xd2\x4f\xb0\xd6\x96\x3f\x7d\x28\xe1\x7f\x72", 16));
    ecc_md5(path, digests.base, make_rows(count, 128, 256), 0, false);
    ecc_md5(path, digests.base, make_rows(count, width, 256), 128, true);
    absorb_rows(digests);
    free_held();
}

static void wide_product(const ecc_path *path, size_t outputs, size_t inputs, size_t words)
{
    ecc_rows factors = make_rows(outputs, 2 * inputs, 256), in = make_rows(inputs, 2 * words, 256);
    ecc_rows out = make_rows(outputs, 2 * words, 256);
    assert(ecc_wide_add(path, factors, in, out));
    absorb_rows(out);
    free_held();
}

/* Column x has errors of 1 at the powers below x. Beyond half the syndromes, they are too many. */
static void wide_errors(const ecc_path *path)
{
    enum { SYNDROMES = 9, COLUMNS = 7 };
    ecc_rows syndromes = make_rows(SYNDROMES, 2 * COLUMNS, 1);
    for (size_t j = 0; j < SYNDROMES; j++)
        for (unsigned x = 1, term = 1, sum = 0; x < COLUMNS; x++) {
            sum ^= term;
            *at(syndromes, j, 2 * x) = (uint8_t)sum, *at(syndromes, j, 2 * x + 1) = (uint8_t)(sum >> 8);
            for (size_t i = 0; i < j; i++) term = term << 1 ^ (term & 0x8000 ? 0x1100b : 0);
        }
    int32_t counts[COLUMNS];
    uint32_t errors[COLUMNS][SYNDROMES / 2];
    ecc_wide *code = ecc_wide_new(path, 600, SYNDROMES / 2);
    assert(ecc_wide_locate(code, syndromes, counts, errors[0]));
    for (int x = 0; x < COLUMNS; x++) {
        assert(counts[x] == (x <= SYNDROMES / 2 ? x : -1));
        for (int e = 0; e < counts[x]; e++) assert(errors[x][e] == (uint32_t)e << 16);
    }
    ecc_wide_free(code);
    free_held();
}

int main(void)
{
    ecc_init();
    const ecc_path *path;
    for (size_t index = 0; (path = ecc_path_at(index)); index++) {
        state = digest = 1;
        checksums(path);
        digests(path);
        changes();
        product(path, 256, 1, 700);
        product(path, 2, 35, 4096 + 65);
        for (size_t i = 0; i < COUNT(WIDTHS); i++) {
            linear_maps(path, WIDTHS[i]);
            md5(path, 1 + 3 * i, WIDTHS[i]);
            wide_product(path, 29 - 4 * i, 19 - 2 * i, WIDTHS[i]);
            size_t n = 2 + below(60), parity = 1 + below(n - 1);
            reed_solomon(path, n, parity, below(parity + 1), WIDTHS[i]);
        }
        long_division(path, 64, 1024 + 70, 131);
        long_division(path, 300, 650, 64);
        long_division(path, 741, 741, 1);
        reed_solomon(path, 255, 23, 4, 61);
        reed_solomon(path, 255, 254, 0, 130);
        reed_solomon(path, 255, 23, 0, 70);
        reed_solomon(path, 200, 12, 12, 1024 + 67);
        reed_solomon(path, 255, 50, 9, 3);
        reed_solomon(path, 255, 1, 0, 5);
        reed_solomon(path, 9, 6, 2, 4096 + 3);
        bch(path, 0xb, 7, 3, 1, 65);
        bch(path, 0x11d, 255, 20, 6, 67);
        bch(path, 0x201b, 8191, 9, 0, 12);
        bch(path, 0x1100b, 1000, 3, 2, 9);
        wide_product(path, 2, 3, 2048 + 65);
        wide_errors(path);
        ldpc(path, 0, 13);
        ldpc(path, 5, 6);
        printf("%s %016llx\n", ecc_path_name(path), (unsigned long long)digest);
    }
    return 0;
}
