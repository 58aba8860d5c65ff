# The constants of Hansen's (1994) skewed t density, with their derivatives in 1 / nu and the skew.
#
# A jet is a value with its first and second derivatives: see likelihood.h.

from libc.math cimport M_PI, exp, lgamma, log, pow
from libc.string cimport memcpy

from fastport._kernels.likelihood cimport (
    FP_CONSTANT, FP_EDGE, FP_POWER, FP_SHIFT_BELOW, FP_SLOPE_BELOW, fp_garch_job
)


cdef struct Jet:
    double value, x, xx, y, xy, yy


cdef inline Jet line(double factor, Jet f, double shift) noexcept nogil:
    return Jet(factor * f.value + shift, factor * f.x, factor * f.xx, factor * f.y, factor * f.xy, factor * f.yy)


cdef inline Jet plus(Jet f, Jet g) noexcept nogil:
    return Jet(f.value + g.value, f.x + g.x, f.xx + g.xx, f.y + g.y, f.xy + g.xy, f.yy + g.yy)


cdef inline Jet times(Jet f, Jet g) noexcept nogil:
    return plus(line(f.value, g, 0.0), Jet(
        0.0, f.x * g.value, f.xx * g.value + 2.0 * f.x * g.x,
        f.y * g.value, f.xy * g.value + f.x * g.y + f.y * g.x, f.yy * g.value + 2.0 * f.y * g.y,
    ))


cdef inline Jet chained(double value, double first, double second, Jet f) noexcept nogil:
    return Jet(
        value, first * f.x, first * f.xx + second * f.x * f.x,
        first * f.y, first * f.xy + second * f.x * f.y, first * f.yy + second * f.y * f.y,
    )


cdef inline Jet raised(Jet f, double power) noexcept nogil:
    cdef double value = pow(f.value, power), first = power * value / f.value
    return chained(value, first, (power - 1.0) * first / f.value, f)


cdef inline Jet log_of(Jet f) noexcept nogil:
    return chained(log(f.value), 1.0 / f.value, -1.0 / (f.value * f.value), f)


cdef inline Jet log_gamma(Jet f) noexcept nogil:
    """Digamma and trigamma come from their asymptotic series, after stepping up to where those are exact."""
    cdef double x = f.value, first = 0.0, second = 0.0, r
    while x < 20.0:
        first, second, x = first - 1.0 / x, second + 1.0 / (x * x), x + 1.0
    r = 1.0 / (x * x)
    first += log(x) - 0.5 / x - r * (1.0 / 12 - r * (1.0 / 120 - r * (1.0 / 252 - r * (1.0 / 240 - r / 132))))
    second += 0.5 * r + (1.0 + r * (1.0 / 6 - r * (1.0 / 30 - r * (1.0 / 42 - r * (1.0 / 30 - r * 5 / 66))))) / x
    return chained(lgamma(f.value), first, second, f)


cdef inline void put(fp_garch_job *job, int part, Jet f) noexcept nogil:
    memcpy(job.density[part], &f, sizeof(Jet))


cdef inline void set_density(fp_garch_job *job, double inverse_nu, double skew) noexcept nogil:
    """Hansen's a, b and log c are `shift`, `spread` and `constant`. Needs ``0 < inverse_nu < 1 / 2``."""
    cdef Jet nu = raised(Jet(inverse_nu, 1.0, 0.0, 0.0, 0.0, 0.0), -1.0), lean = Jet(skew, 0.0, 0.0, 1.0, 0.0, 0.0)
    cdef Jet power = line(0.5, nu, 0.5), excess = line(1.0, nu, -2.0), side
    cdef Jet constant = plus(
        plus(log_gamma(power), line(-1.0, log_gamma(line(0.5, nu, 0.0)), 0.0)),
        line(-0.5, log_of(line(M_PI, excess, 0.0)), 0.0),
    )
    cdef double peak = 4.0 * exp(constant.value)
    cdef Jet shift = times(
        times(lean, chained(peak, peak, peak, constant)), times(excess, raised(line(1.0, nu, -1.0), -1.0))
    )
    cdef Jet spread = raised(plus(line(3.0, times(lean, lean), 1.0), line(-1.0, times(shift, shift), 0.0)), 0.5)
    cdef int above
    put(job, FP_CONSTANT, plus(constant, log_of(spread)))
    put(job, FP_POWER, power)
    job.density[<int>FP_EDGE][0] = -shift.value / spread.value
    for above in range(2):
        side = times(raised(line(2.0 * above - 1.0, lean, 1.0), -1.0), raised(excess, -0.5))
        put(job, FP_SLOPE_BELOW + above, times(spread, side))
        put(job, FP_SHIFT_BELOW + above, times(shift, side))
