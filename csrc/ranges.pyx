"""The check that every input passes, in one pass and without a temporary array."""

cimport numpy as cnp

cnp.import_array()


def within(cnp.ndarray values not None, double low, double high):
    """Whether every value of a float64 table, in any layout, lies from `low` to `high`. NaN does not."""
    if cnp.PyArray_TYPE(values) != cnp.NPY_DOUBLE or values.ndim != 2 or not cnp.PyArray_ISBEHAVED_RO(values):
        raise ValueError("expected an aligned float64 table")
    cdef Py_ssize_t n_lines = values.shape[0], length = values.shape[1], i, j
    cdef Py_ssize_t line_step = values.strides[0], step = values.strides[1]
    cdef const char *start = <const char *>cnp.PyArray_DATA(values)
    cdef const double *line = <const double *>start
    cdef double[8] outside = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef double value
    if cnp.PyArray_ISONESEGMENT(values):
        length, n_lines, step = n_lines * length, 1, sizeof(double)
    with nogil:
        if n_lines == 1 and step == sizeof(double):
            for i in range(length // 8):  # separate counts, which the compiler keeps in vector lanes
                for j in range(8):
                    outside[j] += 0.0 if (line[8 * i + j] >= low) & (line[8 * i + j] <= high) else 1.0
            start, length = start + (length - length % 8) * step, length % 8
        for i in range(n_lines):
            for j in range(length):
                value = (<const double *>(start + i * line_step + j * step))[0]
                if not low <= value <= high:
                    outside[0] = 1.0
    for j in range(8):
        if outside[j]:
            return False
    return True
