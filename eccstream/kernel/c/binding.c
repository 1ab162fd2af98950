/* The module, and its functions for codes. */
#include "binding.h"

/* A prepared object, and the numbers of rows that it takes and gives. */
typedef struct {
    enum { MATRIX, NETWORK, CHECKS, DIVIDER, RS, BCH, WIDE } kind;
    void *object;
    size_t inputs, outputs;
} handle;

static const char CAPSULE[] = "eccstream.kernel";

static void free_object(const handle *h)
{
    if (h->kind == RS)
        ecc_rs_free(h->object);
    else if (h->kind == BCH)
        ecc_bch_free(h->object);
    else if (h->kind == DIVIDER)
        ecc_divider_free(h->object);
    else if (h->kind == WIDE)
        ecc_wide_free(h->object);
    else
        free(h->object);
}

static void free_capsule(PyObject *capsule)
{
    handle *h = PyCapsule_GetPointer(capsule, CAPSULE);
    free_object(h);
    free(h);
}

static PyObject *to_capsule(handle h)
{
    if (!h.object) return PyErr_NoMemory();
    handle *copy = malloc(sizeof h);
    PyObject *capsule =
        copy ? PyCapsule_New(memcpy(copy, &h, sizeof h), CAPSULE, free_capsule) : PyErr_NoMemory();
    if (!capsule) {
        free_object(&h);
        free(copy);
    }
    return capsule;
}

static int to_handle(PyObject *capsule, void *result)
{
    return (*(handle **)result = PyCapsule_GetPointer(capsule, CAPSULE)) != NULL;
}

static PyObject *paths(PyObject *module, PyObject *unused)
{
    PyObject *names = PyList_New(0);
    for (size_t i = 0; names && ecc_path_at(i); i++) {
        PyObject *name = PyUnicode_FromString(ecc_path_name(ecc_path_at(i)));
        if (!name || PyList_Append(names, name)) Py_CLEAR(names);
        Py_XDECREF(name);
    }
    return names;
}

static PyObject *wide_add(PyObject *module, PyObject *args)
{
    const ecc_path *path;
    PyObject *a, *b, *c;
    if (!PyArg_ParseTuple(args, "O&OOO", to_path, &path, &a, &b, &c)) return NULL;
    buffers held = {0};
    ecc_rows in = hold_rows(&held, b, 0, ANY, ANY), factors = hold_rows(&held, a, 0, ANY, 2 * in.count);
    ecc_rows out = hold_rows(&held, c, PyBUF_WRITABLE, factors.count, in.width);
    require(&held, in.width % 2 == 0, "rows must be whole words");
    if (held.bad) return release(&held, NULL);
    bool done;
    WITHOUT_GIL(done = ecc_wide_add(path, factors, in, out));
    return release(&held, none_unless_out_of_memory(done));
}

static PyObject *wide(PyObject *module, PyObject *args)
{
    const ecc_path *path;
    int n, most;
    if (!PyArg_ParseTuple(args, "O&ii", to_path, &path, &n, &most)) return NULL;
    if (n < 1 || n > 65535 || most < 0 || most > 32767)
        return PyErr_Format(PyExc_ValueError, "no locator has n=%d and most=%d", n, most);
    handle h = {WIDE, NULL, 2 * (size_t)most + 1, (size_t)most};
    WITHOUT_GIL(h.object = ecc_wide_new(path, (size_t)n, (size_t)most));
    return to_capsule(h);
}

static PyObject *wide_locate(PyObject *module, PyObject *args)
{
    handle *h;
    PyObject *a, *b, *c;
    if (!PyArg_ParseTuple(args, "O&OOO", to_handle, &h, &a, &b, &c)) return NULL;
    buffers held = {0};
    require(&held, h->kind == WIDE, "not a locator");
    ecc_rows syndromes = hold_rows(&held, a, 0, ANY, ANY);
    require(&held, syndromes.count <= h->inputs, "too many syndromes");
    size_t columns = syndromes.width / 2, places = columns * (syndromes.count / 2);
    int32_t *counts = hold_array(&held, b, PyBUF_WRITABLE, sizeof *counts, &columns);
    uint32_t *errors = hold_array(&held, c, PyBUF_WRITABLE, sizeof *errors, &places);
    if (held.bad) return release(&held, NULL);
    bool done;
    WITHOUT_GIL(done = ecc_wide_locate(h->object, syndromes, counts, errors));
    return release(&held, none_unless_out_of_memory(done));
}

static PyObject *matrix(PyObject *module, PyObject *args)
{
    const ecc_path *path;
    PyObject *a;
    if (!PyArg_ParseTuple(args, "O&O", to_path, &path, &a)) return NULL;
    buffers held = {0};
    ecc_rows rows = hold_rows(&held, a, 0, ANY, ANY);
    require(&held, rows.count <= 65536 && rows.width <= 65536, "the matrix is too large");
    if (held.bad) return release(&held, NULL);
    return release(&held, to_capsule((handle){MATRIX, ecc_matrix_new(path, rows), rows.width, rows.count}));
}

static PyObject *network(PyObject *module, PyObject *args)
{
    const ecc_path *path;
    int inputs;
    PyObject *a, *b;
    if (!PyArg_ParseTuple(args, "O&iOO", to_path, &path, &inputs, &a, &b)) return NULL;
    buffers held = {0};
    size_t bounds = ANY, edges = ANY;
    const uint32_t *starts = hold_array(&held, a, 0, 4, &bounds),
                   *sources = hold_array(&held, b, 0, 4, &edges);
    require(&held, inputs >= 0, "inputs must not be negative");
    require(&held, !held.bad && bounds && !starts[0] && starts[bounds - 1] == edges,
            "starts must span the sources");
    if (held.bad) return release(&held, NULL);
    uint8_t *uses = calloc((size_t)inputs + 1, 1);
    if (!uses) return release(&held, PyErr_NoMemory());
    handle h = {CHECKS, NULL, (size_t)inputs, bounds - 1};
    for (size_t output = 0; output < h.outputs; output++) {
        require(&held, starts[output] <= starts[output + 1] && starts[output + 1] <= edges,
                "starts must not fall");
        for (size_t i = starts[output]; !held.bad && i < starts[output + 1]; i++) {
            require(&held, sources[i] < h.inputs + output, "a source must be an input or an earlier output");
            if (sources[i] >= h.inputs || ++uses[sources[i]] > MAX_CHECKS_PER_BIT) h.kind = NETWORK;
        }
    }
    free(uses);
    if (held.bad) return release(&held, NULL);
    h.object = ecc_network_new(path, h.inputs, h.outputs, starts, sources);
    return release(&held, to_capsule(h));
}

static PyObject *divider(PyObject *module, PyObject *args)
{
    const ecc_path *path;
    const uint8_t *coefficients;
    Py_ssize_t length;
    if (!PyArg_ParseTuple(args, "O&y#", to_path, &path, &coefficients, &length)) return NULL;
    size_t degree = (size_t)length;
    return to_capsule((handle){DIVIDER, ecc_divider_new(path, coefficients, degree), ANY, degree});
}

static PyObject *times(PyObject *module, PyObject *args)
{
    handle *h;
    PyObject *a, *b;
    if (!PyArg_ParseTuple(args, "O&OO", to_handle, &h, &a, &b)) return NULL;
    buffers held = {0};
    require(&held, h->kind != RS && h->kind != BCH && h->kind != WIDE, "not a linear map");
    ecc_rows in = hold_rows(&held, a, 0, h->inputs, ANY);
    ecc_rows out = hold_rows(&held, b, PyBUF_WRITABLE, h->outputs, in.width);
    if (held.bad) return release(&held, NULL);
    bool done;
    WITHOUT_GIL(done = h->kind == MATRIX    ? ecc_matrix_times(h->object, in, out)
                       : h->kind == DIVIDER ? ecc_divider_times(h->object, in, out)
                                            : ecc_network_times(h->object, in, out));
    return release(&held, none_unless_out_of_memory(done));
}

static PyObject *eliminate(PyObject *module, PyObject *args)
{
    const ecc_path *path;
    PyObject *a;
    Py_ssize_t unknowns;
    if (!PyArg_ParseTuple(args, "O&On", to_path, &path, &a, &unknowns)) return NULL;
    buffers held = {0};
    ecc_rows rows = hold_rows(&held, a, PyBUF_WRITABLE, ANY, ANY);
    require(&held, rows.width % 64 == 0, "the width must be a multiple of 64");
    require(&held, (size_t)unknowns <= 8 * rows.width, "the unknowns must fit in a row");
    if (held.bad) return release(&held, NULL);
    bool solved;
    WITHOUT_GIL(solved = ecc_eliminate(path, rows, (size_t)unknowns));
    return release(&held, PyBool_FromLong(solved));
}

static PyObject *rs(PyObject *module, PyObject *args)
{
    const ecc_path *path;
    int n, k;
    if (!PyArg_ParseTuple(args, "O&ii", to_path, &path, &n, &k)) return NULL;
    if (k < 1 || n <= k || n > 255) return PyErr_Format(PyExc_ValueError, "no code has n=%d and k=%d", n, k);
    return to_capsule((handle){RS, ecc_rs_new(path, (size_t)n, (size_t)k), (size_t)n, (size_t)(n - k)});
}

static PyObject *rs_encode(PyObject *module, PyObject *args)
{
    handle *h;
    PyObject *a, *b;
    if (!PyArg_ParseTuple(args, "O&OO", to_handle, &h, &a, &b)) return NULL;
    buffers held = {0};
    require(&held, h->kind == RS, "not a Reed-Solomon code");
    ecc_rows data = hold_rows(&held, a, 0, h->inputs - h->outputs, ANY);
    ecc_rows parity = hold_rows(&held, b, PyBUF_WRITABLE, h->outputs, data.width);
    if (held.bad) return release(&held, NULL);
    bool done;
    WITHOUT_GIL(done = ecc_rs_encode(h->object, data, parity));
    return release(&held, none_unless_out_of_memory(done));
}

static PyObject *rs_corrections(PyObject *module, PyObject *args)
{
    handle *h;
    PyObject *a, *b, *c, *d, *e;
    if (!PyArg_ParseTuple(args, "O&OOOOO", to_handle, &h, &a, &b, &c, &d, &e)) return NULL;
    buffers held = {0};
    require(&held, h->kind == RS, "not a Reed-Solomon code");
    ecc_rows shards = hold_rows(&held, a, 0, h->inputs, ANY);
    require(&held, shards.width <= UINT32_MAX, "too many columns");
    size_t room = shards.width * (h->outputs / 2);
    uint8_t *failed = hold_array(&held, b, PyBUF_WRITABLE, 1, &shards.width);
    ecc_corrections found;
    found.rows = hold_array(&held, c, PyBUF_WRITABLE, 1, &room);
    found.columns = hold_array(&held, d, PyBUF_WRITABLE, sizeof *found.columns, &room);
    found.differences = hold_array(&held, e, PyBUF_WRITABLE, 1, &room);
    if (held.bad) return release(&held, NULL);
    bool done;
    WITHOUT_GIL(done = ecc_rs_corrections(h->object, shards, failed, &found));
    return release(&held, done ? PyLong_FromSize_t(found.count) : PyErr_NoMemory());
}

static PyObject *bch(PyObject *module, PyObject *args)
{
    const ecc_path *path;
    int polynomial, n, degree, t;
    if (!PyArg_ParseTuple(args, "O&iiii", to_path, &path, &polynomial, &n, &degree, &t)) return NULL;
    if (!ecc_is_primitive((uint32_t)polynomial) || t < 1 || t > degree / 2 || degree >= n ||
        n >> (31 - __builtin_clz((unsigned)polynomial)))
        return PyErr_Format(PyExc_ValueError, "no code has the field %d, n=%d and t=%d", polynomial, n, t);
    handle h = {BCH, NULL, (size_t)n, (size_t)degree};
    WITHOUT_GIL(h.object = ecc_bch_new(path, (uint32_t)polynomial, (size_t)n, (size_t)degree, (size_t)t));
    return to_capsule(h);
}

static PyObject *decode(PyObject *module, PyObject *args)
{
    handle *h;
    PyObject *a, *b, *c = Py_None;
    const uint8_t *erased; /* immutable, so what is checked here stays true without the GIL */
    Py_ssize_t flags;
    if (!PyArg_ParseTuple(args, "O&Oy#O|O", to_handle, &h, &a, &erased, &flags, &b, &c)) return NULL;
    buffers held = {0};
    require(&held, h->kind == RS || h->kind == BCH || h->kind == CHECKS, "not a decoder");
    ecc_rows shards = hold_rows(&held, a, PyBUF_WRITABLE, h->inputs, ANY), checks = {0};
    uint8_t *failed = hold_array(&held, b, PyBUF_WRITABLE, 1, &shards.width);
    if (h->kind == BCH) checks = hold_rows(&held, c, 0, h->outputs, shards.width);
    size_t erasures = 0;
    for (Py_ssize_t i = 0; i < flags; i++) erasures += erased[i] != 0;
    require(&held, (size_t)flags == h->inputs, "erased must have a flag for each row");
    require(&held, erasures <= h->outputs, "more erasures than checks");
    if (held.bad) return release(&held, NULL);
    bool done;
    WITHOUT_GIL(done = h->kind == RS    ? ecc_rs_decode(h->object, shards, erased, failed)
                       : h->kind == BCH ? ecc_bch_correct(h->object, shards, checks, erased, failed)
                                        : ecc_propagate(h->object, shards, erased, failed));
    return release(&held, none_unless_out_of_memory(done));
}

static PyMethodDef methods[] = {
    {"paths", paths, METH_NOARGS, NULL},
    METHOD(wide_add),
    METHOD(wide),
    METHOD(wide_locate),
    METHOD(matrix),
    METHOD(network),
    METHOD(divider),
    METHOD(times),
    METHOD(eliminate),
    METHOD(rs),
    METHOD(rs_encode),
    METHOD(rs_corrections),
    METHOD(bch),
    METHOD(decode),
    {0},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "eccstream.kernel._native", .m_size = -1,
                                 .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void)
{
    ecc_init();
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddFunctions(module, bytes_methods) || PyModule_AddFunctions(module, read_methods)))
        Py_CLEAR(module);
    return module;
}
