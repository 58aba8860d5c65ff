# Declares the ledger of a backtest, and one bar's costs and trading states. See ledger.pyx.

cimport cython

cdef enum:  # an asset's trading state on a bar
    PRICED, LISTS, HALTED, LEAVES, OUT


cdef struct BarTerms:  # one bar's costs of trading, and of holding into the next. NULL stands for none.
    const unsigned char *states
    const double *buy
    const double *sell
    const double *depth  # times a trade's size to the power 1.5; infinite where nothing can be traded
    const double *shorting
    double interest, borrowing


@cython.final
cdef class Ledger:
    cdef object memory
    cdef Py_ssize_t n
    cdef bint plain, sells, waits, shrunk
    cdef double cash, total, kept, carry, paid
    cdef double *amounts
    cdef double *funded
    cdef double *square
    cdef double *root
    cdef double *fixed
    cdef double *ticket
    cdef double *wanted
    cdef double *locked
    cdef double *waiting
    cdef double *sums

    cdef Ledger alike(self)
    cdef void copy(self, Ledger other) noexcept nogil
    cdef void reset(self) noexcept nogil
    cdef void drift(self, const double *returns) noexcept nogil
    cdef bint is_locked(self, const BarTerms *terms, Py_ssize_t j) noexcept nogil
    cdef bint can_resume(self, const BarTerms *terms) noexcept nogil
    cdef bint sell_leavers(self, const BarTerms *terms, double *trades) noexcept nogil
    cdef double after_rates(self, const BarTerms *terms, const double *target) noexcept nogil
    cdef double charge(self, const BarTerms *terms, Py_ssize_t j, double bought) noexcept nogil
    cdef double excess(self, const BarTerms *terms, const double *target, double left) noexcept nogil
    cdef double after_charges(self, const BarTerms *terms, const double *target) noexcept nogil
    cdef void trade(self, const BarTerms *terms, const double *target, double before,
                    double *trades) noexcept nogil
    cdef double shortfall(self, const BarTerms *terms, const double *target, const double *bought,
                          double most, double share) noexcept nogil
    cdef void trade_shares(self, const BarTerms *terms, const double *target, const double *bought,
                           double most, double before, double *trades) noexcept nogil
    cdef void settle(self, const BarTerms *terms, const double *target, double left, double before,
                     double *trades) noexcept nogil
    cdef void accrue(self, const BarTerms *terms) noexcept nogil
