# The long-step ratio test of the simplex method: it minimises a convex, piecewise linear function on a ray.

from libc.math cimport fabs


cdef struct Crossing:
    double step   # where the row reaches its kink
    double rise   # by how much the slope along the ray rises there
    Py_ssize_t position


cdef inline void push(Crossing *heap, Py_ssize_t count, Crossing item) noexcept nogil:
    """Add to a heap of `count` crossings that has the furthest on top."""
    while count and heap[(count - 1) >> 1].step < item.step:
        heap[count] = heap[(count - 1) >> 1]
        count = (count - 1) >> 1
    heap[count] = item


cdef inline void pop(Crossing *heap, Py_ssize_t count) noexcept nogil:
    """Remove the top, which leaves `count` crossings."""
    cdef Py_ssize_t parent = 0, child = 1
    while child < count:
        if child + 1 < count and heap[child + 1].step > heap[child].step:
            child += 1
        if heap[child].step <= heap[count].step:
            break
        heap[parent] = heap[child]
        parent, child = child, 2 * child + 1
    heap[parent] = heap[count]


cdef inline Py_ssize_t search(const double *residual, const double *rate, const double *side, const double *jump,
                              Py_ssize_t n_rows, double descent, double least_rate, Crossing *heap) noexcept nogil:
    """Collect the nearest crossings that together use up `descent`; the one on top ends the step.

    Returns how many there are, or 0 if the function falls for ever. `side` is the sign of each residual,
    or 0 for a row to ignore. Once the heap holds enough, a row costs one predictable comparison.
    """
    cdef Py_ssize_t i, count = 0
    cdef double reach = 1e100, total = 0.0
    cdef Crossing item
    for i in range(n_rows):
        if side[i] * (residual[i] + reach * rate[i]) >= 0.0 or not -side[i] * rate[i] > least_rate:
            continue
        item.step = max(0.0, -residual[i] / rate[i])
        item.rise = min(jump[i] * fabs(rate[i]), 2.0 * descent)  # a constraint's is infinite
        item.position = i
        if item.step >= reach:
            continue
        push(heap, count, item)
        count += 1
        total += item.rise
        while count > 1 and total - heap[0].rise >= descent:
            total -= heap[0].rise
            count -= 1
            pop(heap, count)
        if total >= descent:
            reach = heap[0].step
    return count if total >= descent else 0
