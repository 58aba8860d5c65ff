/* A pytest plug-in for the sanitized build. NumPy keeps freed blocks under 1 KiB for reuse, which hides a use after
 * free from AddressSanitizer. Importing this makes it free them, in every thread. */
#define NPY_NO_DEPRECATED_API NPY_1_22_API_VERSION
#define NPY_TARGET_VERSION NPY_1_22_API_VERSION
#include <Python.h>
#include <numpy/arrayobject.h>

static void release(void *context, void *block, size_t size) { free(block); }

static PyModuleDef module = {PyModuleDef_HEAD_INIT, "uncached"};

PyMODINIT_FUNC PyInit_uncached(void) {
    import_array();
    PyDataMem_Handler *handler = PyCapsule_GetPointer(PyDataMem_DefaultHandler, "mem_handler");
    if (handler == NULL) return NULL;
    handler->allocator.free = release;
    return PyModule_Create(&module);
}
