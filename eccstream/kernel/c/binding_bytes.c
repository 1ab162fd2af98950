/* The functions for plain bytes: checksums, digests, searches and copies. */
#include "binding.h"

static PyObject *crc32c(PyObject *module, PyObject *args)
{
    const ecc_path *path;
    buffers held = {.count = 1};
    Py_buffer *data = held.views;
    if (!PyArg_ParseTuple(args, "O&y*", to_path, &path, data)) return NULL;
    uint32_t crc;
    /* Taking the GIL back can cost far more than a short buffer does. */
    if (data->len <= 4 * CELL)
        crc = ecc_crc32c(path, data->buf, (size_t)data->len);
    else
        WITHOUT_GIL(crc = ecc_crc32c(path, data->buf, (size_t)data->len));
    return release(&held, PyLong_FromUnsignedLong(crc));
}

static PyObject *find_word(PyObject *module, PyObject *args)
{
    buffers held = {.count = 2};
    Py_buffer *data = held.views, *word = held.views + 1;
    if (!PyArg_ParseTuple(args, "y*y*", data, word)) return NULL;
    require(&held, word->len == 8, "the word must be eight bytes");
    if (held.bad) return release(&held, NULL);
    size_t offset;
    WITHOUT_GIL(offset = ecc_find_word(data->buf, (size_t)data->len, word->buf));
    return release(&held, PyLong_FromSize_t(offset));
}

static PyObject *find_changes(PyObject *module, PyObject *args)
{
    buffers held = {.count = 2};
    Py_buffer *old = held.views, *new = held.views + 1;
    Py_ssize_t room;
    if (!PyArg_ParseTuple(args, "y*y*n", old, new, &room)) return NULL;
    require(&held, old->len == new->len && old->len <= 1 << 24, "the buffers must be alike, and at most 16 MiB");
    require(&held, room >= 0 && room <= old->len, "the room must be from 0 to their length");
    if (held.bad) return release(&held, NULL);
    uint8_t *entries = malloc(4 * (size_t)room + 1);
    if (!entries) return release(&held, PyErr_NoMemory());
    size_t count;
    WITHOUT_GIL(count = ecc_find_changes(old->buf, new->buf, (size_t)old->len, entries, (size_t)room));
    PyObject *found = count > (size_t)room ? Py_NewRef(Py_None)
                                           : PyBytes_FromStringAndSize((char *)entries, (Py_ssize_t)(4 * count));
    free(entries);
    return release(&held, found);
}

static PyObject *put_changes(PyObject *module, PyObject *args)
{
    buffers held = {.count = 2};
    Py_buffer *out = held.views, *entries = held.views + 1;
    long long first;
    if (!PyArg_ParseTuple(args, "w*y*L", out, entries, &first)) return NULL;
    require(&held, entries->len % 4 == 0, "entries are four bytes each");
    if (!held.bad) ecc_put_changes(out->buf, (size_t)out->len, entries->buf, (size_t)entries->len / 4, first);
    return release(&held, held.bad ? NULL : Py_NewRef(Py_None));
}

static PyObject *copy_many(PyObject *module, PyObject *args)
{
    buffers held = {.count = 2};
    Py_buffer *from = held.views, *to = held.views + 1;
    PyObject *a;
    if (!PyArg_ParseTuple(args, "y*Ow*", from, &a, to)) return NULL;
    size_t count = 0;
    ecc_read *copies = copy_array(&held, a, sizeof *copies, &count);
    for (const ecc_read *one = copies; !held.bad && one < copies + count; one++)
        require(&held, lies_within(one->offset, one->size, from) && lies_within(one->at, one->size, to),
                "a copy must lie in both buffers");
    if (!held.bad)
        WITHOUT_GIL(for (const ecc_read *one = copies; one < copies + count; one++)
                        memmove((char *)to->buf + one->at, (char *)from->buf + one->offset, (size_t)one->size));
    free(copies);
    return release(&held, held.bad ? NULL : Py_NewRef(Py_None));
}

static PyObject *cell_crcs(PyObject *module, PyObject *args)
{
    const ecc_path *path;
    buffers held = {.count = 1};
    Py_buffer *data = held.views;
    if (!PyArg_ParseTuple(args, "O&y*", to_path, &path, data)) return NULL;
    require(&held, data->len % CELL == 0, "the buffer must be whole cells");
    PyObject *crcs = held.bad ? NULL : PyBytes_FromStringAndSize(NULL, data->len / CELL * 4);
    if (crcs) {
        uint8_t *out = (uint8_t *)PyBytes_AsString(crcs);
        WITHOUT_GIL(ecc_cell_crcs(path, data->buf, (size_t)data->len / CELL, out));
    }
    return release(&held, crcs);
}

static PyObject *remainders(PyObject *module, PyObject *args)
{
    const ecc_path *path;
    PyObject *a, *b;
    if (!PyArg_ParseTuple(args, "O&OO", to_path, &path, &a, &b)) return NULL;
    buffers held = {0};
    ecc_rows rows = hold_rows(&held, a, 0, ANY, ANY);
    uint32_t *out = hold_array(&held, b, PyBUF_WRITABLE, sizeof *out, &rows.count);
    if (held.bad) return release(&held, NULL);
    WITHOUT_GIL(ecc_remainders(path, rows, out));
    return release(&held, Py_NewRef(Py_None));
}

static PyObject *join_remainders(PyObject *module, PyObject *args)
{
    PyObject *a;
    unsigned long long pitch, after;
    if (!PyArg_ParseTuple(args, "OKK", &a, &pitch, &after)) return NULL;
    buffers held = {0};
    size_t count = ANY;
    const uint32_t *each = hold_array(&held, a, 0, sizeof *each, &count);
    return release(&held, held.bad ? NULL : PyLong_FromUnsignedLong(ecc_join_remainders(each, count, pitch, after)));
}

static PyObject *roll(PyObject *module, PyObject *args)
{
    const ecc_path *path;
    PyObject *a, *b, *c, *d, *e, *f, *g;
    ecc_roll r = {.steps = ANY, .sieve_size = ANY};
    if (!PyArg_ParseTuple(args, "O&IOOOOOOO", to_path, &path, &r.crc, &a, &b, &c, &d, &e, &f, &g)) return NULL;
    buffers held = {0};
    size_t bytes = 256, hits;
    if (a != Py_None) r.entering_table = hold_array(&held, a, 0, sizeof(uint32_t), &bytes);
    r.leaving_table = hold_array(&held, b, 0, sizeof(uint32_t), &bytes);
    r.entering = hold_array(&held, c, 0, 1, &r.steps);
    r.leaving = hold_array(&held, d, 0, 1, &r.steps);
    r.sieve = hold_array(&held, e, 0, 1, &r.sieve_size);
    int64_t *offsets = hold_array(&held, f, PyBUF_WRITABLE, sizeof *offsets, &r.steps);
    uint32_t *crcs = hold_array(&held, g, PyBUF_WRITABLE, sizeof *crcs, &r.steps);
    require(&held, r.sieve_size && !(r.sieve_size & (r.sieve_size - 1)),
            "the sieve's length must be a power of two");
    if (held.bad) return release(&held, NULL);
    WITHOUT_GIL(hits = ecc_roll_on(path, &r, offsets, crcs));
    return release(&held, Py_BuildValue("nI", (Py_ssize_t)hits, r.crc));
}

static PyObject *md5(PyObject *module, PyObject *args)
{
    const ecc_path *path;
    PyObject *a, *b;
    unsigned long long before;
    int last;
    if (!PyArg_ParseTuple(args, "O&OOKp", to_path, &path, &a, &b, &before, &last)) return NULL;
    buffers held = {0};
    ecc_rows rows = hold_rows(&held, b, 0, ANY, ANY);
    size_t size = 16 * rows.count;
    uint8_t *digests = hold_array(&held, a, PyBUF_WRITABLE, 1, &size);
    require(&held, before % 64 == 0 && (last || rows.width % 64 == 0),
            "only the last rows may end inside a block");
    if (held.bad) return release(&held, NULL);
    WITHOUT_GIL(ecc_md5(path, digests, rows, before, last));
    return release(&held, Py_NewRef(Py_None));
}

static PyObject *blake3(PyObject *module, PyObject *args)
{
    const ecc_path *path;
    buffers held = {.count = 1};
    Py_buffer *data = held.views;
    PyObject *a, *b = Py_None;
    if (!PyArg_ParseTuple(args, "O&y*O|O", to_path, &path, data, &a, &b)) return NULL;
    size_t count = ANY, room = (size_t)data->len / CELL * 4;
    ecc_cells cells = {0};
    if (b != Py_None) cells = (ecc_cells){data->buf, room / 4, hold_array(&held, b, PyBUF_WRITABLE, 1, &room)};
    ecc_subtree *trees = copy_array(&held, a, sizeof *trees, &count);
    for (size_t i = 0; !held.bad && i < count; i++)
        require(&held, lies_within(trees[i].start, trees[i].size, data), "a subtree must lie in the buffer");
    PyObject *values = held.bad ? NULL : PyBytes_FromStringAndSize(NULL, (Py_ssize_t)(32 * count));
    if (values) {
        uint8_t *out = (uint8_t *)PyBytes_AsString(values);
        bool done;
        if (data->len <= CELL)
            done = ecc_blake3(path, data->buf, trees, count, out, cells);
        else
            WITHOUT_GIL(done = ecc_blake3(path, data->buf, trees, count, out, cells));
        if (!done) {
            Py_DECREF(values);
            values = PyErr_NoMemory();
        }
    }
    free(trees);
    return release(&held, values);
}

static PyObject *blake3_parent(PyObject *module, PyObject *args)
{
    const ecc_path *path;
    const uint8_t *children;
    Py_ssize_t size;
    int root;
    if (!PyArg_ParseTuple(args, "O&y#p", to_path, &path, &children, &size, &root)) return NULL;
    if (size != 64) return PyErr_Format(PyExc_ValueError, "two children are 64 bytes, not %zd", size);
    uint8_t value[32];
    ecc_blake3_parent(path, children, root, value);
    return PyBytes_FromStringAndSize((const char *)value, sizeof value);
}

PyMethodDef bytes_methods[] = {
    METHOD(crc32c),
    METHOD(find_word),
    METHOD(find_changes),
    METHOD(put_changes),
    METHOD(copy_many),
    METHOD(cell_crcs),
    METHOD(remainders),
    METHOD(join_remainders),
    METHOD(roll),
    METHOD(md5),
    METHOD(blake3),
    METHOD(blake3_parent),
    {0},
};
