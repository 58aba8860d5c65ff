"""A model's parameters as the kernels order them, and the map to the ones that users see.

The kernels work on a series less its centre and over its scale. There GJR has a coefficient for rises and
one for falls, and the t has 1 / nu, so that every limit but the one on persistence is a plain bound.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from fastport._kernels import bounded_newton
from fastport.core.checks import Array, Positions, read_only

GARCH, GJR, EGARCH = range(3)
AT_CAP = bounded_newton.MOST_PERSISTENCE - 1e-9
LEAST_OMEGA = 1e-12
NU_RANGE = (2.05, 500.0)
MOST_SKEW = MOST_ROOT = 0.9999
# A share of news and a persistence. Stocks have peaks near each of these, often two at once.
STARTS = ((0.03, 0.99), (0.08, 0.96), (0.15, 0.8), (0.15, 0.3))
# An AR and an MA coefficient. Where the two nearly cancel, there is often a peak on each side.
ARMA_STARTS = ((0.0, 0.0), (0.6, -0.6), (0.95, -0.95), (-0.8, 0.8))


class ParameterLayout(NamedTuple):
    """The `orders` of the kernels: see csrc/models/likelihood.h."""

    kind: int
    constant: int
    ar: int
    ma: int
    p: int
    q: int
    shapes: int

    @property
    def omega(self) -> int:
        return self.constant + self.ar + self.ma

    @property
    def ars(self) -> slice:
        return slice(self.constant, self.constant + self.ar)

    @property
    def alphas(self) -> slice:
        return slice(self.omega + 1, self.omega + 1 + self.p)

    @property
    def gammas(self) -> slice:
        return slice(self.alphas.stop, self.alphas.stop + (0 if self.kind == GARCH else self.p))

    @property
    def betas(self) -> slice:
        return slice(self.gammas.stop, self.gammas.stop + self.q)

    @property
    def nu(self) -> int:
        return self.omega + 1 + self.p * (1 if self.kind == GARCH else 2) + self.q

    @property
    def size(self) -> int:
        return self.nu + self.shapes

    def mean_only(self) -> "ParameterLayout":
        return ParameterLayout(GARCH, self.constant, self.ar, self.ma, 0, 0, 0)


@cache
def names(layout: ParameterLayout) -> tuple[str, ...]:
    gammas = 0 if layout.kind == GARCH else layout.p
    counts = {"mu": layout.constant, "ar": layout.ar, "ma": layout.ma, "omega": 1, "alpha": layout.p}
    counts |= {"gamma": gammas, "beta": layout.q, "nu": int(layout.shapes > 0), "skew": layout.shapes // 2}
    return tuple(f"{name}{lag + 1}" if lag else name for name, n in counts.items() for lag in range(n))


@cache
def parameter_positions(small: ParameterLayout, large: ParameterLayout) -> Positions:
    """Where the parameters of a model stand among those of one with more lags."""
    return np.array([names(large).index(name) for name in names(small)], dtype=np.intp)


@cache
def limits(layout: ParameterLayout) -> tuple[Array, Array, Array]:
    """The lower and upper bounds, and the weights in the persistence."""
    lower, upper, weights = np.full(layout.size, -np.inf), np.full(layout.size, np.inf), np.zeros(layout.size)
    for position, order in ((layout.constant, layout.ar), (layout.constant + layout.ar, layout.ma)):
        if order == 1:  # the kernel keeps higher orders stable
            lower[position], upper[position] = -MOST_ROOT, MOST_ROOT
    weights[layout.betas] = 1.0
    if layout.kind != EGARCH:
        lower[layout.omega] = LEAST_OMEGA
        weights[layout.alphas] = weights[layout.gammas] = 1.0 if layout.kind == GARCH else 0.5
    lower[weights > 0.0] = 0.0
    lower[layout.nu :] = (1.0 / NU_RANGE[1], -MOST_SKEW)[: layout.shapes]
    upper[layout.nu :] = (1.0 / NU_RANGE[0], MOST_SKEW)[: layout.shapes]
    return read_only(lower), read_only(upper), read_only(weights)


@cache
def starts(layout: ParameterLayout) -> Array:
    """The starting points of the Newton search, a row each."""
    rows = []
    if layout.p == 0:
        pairs = ARMA_STARTS if layout.ar and layout.ma else ARMA_STARTS[:1]
        for ar, ma in pairs:
            rows.append(np.zeros(layout.size))
            rows[-1][[layout.constant, layout.constant + layout.ar]] = ar, ma
            rows[-1][layout.omega] = 1.0
        return read_only(np.array(rows))
    # With several lags, the weight can rest on the first or on the last, or the news can be spread out.
    spreads = [(slice(1), 0), (slice(-1, None), -1), (slice(None), -1)]
    for news_lags, lag in spreads[: 1 + (max(layout.p, layout.q) > 1) + (layout.p > 1)]:
        for news, persistence in STARTS:
            row = np.zeros(layout.size)
            row[layout.alphas][news_lags] = news / row[layout.alphas][news_lags].size
            if layout.q == 0:
                row[layout.alphas] += 0.7 * persistence / layout.p
            else:
                row[layout.betas][lag] = persistence - (0.0 if layout.kind == EGARCH else news)
            if layout.kind == GJR:
                row[layout.gammas] = 1.5 * row[layout.alphas]
                row[layout.alphas] *= 0.5
            if layout.kind != EGARCH:
                row[layout.omega] = 1.0 - row @ limits(layout)[2]
            row[layout.nu :] = (1.0 / 7.0, 0.0)[: layout.shapes]
            rows.append(row)
    return read_only(np.array(rows))


def published(layout: ParameterLayout, theta: Array, centre: Array, scale: Array) -> Array:
    """The users' parameters, a row for each series."""
    params, omega = theta.copy(), layout.omega
    if layout.constant:
        params[:, 0] = scale * theta[:, 0] + centre * (1.0 - theta[:, layout.ars].sum(axis=1))
    if layout.kind == EGARCH:
        params[:, omega] += 2.0 * np.log(scale) * (1.0 - theta[:, layout.betas].sum(axis=1))
    else:
        params[:, omega] *= scale * scale
    if layout.kind == GJR:
        params[:, layout.gammas] -= theta[:, layout.alphas]
    if layout.shapes:
        params[:, layout.nu] = 1.0 / theta[:, layout.nu]
    return params


def internal(layout: ParameterLayout, params: Array, centre: Array, scale: Array) -> Array:
    """The inverse of `published`."""
    theta, omega = params.copy(), layout.omega
    if layout.constant:
        theta[:, 0] = (params[:, 0] - centre * (1.0 - params[:, layout.ars].sum(axis=1))) / scale
    if layout.kind == EGARCH:
        theta[:, omega] -= 2.0 * np.log(scale) * (1.0 - params[:, layout.betas].sum(axis=1))
    else:
        theta[:, omega] /= scale * scale
    if layout.kind == GJR:
        theta[:, layout.gammas] += params[:, layout.alphas]
    if layout.shapes:
        theta[:, layout.nu] = 1.0 / params[:, layout.nu]
    return theta


def jacobian(layout: ParameterLayout, theta: Array, centre: float, scale: float) -> tuple[Array, Array]:
    """The derivative of `published` for one series, as a unit for each row and the rows in those units."""
    matrix, units, omega = np.eye(layout.size), np.ones(layout.size), layout.omega
    if layout.constant:
        units[0], matrix[0, layout.ars] = scale, -centre / scale
    if layout.kind == EGARCH:
        matrix[omega, layout.betas] = -2.0 * np.log(scale)
    else:
        units[omega] = scale * scale
    if layout.kind == GJR:
        matrix[layout.gammas, layout.alphas] = -np.eye(layout.p)
    if layout.shapes:
        units[layout.nu] = theta[layout.nu] ** -2.0
    return units, matrix
