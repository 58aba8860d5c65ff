"""Chooses the SIMD instruction set (the path) once, at import. ``FASTPORT_SIMD`` forces one."""

import os

cdef extern from "simd/vector.h" nogil:
    const fp_vector *fp_vector_path(int)


def available():
    """Names of the paths that this CPU can run, slowest first."""
    names = []
    while fp_vector_path(len(names)) != NULL:
        names.append(fp_vector_path(len(names)).name.decode())
    return names


def current():
    return vector.name.decode()


def select(name):
    """Switch paths. For import and for tests: no kernel may be running."""
    global vector
    names = available()
    if name not in names:
        raise ValueError(f"FASTPORT_SIMD={name!r} is not a path that this CPU runs. Unset it, or use one of {names}.")
    vector = fp_vector_path(names.index(name))


select(os.environ.get("FASTPORT_SIMD") or available().pop())
