/* BLAKE3 of many messages, or subtrees of messages, at once: all their chunks, then their parents by levels. */
#include "paths.h"

/* Nodes wait here until there are enough to fill the lanes. */
typedef struct {
    const ecc_path *path;
    size_t count;
    blake3_node nodes[64];
} queue;

static void flush(queue *waiting)
{
    waiting->path->binary->blake3(waiting->nodes, waiting->count);
    waiting->count = 0;
}

INLINE void add(queue *waiting, blake3_node node)
{
    waiting->nodes[waiting->count++] = node;
    if (waiting->count == sizeof waiting->nodes / sizeof node) flush(waiting);
}

static size_t chunks_in(const ecc_subtree *tree) { return tree->size ? (size_t)(tree->size - 1) / BLAKE3_CHUNK + 1 : 1; }

/* The flag for a node, given how many its level has. */
static uint32_t root_flag(const ecc_subtree *tree, size_t nodes) { return nodes == 1 && tree->first_chunk < 0 ? ROOT : 0; }

static void hash_chunks(queue *waiting, const uint8_t *data, const ecc_subtree *tree, uint8_t *level, ecc_cells *cells)
{
    uint64_t first = (uint64_t)MAX(tree->first_chunk, 0);
    size_t chunks = chunks_in(tree), whole = (size_t)tree->size / BLAKE3_CHUNK;
    size_t i = waiting->path->binary->blake3_chunks(data + tree->start, whole, first, level, cells);
    for (size_t at = i * BLAKE3_CHUNK; i < chunks; i++, at += BLAKE3_CHUNK)
        add(waiting, (blake3_node){data + tree->start + at, level + 32 * i, first + i,
                                   (uint32_t)MIN((size_t)tree->size - at, BLAKE3_CHUNK), CHUNK_START,
                                   CHUNK_END | root_flag(tree, chunks)});
}

/* An odd node at the end moves up as it is. That makes each left subtree full, as BLAKE3 wants it. */
static void hash_pairs(queue *waiting, const ecc_subtree *tree, const uint8_t *below, size_t nodes, uint8_t *level)
{
    for (size_t i = waiting->path->binary->blake3_parents(below, nodes / 2, level); i < nodes / 2; i++)
        add(waiting, (blake3_node){below + 64 * i, level + 32 * i, 0, 64, PARENT, root_flag(tree, (nodes + 1) / 2)});
    if (nodes % 2) memcpy(level + nodes / 2 * 32, below + (nodes - 1) * 32, 32);
}

bool ecc_blake3(const ecc_path *path, const uint8_t *data, const ecc_subtree *trees, size_t count, uint8_t *values,
                ecc_cells cells)
{
    size_t room = 0, most = 1;
    for (size_t i = 0; i < count; i++) room += 32 * chunks_in(trees + i), most = MAX(most, chunks_in(trees + i));
    uint8_t *levels = allocate(2 * room);
    if (!levels) return false;
    queue waiting = {.path = path};
    for (size_t height = 0; (most - 1) << 1 >> height || !height; height++) {
        uint8_t *level = levels + height % 2 * room, *below = levels + (height + 1) % 2 * room;
        for (size_t i = 0, at = 0; i < count; at += 32 * chunks_in(trees + i++)) {
            size_t others = chunks_in(trees + i) - 1;
            uint8_t *out = others >> height ? level + at : values + 32 * i;
            if (!height)
                hash_chunks(&waiting, data, trees + i, out, &cells);
            else if (others >> (height - 1))
                hash_pairs(&waiting, trees + i, below + at, (others >> (height - 1)) + 1, out);
        }
        flush(&waiting);
    }
    free(levels);
    ecc_cell_crcs(path, cells.data, cells.count, cells.crcs);
    return true;
}

void ecc_blake3_parent(const ecc_path *path, const uint8_t *children, bool root, uint8_t *value)
{
    path->binary->blake3(&(blake3_node){children, value, 0, 64, PARENT, root ? ROOT : 0}, 1);
}
