"""Returns from prices that have gaps, and each asset's trading state on each bar. No later row is read."""

import numpy as np

from libc.math cimport fabs, isnan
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


def repeated(const double[:, ::1] returns not None, const unsigned char[:, ::1] states,
             const int64_t[::1] times not None, const double[:, ::1] holdings not None, int64_t[:, ::1] spell not None,
             int64_t bars, int64_t span):
    """Each asset that is held after one price has stood for over `bars` and `span`, with the time of that price.

    `holdings` are those of the last rows. It carries on from `spell`, whose rows are the repeats of each last
    price, its time, and 0 until it first changes, then 1, and 2 once it is found. A first price counts only
    when it changes, since one that never does is cash.
    """
    cdef Py_ssize_t count = returns.shape[0], n = returns.shape[1], first = count - holdings.shape[0], row, j
    cdef Py_ssize_t work = 0
    if first < 0 or not (times.shape[0] == count and spell.shape[0] == 3 and spell.shape[1] == n == holdings.shape[1]):
        raise ValueError("the returns, their times, the holdings and the state must agree in shape")
    if states is not None and (states.shape[0] != count or states.shape[1] != n):
        raise ValueError("the returns and the states must agree in shape")
    found = []
    with nogil:
        for row in range(count):
            for j in range(n):
                if spell[0, j] >= bars and spell[2, j] == (returns[row, j] == 0.0) and row >= first and (
                        times[row] - spell[1, j] > span and fabs(holdings[row - first, j]) > 1e-6):
                    spell[2, j] = 2
                    with gil:
                        found.append((j, spell[1, j]))
                if returns[row, j] != 0.0:
                    spell[0, j], spell[1, j], spell[2, j] = 0, times[row], max(spell[2, j], 1)
                elif states is None or states[row, j] == PRICED:
                    spell[0, j] += 1
                elif states[row, j] != HALTED:
                    spell[0, j], spell[1, j] = 0, times[row]
            spend(&work, 4 * n)
    return found
