/* The functions that read files. Where the system lacks their calls, the module lacks them. */
#include "binding.h"

#ifdef ECC_READS
static const char CAPSULE[] = "eccstream.kernel.folder";

static void free_folder(ecc_folder *folder)
{
    free(folder->members);
    free(folder->names);
    free(folder);
}

static void free_capsule(PyObject *capsule) { free_folder(PyCapsule_GetPointer(capsule, CAPSULE)); }

static PyObject *folder(PyObject *module, PyObject *args)
{
    PyObject *a, *b, *capsule = NULL;
    long long size;
    if (!PyArg_ParseTuple(args, "OOL", &a, &b, &size)) return NULL;
    ecc_folder *f = calloc(1, sizeof *f);
    if (!f) return PyErr_NoMemory();
    buffers held = {0};
    size_t length = 0;
    f->size = size;
    f->members = copy_array(&held, a, sizeof *f->members, &f->count);
    f->names = copy_array(&held, b, 1, &length);
    require(&held, size >= 0 && length && !f->names[length - 1], "the names must end in a zero");
    int64_t end = 0;
    for (const ecc_member *one = f->members; !held.bad && one < f->members + f->count; one++) {
        require(&held, one->offset >= end && one->size > 0 && one->size <= INT64_MAX - one->offset,
                "members must be in order, and not overlap");
        require(&held, one->skip >= 0 && one->skip <= INT64_MAX - MAX(one->size, 0), "a skip is out of range");
        require(&held, one->name < (int64_t)length, "a name must lie among the names");
        if (!held.bad) end = one->offset + one->size;
    }
    if (!held.bad) capsule = PyCapsule_New(f, CAPSULE, free_capsule);
    if (!capsule) free_folder(f);
    return release(&held, capsule);
}

/* Reads of the folder; or, without one, of the file of that size; or, without a size, writes to it. */
static PyObject *run_batch(const ecc_folder *from, int fd, int64_t size, PyObject *a, PyObject *b)
{
    buffers held = {0};
    size_t count = 0;
    ecc_read *reads = copy_array(&held, a, sizeof *reads, &count);
    Py_buffer *out = hold(&held, b, size < 0 ? PyBUF_SIMPLE : PyBUF_WRITABLE);
    for (size_t i = 0; !held.bad && i < count; i++)
        require(&held, lies_within(reads[i].at, reads[i].size, out), "a read must lie in the buffer");
    PyObject *flags = held.bad ? NULL : PyBytes_FromStringAndSize(NULL, (Py_ssize_t)count);
    if (flags) {
        uint8_t *left = (uint8_t *)PyBytes_AsString(flags);
        WITHOUT_GIL(from       ? ecc_read_folder(from, reads, count, out->buf, left)
                    : size < 0 ? ecc_write_file(fd, reads, count, out->buf, left)
                               : ecc_read_file(fd, size, reads, count, out->buf, left));
    }
    free(reads);
    return release(&held, flags);
}

static PyObject *read_file(PyObject *module, PyObject *args)
{
    int fd;
    long long size;
    PyObject *a, *b;
    return PyArg_ParseTuple(args, "iLOO", &fd, &size, &a, &b) ? run_batch(NULL, fd, MAX(size, 0), a, b) : NULL;
}

static PyObject *write_file(PyObject *module, PyObject *args)
{
    int fd;
    PyObject *a, *b;
    return PyArg_ParseTuple(args, "iOO", &fd, &a, &b) ? run_batch(NULL, fd, -1, a, b) : NULL;
}

static PyObject *read_folder(PyObject *module, PyObject *args)
{
    PyObject *capsule, *a, *b;
    if (!PyArg_ParseTuple(args, "OOO", &capsule, &a, &b)) return NULL;
    const ecc_folder *from = PyCapsule_GetPointer(capsule, CAPSULE);
    return from ? run_batch(from, -1, 0, a, b) : NULL;
}

static PyObject *list_folders(PyObject *module, PyObject *args)
{
    const char *root;
    PyObject *a, *result = NULL;
    if (!PyArg_ParseTuple(args, "yO", &root, &a)) return NULL;
    buffers held = {0};
    size_t length = 0, count = 0;
    char *folders = copy_array(&held, a, 1, &length);
    for (size_t i = 0; !held.bad && i < length; i++) count += !folders[i];
    PyObject *flags = held.bad ? NULL : PyBytes_FromStringAndSize(NULL, (Py_ssize_t)count);
    if (flags) {
        uint8_t *left = (uint8_t *)PyBytes_AsString(flags);
        ecc_growing rows = {0}, paths = {0};
        WITHOUT_GIL(ecc_list_folders(root, folders, count, &rows, &paths, left));
        result = Py_BuildValue("y#y#N", rows.data ? rows.data : "", (Py_ssize_t)rows.size,
                               paths.data ? paths.data : "", (Py_ssize_t)paths.size, flags);
        free(rows.data);
        free(paths.data);
    }
    free(folders);
    return release(&held, result);
}

PyMethodDef read_methods[] = {METHOD(folder),      METHOD(read_file),    METHOD(write_file),
                              METHOD(read_folder), METHOD(list_folders), {0}};
#else
PyMethodDef read_methods[] = {{0}};
#endif
