"""Returns from prices that have gaps, and each asset's state on each bar. No later row is read."""

import numpy as np

from libc.math cimport isnan
from libc.stdint cimport int64_t

from fastport._kernels.inline cimport spend
from fastport._kernels.ledger cimport HALTED, LEAVES, LISTS, OUT, PRICED


def screen(const double[:, :] prices not None, const int64_t[::1] times not None, double[::1] last not None,
           int64_t[:, ::1] absence not None, int64_t bars, int64_t span, bint writes_off):
    """The return into each row, and the states. An asset leaves once it is absent for over `bars` and `span`.

    It carries on from `last`, each asset's last price or NaN, and from `absence`, whose rows are the bars
    since that price, or -1 for an asset that is out, and its time. A return waits for the next price.
    """
    cdef Py_ssize_t count = prices.shape[0], n = prices.shape[1], work = 0, row, j
    if not (times.shape[0] == count and last.shape[0] == n == absence.shape[1] and absence.shape[0] == 2):
        raise ValueError("the prices, their times and the state must agree in shape")
    result = np.zeros((count, n)), np.empty((count, n), np.uint8)
    cdef double[:, ::1] returns = result[0]
    cdef unsigned char[:, ::1] states = result[1]
    with nogil:
        for row in range(count):
            for j in range(n):
                if not isnan(prices[row, j]):
                    returns[row, j] = 0.0 if isnan(last[j]) else prices[row, j] / last[j] - 1.0
                    states[row, j] = LISTS if absence[0, j] < 0 else PRICED
                    last[j], absence[0, j], absence[1, j] = prices[row, j], 0, times[row]
                elif absence[0, j] < 0:
                    states[row, j] = OUT
                elif absence[0, j] >= bars and times[row] - absence[1, j] > span:
                    states[row, j], absence[0, j], returns[row, j] = LEAVES, -1, -1.0 if writes_off else 0.0
                else:
                    states[row, j] = HALTED
                    absence[0, j] += 1
            spend(&work, 8 * n)
    return result
