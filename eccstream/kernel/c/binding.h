/* What the binding files share. Only they know Python. They check every buffer, and drop the GIL around the work. */
#ifndef ECC_BINDING_H
#define ECC_BINDING_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

#define ANY SIZE_MAX
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* The buffers that one call holds. After a failure every further request is refused, so a function can make
 * all of them and test once. */
typedef struct {
    Py_buffer views[7];
    int count;
    bool bad;
} buffers;

static inline void require(buffers *held, bool condition, const char *rule)
{
    if (held->bad || condition) return;
    PyErr_SetString(PyExc_ValueError, rule);
    held->bad = true;
}

static inline Py_buffer *hold(buffers *held, PyObject *object, int flags)
{
    if (!held->bad && PyObject_GetBuffer(object, &held->views[held->count], flags) == 0)
        return &held->views[held->count++];
    held->bad = true;
    return NULL;
}

static inline ecc_rows hold_rows(buffers *held, PyObject *object, int flags, size_t count, size_t width)
{
    ecc_rows rows = {0};
    Py_buffer *view = hold(held, object, PyBUF_STRIDES | flags);
    require(held, view && view->ndim == 2 && view->itemsize == 1, "rows must be a matrix of bytes");
    if (held->bad) return rows;
    rows = (ecc_rows){view->buf, view->strides[0], (size_t)view->shape[0], (size_t)view->shape[1]};
    require(held, view->strides[1] == 1 || rows.width < 2 || !rows.count, "each row must be contiguous");
    require(held, count == ANY || rows.count == count, "wrong number of rows");
    require(held, width == ANY || rows.width == width, "wrong number of columns");
    return rows;
}

/* A contiguous array of *count items, or of any number, which is then stored there. */
static inline void *hold_array(buffers *held, PyObject *object, int flags, size_t item_size, size_t *count)
{
    Py_buffer *view = hold(held, object, PyBUF_SIMPLE | flags);
    if (!view) return NULL;
    if (*count == ANY) *count = (size_t)view->len / item_size;
    require(held, (size_t)view->len == *count * item_size, "an array has the wrong length");
    require(held, !view->len || (uintptr_t)view->buf % item_size == 0, "an array is misaligned");
    return view->buf;
}

/* The same, copied for free(): what is checked of a copy stays true without the GIL. */
static inline void *copy_array(buffers *held, PyObject *object, size_t item_size, size_t *count)
{
    Py_buffer *view = hold(held, object, PyBUF_SIMPLE);
    require(held, view && (size_t)view->len % item_size == 0, "an array has the wrong length");
    if (held->bad) return NULL;
    *count = (size_t)view->len / item_size;
    void *copy = malloc((size_t)view->len + 1);
    if (copy) return memcpy(copy, view->buf, (size_t)view->len);
    held->bad = true;
    return PyErr_NoMemory();
}

static inline bool lies_within(int64_t start, int64_t size, const Py_buffer *view)
{
    return start >= 0 && size >= 0 && size <= view->len && start <= view->len - size;
}

static inline PyObject *release(buffers *held, PyObject *result)
{
    while (held->count) PyBuffer_Release(&held->views[--held->count]);
    return result;
}

static inline PyObject *none_unless_out_of_memory(bool done) { return done ? Py_NewRef(Py_None) : PyErr_NoMemory(); }

#define WITHOUT_GIL(statement) \
    do {                       \
        Py_BEGIN_ALLOW_THREADS \
        statement;             \
        Py_END_ALLOW_THREADS   \
    } while (0)

static inline int to_path(PyObject *name, void *result)
{
    const char *text = PyUnicode_AsUTF8AndSize(name, NULL);
    const ecc_path **path = result;
    if (!text) return 0;
    for (size_t i = 0; (*path = ecc_path_at(i)); i++)
        if (!strcmp(text, ecc_path_name(*path))) return 1;
    PyErr_Format(PyExc_ValueError, "no path named %R on this machine", name);
    return 0;
}

#define METHOD(name)                    \
    {                                   \
#name, name, METH_VARARGS, NULL \
    }

extern PyMethodDef bytes_methods[], read_methods[];

#endif
