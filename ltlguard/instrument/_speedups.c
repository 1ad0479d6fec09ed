/* The most common reads and writes, in C. Each does what its Python twin does in the ordinary case, and calls that
 * twin for anything else. So this file decides nothing, and ltlguard behaves the same without it.
 *
 *   writer       Journal.write in journal.py, with `note` in places.py and `stamp_ns` in realtime.py
 *   flag_setter  store_flag in shortcuts.py
 *   Descriptor   Watched and WatchedSlot in attributes.py
 *
 * Like the twins, these are closures. What each refers to is a tuple, which the structs below give names to.
 * Any call, and on Python 3.11 any allocation of a container, may run a finaliser, a signal handler or another
 * thread. So a borrowed reference is never kept across one.
 */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <time.h>

#if defined(Py_GIL_DISABLED) || defined(PYPY_VERSION) || defined(GRAALVM_PYTHON)
#error "This extension relies on CPython's global lock."
#endif

#define CELLS(type, tuple) ((type *)&PyTuple_GET_ITEM(tuple, 0))
#define FAST(function) (PyCFunction)(void (*)(void))(function)

/* The arguments, followed by the names as interned strings. */
static PyObject *with_names(PyObject *arguments, const char *const *names) {
    PyObject *cells = PySequence_List(arguments);
    for (; cells && *names; names++) {
        PyObject *name = PyUnicode_InternFromString(*names);
        if (!name || PyList_Append(cells, name) < 0) Py_CLEAR(cells);
        Py_XDECREF(name);
    }
    if (cells) Py_SETREF(cells, PyList_AsTuple(cells));
    return cells;
}

static PyObject *closure(PyMethodDef *function, PyObject *arguments, const char *const *names) {
    PyObject *cells = with_names(arguments, names);
    if (cells) Py_SETREF(cells, PyCFunction_New(function, cells));
    return cells;
}

/* Takes over a call's result, and gives its truth, or -1 if the call or the test raised. */
static int truth_of(PyObject *result) {
    int truth = result == Py_None ? 0 : result ? PyObject_IsTrue(result) : -1;
    Py_XDECREF(result);
    return truth;
}

/* `table.get(key) is value`, or -1. */
static int holds(PyObject *table, PyObject *key, PyObject *value) {
    PyObject *found = PyDict_GetItemWithError(table, key);
    return !found && PyErr_Occurred() ? -1 : found == value;
}

/* ---- The stamp and the queue ---- */

typedef struct {
    PyObject *twin, *stamp_ns, *sites, *learn, *written;
    PyObject *last, *flag, *context, *clock, *offset_ns, *queue, *room, *loss, *idle, *rouse;
} Writer;
static const char *const WRITER_NAMES[] = {
    "last", "_flag", "_context", "_clock", "offset_ns", "_queue", "_room", "_loss", "idle", "_rouse", NULL,
};

/* A field of the journal, of this type if one is given. */
static PyObject *field(PyObject *fields, PyObject *name, PyTypeObject *type) {
    PyObject *found = PyDict_GetItemWithError(fields, name);
    if (found && (!type || Py_IS_TYPE(found, type))) return Py_NewRef(found);
    return PyErr_Occurred() ? NULL : PyErr_Format(PyExc_TypeError, "the journal has no proper %U", name);
}

/* The origin of a frame's instruction, or None if that is a library's. */
static PyObject *site_origin(Writer *w, PyFrameObject *frame) {
    PyCodeObject *code = PyFrame_GetCode(frame);
    PyObject *address = PyLong_FromSize_t((size_t)code + (size_t)PyFrame_GetLasti(frame));
    PyObject *site = address ? Py_XNewRef(PyDict_GetItemWithError(w->sites, address)) : NULL;
    Py_DECREF(code);
    Py_XDECREF(address);
    if (!site && !PyErr_Occurred()) site = PyObject_CallOneArg(w->learn, (PyObject *)frame);
    if (site) Py_SETREF(site, Py_XNewRef(PyTuple_GetItem(site, 0)));
    return site;
}

static PyObject *note(Writer *w, PyObject *get_context) {
    PyObject *origin = Py_NewRef(Py_None);
    if (get_context == Py_None) return origin;
    PyFrameObject *frame = (PyFrameObject *)Py_XNewRef(PyEval_GetFrame());
    while (frame) {
        Py_SETREF(origin, site_origin(w, frame));
        Py_SETREF(frame, origin == Py_None ? PyFrame_GetBack(frame) : NULL);
    }
    PyObject *context = origin && !PyErr_Occurred() ? PyObject_CallNoArgs(get_context) : NULL;
    int has_context = truth_of(Py_XNewRef(context));
    if (has_context > 0) {
        PyObject *place = origin == Py_None ? Py_None : PyTuple_GetItem(origin, 1);
        Py_SETREF(origin, place ? PyTuple_Pack(3, context, place, w->written) : NULL);
    } else if (has_context < 0) {
        Py_CLEAR(origin);
    }
    Py_XDECREF(context);
    return origin;
}

static PyObject *stamp_ns(Writer *w, PyObject *offset) {
    if (w->stamp_ns != Py_None) return PyObject_CallOneArg(w->stamp_ns, offset);
#ifdef __linux__
    struct timespec steady, system;
    long long steady_ns = PyLong_AsLongLong(offset);
    if (steady_ns == -1 && PyErr_Occurred()) return NULL;
    if (clock_gettime(CLOCK_MONOTONIC, &steady) == 0 && clock_gettime(CLOCK_REALTIME, &system) == 0) {
        long long system_ns = system.tv_sec * 1000000000LL + system.tv_nsec;
        steady_ns += steady.tv_sec * 1000000000LL + steady.tv_nsec;
        return PyLong_FromLongLong(steady_ns < system_ns ? system_ns : steady_ns);
    }
#endif
    return PyErr_Format(PyExc_OSError, "cannot read the system's clocks");
}

static PyObject *new_entry(Writer *w, PyObject *fields, PyObject *name, PyObject *value, PyObject *key) {
    PyObject *context = NULL, *noted = NULL, *clock = NULL, *offset = NULL, *stamp = NULL, *entry = NULL;
    if ((context = field(fields, w->context, NULL)) && (noted = note(w, context)) &&
        (clock = field(fields, w->clock, NULL)) && (offset = PyObject_GetAttr(clock, w->offset_ns)) &&
        (stamp = stamp_ns(w, offset)))
        entry = PyTuple_Pack(5, stamp, name, value, key, noted);
    /* The collector would find out by itself that these can be in no cycle, but the host would pay for that. */
    if (entry && PyBool_Check(value) && (key == Py_None || PyUnicode_CheckExact(key)) &&
        (noted == Py_None || PyTuple_GetItem(noted, 0) == Py_None))
        PyObject_GC_UnTrack(entry);
    Py_XDECREF(context); Py_XDECREF(noted); Py_XDECREF(clock); Py_XDECREF(offset); Py_XDECREF(stamp);
    return entry;
}

/* Queues the entry and moves the name's latest value, with no Python code in between. Gives 0 if there is no room. */
static int enqueue(Writer *w, PyObject *fields, PyObject *last, PyObject *entry) {
    PyObject *queue = NULL, *loss = NULL, *room = NULL;
    int result = -1;
    if ((queue = field(fields, w->queue, &PyList_Type)) && (loss = field(fields, w->loss, &PyList_Type)) &&
        (room = field(fields, w->room, &PyLong_Type))) {
        int overflow;
        if (PyList_GET_SIZE(loss) || PyList_GET_SIZE(queue) >= PyLong_AsLongAndOverflow(room, &overflow))
            result = 0;
        else if (PyList_Append(queue, entry) == 0 &&
                 (!last || PyDict_SetItem(last, PyTuple_GET_ITEM(entry, 1), PyTuple_GET_ITEM(entry, 2)) == 0))
            result = 1;
    }
    Py_XDECREF(queue); Py_XDECREF(loss); Py_XDECREF(room);
    return result;
}

/* `_flag[0]`. Not by PySequence_GetItem, through which an mmap gives bytes, and those are true. */
static int is_flag_up(Writer *w, PyObject *fields) {
    PyObject *flag = field(fields, w->flag, NULL), *zero = PyLong_FromLong(0);
    int is_up = truth_of(flag && zero ? PyObject_GetItem(flag, zero) : NULL);
    Py_XDECREF(flag); Py_XDECREF(zero);
    return is_up;
}

/* Gives 1 if the write is done, 0 if it is left to the twin, or -1. */
static int try_write(Writer *w, PyObject *journal, PyObject *name, PyObject *value, PyObject *key) {
    PyObject *fields = PyObject_GenericGetDict(journal, NULL), *last = NULL, *entry = NULL;
    int result = -1;
    if (!fields) return -1;
    if (key == Py_None && (!(last = field(fields, w->last, &PyDict_Type)) || (result = holds(last, name, value))))
        goto done;
    if ((result = is_flag_up(w, fields)) <= 0) goto done;
    entry = new_entry(w, fields, name, value, key);
    if ((result = entry ? enqueue(w, fields, last, entry) : -1) <= 0) goto done;
    int is_idle = truth_of(field(fields, w->idle, NULL));
    if (is_idle < 0 || (is_idle && truth_of(PyObject_CallMethodNoArgs(journal, w->rouse)) < 0)) result = -1;
done:
    Py_DECREF(fields); Py_XDECREF(last); Py_XDECREF(entry);
    return result;
}

static PyObject *journal_write(PyObject *cells, PyObject *const *args, Py_ssize_t count, PyObject *keywords) {
    Writer *w = CELLS(Writer, cells);
    if (!keywords && (count == 3 || count == 4) && PyUnicode_CheckExact(args[1])) {
        int result = try_write(w, args[0], args[1], args[2], count == 4 ? args[3] : Py_None);
        if (result) return result < 0 ? NULL : Py_NewRef(Py_None);
    }
    return PyObject_Vectorcall(w->twin, args, count, keywords);
}

static PyObject *writer(PyObject *Py_UNUSED(module), PyObject *args) {
    static PyMethodDef function = {"write", FAST(journal_write), METH_FASTCALL | METH_KEYWORDS, NULL};
    PyObject *any;
    if (!PyArg_ParseTuple(args, "OOO!OO", &any, &any, &PyDict_Type, &any, &any, &any)) return NULL;
    PyObject *method = closure(&function, args, WRITER_NAMES);
    if (method) Py_SETREF(method, PyInstanceMethod_New(method));
    return method;
}

/* ---- The descriptor ---- */

/* `obj.__dict__`. An object of the class `plain` is known to have the usual one. */
static PyObject *dict_of(PyObject *obj, PyObject *plain, PyObject *dunder_dict) {
    return (PyObject *)Py_TYPE(obj) == plain ? PyObject_GenericGetDict(obj, NULL)
                                             : PyObject_GetAttr(obj, dunder_dict);
}

typedef struct {
    PyObject *twin, *attr, *name, *plain, *known, *nested, *last, *block, *state, *notify;
    PyObject *dunder_dict, *journal, *write;
} Setter;
static const char *const SETTER_NAMES[] = {"__dict__", "journal", "write", NULL};

static int is_ordinary(Setter *s, PyObject *obj, PyObject *value) {
    if (!PyBool_Check(value) || PyDict_GET_SIZE(s->nested)) return 0;
    PyObject *identity = PyLong_FromVoidPtr(obj);
    int is_known = identity ? PyDict_Contains(s->known, identity) : -1;
    Py_XDECREF(identity);
    if (is_known <= 0) return is_known;
    PyObject *block = NULL;
    if (PyContextVar_Get(s->block, Py_None, &block) < 0) return -1;
    int is_outside = block == Py_None;
    Py_DECREF(block);
    return is_outside;
}

static int record_flag(Setter *s, PyObject *obj, PyObject *held, PyObject *value) {
    PyObject *journal = PyObject_GetAttr(s->state, s->journal);
    int result = journal ? 0 : -1;
    if (journal && journal != Py_None) {
        PyObject *arguments[] = {journal, s->name, value};
        result = truth_of(PyObject_VectorcallMethod(s->write, arguments, 3, NULL));
        if (result >= 0 && (result = holds(held, s->attr, value)) == 0)
            result = truth_of(PyObject_CallFunctionObjArgs(s->notify, obj, s->attr, NULL));
    }
    Py_XDECREF(journal);
    return result;
}

static PyObject *store_flag(PyObject *cells, PyObject *const *args, Py_ssize_t count) {
    Setter *s = CELLS(Setter, cells);
    int result = count == 2 ? is_ordinary(s, args[0], args[1]) : 0;
    PyObject *held = result > 0 ? dict_of(args[0], s->plain, s->dunder_dict) : NULL;
    if (result && !held) return NULL;
    if (!held || !PyDict_CheckExact(held)) {
        Py_XDECREF(held);
        return PyObject_Vectorcall(s->twin, args, count, NULL);
    }
    if ((result = PyDict_SetItem(held, s->attr, args[1])) == 0 && (result = holds(s->last, s->name, args[1])) == 0)
        result = record_flag(s, args[0], held, args[1]);
    Py_DECREF(held);
    return result < 0 ? NULL : Py_NewRef(Py_None);
}

static PyObject *flag_setter(PyObject *Py_UNUSED(module), PyObject *args) {
    static PyMethodDef function = {"store_flag", FAST(store_flag), METH_FASTCALL, NULL};
    PyObject *any;
    PyTypeObject *dict = &PyDict_Type;
    if (!PyArg_ParseTuple(args, "OUUOO!O!O!OOO", &any, &any, &any, &any, dict, &any, dict, &any, dict, &any, &any,
                          &any, &any))
        return NULL;
    return closure(&function, args, SETTER_NAMES);
}

typedef struct {
    PyObject *twin, *store, *delete, *attr, *plain, *slot, *defaults;
    PyObject *dunder_dict;
} Access;
static const char *const ACCESS_NAMES[] = {"__dict__", NULL};

typedef struct {
    PyObject_HEAD
    PyObject *cells;
} Descriptor;

/* Borrowed. They are set only once, so they live as long as the descriptor, which the caller holds. */
static Access *access_of(PyObject *self) {
    PyObject *cells = ((Descriptor *)self)->cells;
    if (!cells) PyErr_SetString(PyExc_AttributeError, "the descriptor is not set up");
    return cells ? CELLS(Access, cells) : NULL;
}

static PyObject *get(Access *a, PyObject *obj, PyObject *owner) {
    if (obj && Py_IS_TYPE(a->slot, &PyMemberDescr_Type)) return PyMemberDescr_Type.tp_descr_get(a->slot, obj, owner);
    if (obj) {
        PyObject *held = dict_of(obj, a->plain, a->dunder_dict), *value = NULL;
        if (!held) return NULL;
        if (PyDict_CheckExact(held)) {
            value = Py_XNewRef(PyDict_GetItemWithError(held, a->attr));
            if (!value && !PyErr_Occurred() && PyTuple_GET_SIZE(a->defaults))
                value = Py_NewRef(PyTuple_GET_ITEM(a->defaults, 0));
        }
        Py_DECREF(held);
        if (value || PyErr_Occurred()) return value;
    }
    return PyObject_CallFunctionObjArgs(a->twin, obj ? obj : Py_None, owner ? owner : Py_None, NULL);
}

static PyObject *descriptor_get(PyObject *self, PyObject *obj, PyObject *owner) {
    Access *a = access_of(self);
    return a ? get(a, obj, owner) : NULL;
}

static int descriptor_set(PyObject *self, PyObject *obj, PyObject *value) {
    Access *a = access_of(self);
    PyObject *arguments[] = {obj, value};
    if (!a) return -1;
    if (value && PyCFunction_CheckExact(a->store) && PyCFunction_GET_FUNCTION(a->store) == FAST(store_flag))
        return truth_of(store_flag(PyCFunction_GET_SELF(a->store), arguments, 2)) < 0 ? -1 : 0;
    return truth_of(PyObject_Vectorcall(value ? a->store : a->delete, arguments, value ? 2 : 1, NULL)) < 0 ? -1 : 0;
}

static int descriptor_init(PyObject *self, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *any, *cells;
    if (!PyArg_ParseTuple(args, "OOOUOOO!", &any, &any, &any, &any, &any, &any, &PyTuple_Type, &any) ||
        !(cells = with_names(args, ACCESS_NAMES)))
        return -1;
    if (((Descriptor *)self)->cells) {
        Py_DECREF(cells);
        PyErr_SetString(PyExc_TypeError, "the descriptor is set up already");
        return -1;
    }
    ((Descriptor *)self)->cells = cells;
    return 0;
}

static int descriptor_traverse(PyObject *self, visitproc visit, void *arg) {
    Py_VISIT(Py_TYPE(self));
    Py_VISIT(((Descriptor *)self)->cells);
    return 0;
}

static int descriptor_clear(PyObject *self) {
    Py_CLEAR(((Descriptor *)self)->cells);
    return 0;
}

static void descriptor_dealloc(PyObject *self) {
    PyTypeObject *type = Py_TYPE(self);
    PyObject_GC_UnTrack(self);
    descriptor_clear(self);
    type->tp_free(self);
    Py_DECREF(type);
}

/* ---- The module. It has no state, so every subinterpreter may import it. ---- */

static int add_descriptor(PyObject *module) {
    static PyType_Slot slots[] = {
        {Py_tp_init, descriptor_init},   {Py_tp_descr_get, descriptor_get},   {Py_tp_descr_set, descriptor_set},
        {Py_tp_clear, descriptor_clear}, {Py_tp_traverse, descriptor_traverse}, {Py_tp_dealloc, descriptor_dealloc},
        {0, NULL},
    };
    static PyType_Spec spec = {"ltlguard.instrument._speedups.Descriptor", sizeof(Descriptor), 0,
                               Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE | Py_TPFLAGS_HAVE_GC, slots};
    PyObject *type = PyType_FromSpec(&spec);
    int result = type ? PyModule_AddType(module, (PyTypeObject *)type) : -1;
    Py_XDECREF(type);
    return result;
}

PyMODINIT_FUNC PyInit__speedups(void) {
    static PyMethodDef functions[] = {
        {"writer", writer, METH_VARARGS, NULL},
        {"flag_setter", flag_setter, METH_VARARGS, NULL},
        {NULL, NULL, 0, NULL},
    };
    static PyModuleDef_Slot slots[] = {{Py_mod_exec, add_descriptor}, {0, NULL}};
    static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_speedups", .m_methods = functions,
                                 .m_slots = slots};
    return PyModuleDef_Init(&module);
}
