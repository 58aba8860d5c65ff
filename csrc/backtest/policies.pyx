"""Trading rules that need no optimiser: given weights, CPPI, option replication and volatility targeting.

A policy's `age` is the number of bars since its first decision.
"""

from libc.math cimport INFINITY, M_SQRT1_2, erfc, exp, log, sqrt
from libc.string cimport memcpy

from fastport._kernels.program cimport doubles


cdef class Policy:
    cdef void reset(self) noexcept nogil:
        pass

    cdef void observe(self, const double *returns, double wealth, Py_ssize_t age) noexcept nogil:
        """Each bar, with the wealth before its trade. The age is 0 up to the first decision."""

    cdef void target(self, double wealth, Py_ssize_t age, double *out) noexcept nogil:
        pass

    def warm(self, returns):
        """See the bars before the first decision."""
        cdef Py_ssize_t count = len(returns), row
        cdef const double *values = doubles(returns, count * self.n)
        with nogil:
            for row in range(count):
                self.observe(values + row * self.n, 1.0, 0)


cdef class Listed(Policy):
    """Each row of `targets` in turn, and the last for ever."""

    cdef const double *targets
    cdef Py_ssize_t count, used

    def __cinit__(self, targets):
        self.count, self.n = targets.shape
        if self.count < 1:
            raise ValueError("there must be a target")
        self.arrays, self.targets = targets, doubles(targets, self.count * self.n)

    cdef void reset(self) noexcept nogil:
        self.used = 0

    cdef void target(self, double wealth, Py_ssize_t age, double *out) noexcept nogil:
        memcpy(out, self.targets + min(self.used, self.count - 1) * self.n, self.n * sizeof(double))
        self.used += 1


cdef class Split(Policy):
    """A share of wealth in the `risky` weights, and the rest in the `safe` ones."""

    cdef const double *risky
    cdef const double *safe

    def __cinit__(self, risky, safe, *rest):
        self.arrays, self.n = (risky, safe), len(risky)
        self.risky, self.safe = doubles(risky, self.n), doubles(safe, self.n)

    cdef double earned(self, const double *returns) noexcept nogil:
        cdef double total = 0.0
        cdef Py_ssize_t j
        for j in range(self.n):
            total += self.risky[j] * returns[j]
        return total

    cdef void split(self, double share, double *out) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            out[j] = share * self.risky[j] + (1.0 - share) * self.safe[j]


cdef class Cushioned(Split):
    """CPPI: invests a multiple of the wealth above a floor, which grows at `rate` and may follow the peak."""

    cdef double first, floor, multiplier, rate, most
    cdef bint ratchet

    def __cinit__(self, risky, safe, double floor, double multiplier, double rate, double most, bint ratchet):
        self.first = self.floor = floor
        self.multiplier, self.rate, self.most, self.ratchet = multiplier, rate, most, ratchet

    cdef void reset(self) noexcept nogil:
        self.floor = self.first

    cdef void observe(self, const double *returns, double wealth, Py_ssize_t age) noexcept nogil:
        if age:
            self.floor = max(self.floor * (1.0 + self.rate), self.first * wealth * self.ratchet)

    cdef void target(self, double wealth, Py_ssize_t age, double *out) noexcept nogil:
        self.split(min(max(self.multiplier * (1.0 - self.floor / wealth), 0.0), self.most), out)


cdef class Protected(Split):
    """Black and Scholes's replica of the risky mix with a put on it, bought anew every `horizon` bars.

    The strike is a multiple of the mix's value at the purchase, and `rate` compounds continuously.
    """

    cdef double strike, volatility, rate, level
    cdef Py_ssize_t horizon

    def __cinit__(self, risky, safe, double strike, Py_ssize_t horizon, double volatility, double rate):
        if horizon < 1:
            raise ValueError("the put must last a bar")
        self.strike, self.horizon, self.volatility, self.rate, self.level = strike, horizon, volatility, rate, 1.0

    cdef void reset(self) noexcept nogil:
        self.level = 1.0

    cdef void observe(self, const double *returns, double wealth, Py_ssize_t age) noexcept nogil:
        self.level = max(self.level * (1.0 + self.earned(returns)), 0.0) if age % self.horizon else 1.0

    cdef void target(self, double wealth, Py_ssize_t age, double *out) noexcept nogil:
        cdef double bars = self.horizon - age % self.horizon, spread = self.volatility * sqrt(bars)
        cdef double ratio = self.strike * exp(-self.rate * bars) / self.level, lead, shares
        if not 0.0 < ratio < INFINITY:
            self.split(ratio == 0.0, out)
            return
        lead = 0.5 * spread - log(ratio) / spread
        shares = erfc(-lead * M_SQRT1_2)
        self.split(shares / (shares + ratio * erfc((lead - spread) * M_SQRT1_2)), out)


cdef class Scaled(Split):
    """Volatility targeting at `aim`, by an exponential mean of squared returns that starts at that level."""

    cdef double aim, decay, most, variance

    def __cinit__(self, risky, safe, double aim, double decay, double most):
        self.aim, self.decay, self.most, self.variance = aim, decay, most, aim * aim

    cdef void reset(self) noexcept nogil:
        self.variance = self.aim * self.aim

    cdef void observe(self, const double *returns, double wealth, Py_ssize_t age) noexcept nogil:
        cdef double earned = self.earned(returns)
        self.variance = self.decay * self.variance + (1.0 - self.decay) * earned * earned

    cdef void target(self, double wealth, Py_ssize_t age, double *out) noexcept nogil:
        self.split(min(self.aim / sqrt(self.variance), self.most) if self.variance else self.most, out)
