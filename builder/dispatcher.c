/* Calls built kernels from Python, on the stable ABI. flcmo_fast/runtime/callers.py packs the plans. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>
#include <string.h>

enum { MOST_WORDS = 256 };                           /* the build checks each kernel against it */
enum { RETURNED = 0, PYTHON_ERROR = -1, RETURNED_NONE = -2 }; /* Numba's statuses; more is a raise */
enum { C_CONTIGUOUS = 0x1, ALIGNED = 0x100 };        /* NumPy's flags */

typedef union { int64_t integer; double number; void *pointer; } word;

/* How NumPy's dtypes and arrays and a ctypes struct begin. */
typedef struct { PyObject_HEAD void *scalar; char kind, letter, order; } dtype;
typedef struct {
    PyObject_HEAD void *data; int ndim; int64_t *shape, *strides; void *base; dtype *dtype; int flags;
} array;
typedef struct { PyObject_HEAD void *data; } record;

typedef struct {
    PyTypeObject *type; /* the argument's exact type, or NULL to check nothing */
    int64_t code, letter, itemsize, ndim;
} parameter;
typedef struct {
    int (*kernel)(void *result, void **exception, word *arguments);
    int64_t count;
    char result[32]; /* codes of the module struct; those of a tuple follow a "(" */
    parameter parameters[];
} plan;

static int fits(const parameter *wanted, PyObject *value) {
    const array *a = (const array *)value;
    if (!wanted->type) return 1;
    if (Py_TYPE(value) != wanted->type) return 0;
    return wanted->code != 'A' ||
           (a->ndim == wanted->ndim && a->dtype->letter == wanted->letter && a->dtype->order != '>' &&
            (a->flags & C_CONTIGUOUS) && (a->flags & ALIGNED));
}

/* Numba's array: owner, parent, size, itemsize, data, shape, strides. */
static word *put_array(const parameter *wanted, const array *a, word *out) {
    int64_t size = 1;
    for (int64_t k = wanted->ndim - 1; k >= 0; k--) {
        out[5 + k].integer = a->shape[k];
        out[5 + wanted->ndim + k].integer = size * wanted->itemsize;
        size *= a->shape[k];
    }
    out[0].pointer = out[1].pointer = NULL;
    out[2].integer = size, out[3].integer = wanted->itemsize, out[4].pointer = a->data;
    return out + 5 + 2 * wanted->ndim;
}

/* Returns where the next argument goes, or NULL after an error. */
static word *put(const parameter *wanted, PyObject *value, word *out) {
    int failed = 0;
    switch (wanted->code) {
    case 'A': return put_array(wanted, (const array *)value, out);
    case 'R': out->pointer = ((record *)value)->data; break;
    case 'O': out->pointer = value; break;
    case 'd': failed = (out->number = PyFloat_AsDouble(value)) == -1; break;
    case 'q': failed = (out->integer = PyLong_AsLongLong(value)) == -1; break;
    default: failed = (out->integer = PyObject_IsTrue(value)) == -1;
    }
    return failed && PyErr_Occurred() ? NULL : out + 1;
}

static PyObject *take(char code, const char *result, size_t *offset) {
    word value = {0};
    size_t size = code == '?' ? 1 : 8;
    *offset = (*offset + size - 1) / size * size;
    memcpy(&value, result + *offset, size);
    *offset += size;
    if (code == 'd') return PyFloat_FromDouble(value.number);
    return code == '?' ? PyBool_FromLong(value.integer & 1) : PyLong_FromLongLong(value.integer);
}

static PyObject *boxed(const char *codes, const char *result) {
    size_t offset = 0;
    if (!codes[0]) return Py_NewRef(Py_None);
    if (codes[0] != '(') return take(codes[0], result, &offset);
    PyObject *tuple = PyTuple_New((Py_ssize_t)strlen(++codes));
    for (Py_ssize_t k = 0; tuple && codes[k]; k++) {
        PyObject *item = take(codes[k], result, &offset);
        if (!item || PyTuple_SetItem(tuple, k, item)) Py_CLEAR(tuple);
    }
    return tuple;
}

static void set_error(int status, void *exception) {
    if (status == PYTHON_ERROR) return;
    PyObject *module = PyImport_ImportModule("flcmo_fast.runtime.callers");
    if (module) Py_XDECREF(PyObject_CallMethod(module, "raise_compiled", "n", (Py_ssize_t)exception));
    Py_XDECREF(module);
}

static PyObject *pass_on(PyObject *function, PyObject *const *args, Py_ssize_t count) {
    PyObject *tuple = PyTuple_New(count), *result;
    if (!tuple) return NULL;
    for (Py_ssize_t k = 0; k < count; k++) PyTuple_SetItem(tuple, k, Py_NewRef(args[k]));
    result = PyObject_CallObject(function, tuple);
    Py_DECREF(tuple);
    return result;
}

/* `self` holds the plan, and the function for arguments that do not fit it. */
static PyObject *call(PyObject *self, PyObject *const *args, Py_ssize_t count) {
    const plan *p = (const plan *)PyBytes_AsString(PyTuple_GetItem(self, 0));
    word words[MOST_WORDS], result[sizeof p->result], *next = words;
    void *exception = NULL;
    int status, fit = count == p->count;
    for (Py_ssize_t k = 0; fit && k < count; k++) fit = fits(&p->parameters[k], args[k]);
    if (!fit) return pass_on(PyTuple_GetItem(self, 1), args, count);
    for (Py_ssize_t k = 0; k < count; k++)
        if (!(next = put(&p->parameters[k], args[k], next))) return NULL;
    Py_BEGIN_ALLOW_THREADS
    status = p->kernel(result, &exception, words);
    Py_END_ALLOW_THREADS
    if (status == RETURNED || status == RETURNED_NONE) return boxed(p->result, (const char *)result);
    set_error(status, exception);
    return NULL;
}

static PyObject *bind(PyObject *module, PyObject *self) {
    static PyMethodDef method = {"kernel", (PyCFunction)(void (*)(void))call, METH_FASTCALL, NULL};
    return PyCFunction_New(&method, self);
}

static PyObject *supports(PyObject *module, PyObject *level) {
    int v3 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
             __builtin_cpu_supports("bmi2");
    int v4 = __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq") &&
             __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512cd");
    if (!PyUnicode_CompareWithASCIIString(level, "x86-64-v3")) return PyBool_FromLong(v3);
    return PyBool_FromLong(v3 && v4 && !PyUnicode_CompareWithASCIIString(level, "x86-64-v4"));
}

/* The kernels call these two; flcmo_fast/runtime/callbacks.py has their compiled form. */
int flcmo_call_python(PyObject *function) {
    PyGILState_STATE gil = PyGILState_Ensure();
    PyObject *result = PyObject_CallNoArgs(function);
    Py_XDECREF(result);
    PyGILState_Release(gil);
    return !result;
}

void flcmo_report(int status, void *exception) {
    PyGILState_STATE gil = PyGILState_Ensure();
    set_error(status, exception);
    PyErr_WriteUnraisable(NULL);
    PyGILState_Release(gil);
}

PyMODINIT_FUNC PyInit_dispatcher(void) {
    static PyMethodDef methods[] = {
        {"bind", bind, METH_O, NULL}, {"supports", supports, METH_O, NULL}, {NULL, NULL, 0, NULL}};
    static PyModuleDef module = {PyModuleDef_HEAD_INIT, "dispatcher", NULL, 0, methods};
    return PyModuleDef_Init(&module);
}
