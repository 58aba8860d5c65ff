"""Standardised shocks: normal, Student t, and Hansen's (1994) skewed t. Each has mean 0 and variance 1."""

from typing import Any

import numpy as np

from fastport.core.checks import Array

MEAN_SIZE = np.sqrt(2.0 / np.pi)  # E|z| of a normal


def _shift_and_spread(nu: Any, skew: Any) -> tuple[Array, Array]:
    """Hansen's a and b."""
    from scipy.special import beta

    shift = 4.0 * skew * np.sqrt(nu - 2.0) / ((nu - 1.0) * beta(0.5, 0.5 * nu))
    return shift, np.sqrt(1.0 + 3.0 * skew**2 - shift**2)


def draw(shapes: Array, size: tuple[int, int, int], generator: np.random.Generator) -> Array:
    """Of shape (series, paths, bars). `shapes` has a row per series: nothing, 1 / nu, or the skew too."""
    by_path = (size[1], size[2], size[0])
    if shapes.shape[1] == 0:
        return np.ascontiguousarray(generator.standard_normal(by_path).transpose(2, 0, 1))
    nu = 1.0 / shapes[:, 0]
    values = generator.standard_t(nu, by_path) * np.sqrt((nu - 2.0) / nu)
    if shapes.shape[1] == 2:
        skew = shapes[:, 1]
        shift, spread = _shift_and_spread(nu, skew)
        side = np.where(generator.spawn(1)[0].random(by_path) < 0.5 * (1.0 - skew), skew - 1.0, skew + 1.0)
        values = (side * np.abs(values) - shift) / spread
    return np.ascontiguousarray(values.transpose(2, 0, 1))


def _hansen(shape: Array) -> tuple[Any, Any, Any, Any]:
    """The degrees of freedom, the skew, and the shift and spread of a t of scale 1."""
    nu, skew = 1.0 / shape[0], shape[1] if len(shape) > 1 else 0.0
    shift, spread = _shift_and_spread(nu, skew)
    return nu, skew, shift * np.sqrt(nu / (nu - 2.0)), spread * np.sqrt(nu / (nu - 2.0))


def quantile(shape: Array, probabilities: Array) -> Array:
    """Of one series, whose row of `shapes` is `shape`."""
    from scipy.special import ndtri, stdtrit

    if not len(shape):
        return np.asarray(ndtri(probabilities))
    nu, skew, shift, spread = _hansen(shape)
    left = probabilities < 0.5 * (1.0 - skew)
    side = np.where(left, 1.0 - skew, -1.0 - skew)
    tail = np.where(left, probabilities, 1.0 - probabilities) / np.abs(side)
    return np.asarray((side * np.where(tail > 0.0, stdtrit(nu, tail), -np.inf) - shift) / spread)


def cdf(shape: Array, values: Array) -> Array:
    from scipy.special import ndtr, stdtr

    if not len(shape):
        return np.asarray(ndtr(values))
    nu, skew, shift, spread = _hansen(shape)
    moved = spread * values + shift
    side = np.where(moved < 0.0, 1.0 - skew, -1.0 - skew)
    return np.asarray(side * stdtr(nu, moved / side) + (moved >= 0.0))


def falling_share(shapes: Array) -> Array:
    """The share of each series' variance that comes from negative shocks."""
    if shapes.shape[1] < 2:
        return np.full(len(shapes), 0.5)
    from scipy.special import beta, stdtr

    # With a skew to the left, every negative shock lies in the left half of a t. The other case mirrors it.
    nu, left = 1.0 / shapes[:, 0], -np.abs(shapes[:, 1])
    shift, spread = _shift_and_spread(nu, left)
    width = (1.0 - left) * np.sqrt((nu - 2.0) / nu)
    edge = shift / width
    mass = stdtr(nu, edge)
    term = np.sqrt(nu) * (1.0 + edge**2 / nu) ** (0.5 - 0.5 * nu) / beta(0.5, 0.5 * nu)
    first, second = -term / (nu - 1.0), (nu * mass - edge * term) / (nu - 2.0)
    share = (1.0 - left) * (width**2 * second - 2.0 * width * shift * first + shift**2 * mass) / spread**2
    return np.where(shapes[:, 1] > 0.0, 1.0 - share, share)


def log_growth(size: Array, sign: Array, sample: Array | None) -> Array:
    """``log E exp(size * (|z| - E|z|) + sign * z)`` for each pair, over a normal or a sample of shocks."""
    if sample is None:
        from scipy.special import log_ndtr

        up, down = size + sign, size - sign
        logs: Array = np.logaddexp(0.5 * up**2 + log_ndtr(up), 0.5 * down**2 + log_ndtr(down))
        return np.asarray(logs - MEAN_SIZE * size)
    logs = np.zeros(len(size))
    for lag in np.flatnonzero(np.abs(size) + np.abs(sign) > 1e-14):
        logs[lag] = np.log1p(np.expm1(size[lag] * (np.abs(sample) - MEAN_SIZE) + sign[lag] * sample).mean())
    return logs
