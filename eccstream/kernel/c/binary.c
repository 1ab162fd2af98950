/* Linear algebra over GF(2) on whole rows: sparse products, polynomial division and elimination. */
#include "carryless.h"

/* A row is read once for each output that has it, so the rows of a tile should stay in L2. */
#define TILE_BYTES (256 * 1024)

ecc_network *ecc_network_new(const ecc_path *path, size_t inputs, size_t outputs, const uint32_t *starts,
                             const uint32_t *sources)
{
    ecc_network *network = malloc(sizeof *network + (outputs + 1 + starts[outputs]) * sizeof *starts);
    if (!network) return NULL;
    *network = (ecc_network){path, inputs, outputs, 0, network->starts + outputs + 1};
    memcpy(network->starts, starts, (outputs + 1) * sizeof *starts);
    memcpy(network->sources, sources, starts[outputs] * sizeof *sources);
    for (size_t i = 0; i < outputs; i++) network->longest = MAX(network->longest, starts[i + 1] - starts[i]);
    return network;
}

bool ecc_network_times(const ecc_network *network, ecc_rows in, ecc_rows out)
{
    const uint8_t **rows = allocate(network->longest * sizeof *rows);
    if (!rows) return false;
    size_t tile = MAX(TILE_BYTES / (in.count + 1) / 512, 2) * 512;
    for (size_t at = 0; at < out.width; at += tile)
        for (size_t output = 0; output < out.count; output++) {
            size_t count = 0;
            for (size_t i = network->starts[output]; i < network->starts[output + 1]; i++) {
                size_t source = network->sources[i];
                rows[count++] =
                    (source < in.count ? row_at(in, source) : row_at(out, source - in.count)) + at;
            }
            network->path->binary->xor_rows(row_at(out, output) + at, rows, count, MIN(tile, out.width - at));
        }
    free(rows);
    return true;
}

/* Carry-less multiplication must pay for a transposition and a last reduction. It does from this degree on,
 * given this many rows and no fewer than the degree. */
#define CARRYLESS_DEGREE 64
#define CARRYLESS_ROWS 512

/* Every step of a long division applies the same degree x STEP matrix, so a cyclic code of any length
 * needs only this much. */
struct ecc_divider {
    const ecc_path *path;
    reducer *reducer; /* NULL where tables do all the work */
    uint16_t picks[]; /* for each row of the remainder, an offset in bytes into each table */
};

ecc_divider *ecc_divider_new(const ecc_path *path, const uint8_t *coefficients, size_t degree)
{
    ecc_divider *divider = malloc(sizeof *divider + degree * TABLES * sizeof(uint16_t));
    uint8_t *power = calloc(degree + 1, 1); /* x^(degree + STEP - 1 - row) mod the polynomial */
    bool carryless = path->carryless && degree >= CARRYLESS_DEGREE;
    reducer *reducer = carryless ? reducer_new(path->carryless, coefficients, degree) : NULL;
    if (!divider || !power || (carryless && !reducer)) {
        free(reducer);
        free(divider);
        free(power);
        return NULL;
    }
    divider->path = path;
    divider->reducer = reducer;
    for (size_t i = 0; i < degree * TABLES; i++)
        divider->picks[i] = (uint16_t)((i % TABLES * BLOCK) << TABLE_BITS);
    power[0] = 1;
    for (size_t row = STEP; row--;) {
        uint8_t carry = power[0];
        for (size_t i = 0; i < degree; i++) {
            power[i] = power[i + 1] ^ (carry & coefficients[i]);
            divider->picks[i * TABLES + row / TABLE_BITS] |=
                (uint16_t)((power[i] * BLOCK) << row % TABLE_BITS);
        }
    }
    free(power);
    return divider;
}

void ecc_divider_free(ecc_divider *divider)
{
    free(divider->reducer);
    free(divider);
}

bool ecc_divider_times(const ecc_divider *divider, ecc_rows in, ecc_rows out)
{
    if (divider->reducer && in.count >= MAX(out.count, CARRYLESS_ROWS))
        return reducer_times(divider->reducer, in, out);
    size_t size = (out.count + 2 * STEP) * BLOCK;
    uint8_t *incoming = allocate(size);
    if (!incoming) return false;
    uint8_t *remainder = incoming + STEP * BLOCK;
    for (size_t at = 0; at < in.width; at += BLOCK) {
        size_t width = MIN(BLOCK, in.width - at);
        memset(incoming, 0, size);
        /* Leading zeros make the rows a whole number of steps. */
        for (size_t i = 0, slot = (STEP - in.count % STEP) % STEP; i < in.count; i++) {
            const uint8_t *upcoming = row_at(in, MIN(i + STEP, in.count - 1)) + at;
            __builtin_prefetch(upcoming, 0, 2);
            __builtin_prefetch(upcoming + width - 1, 0, 2);
            copy_block(incoming + slot * BLOCK, row_at(in, i) + at, width);
            if (++slot < STEP) continue;
            divider->path->binary->divide(remainder, out.count, incoming, divider->picks);
            slot = 0;
        }
        for (size_t i = 0; i < out.count; i++) copy_block(row_at(out, i) + at, remainder + i * BLOCK, width);
    }
    free(incoming);
    return true;
}

bool ecc_eliminate(const ecc_path *path, ecc_rows rows, size_t unknowns)
{
    for (size_t pivot = 0; pivot < unknowns; pivot++) {
        size_t found = pivot;
        while (found < rows.count && !(row_at(rows, found)[pivot / 8] >> pivot % 8 & 1)) found++;
        if (found == rows.count) return false;
        if (found != pivot) {
            const uint8_t *both[] = {row_at(rows, pivot), row_at(rows, found)};
            path->binary->xor_rows(row_at(rows, pivot), both, 2, rows.width);
        }
        path->binary->clear_column(rows, pivot, pivot / 8 / BLOCK * BLOCK);
    }
    return true;
}
