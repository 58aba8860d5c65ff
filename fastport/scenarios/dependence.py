"""A normal or t copula, fitted to ranks."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastport._kernels import ranks as rank_kernel
from fastport.core.checks import Array
from fastport.models.definite import nearest_definite
from fastport.models.student import LEAST_NU, MOST_NU
from fastport.scenarios.shocks import REACH, Spline

FLOOR = 1e-6  # for the eigenvalues of the correlations


class _Likelihood:
    """Ranks take few distinct values, so each quantile is worked out once."""

    def __init__(self, halves: Any, correlation: Array) -> None:
        size = halves.shape[1] + 1
        self._signs = np.sign(size - halves)
        folded, positions = np.unique(np.minimum(halves, 2 * size - halves), return_inverse=True)
        self._chances, self._positions = folded / (2.0 * size), positions.reshape(halves.shape)
        self._counts = np.bincount(positions.ravel())
        root = np.linalg.cholesky(correlation)
        self._whiten, self._volume = np.linalg.inv(root), (size - 1) * np.log(root.diagonal()).sum()

    def __call__(self, nu: float | None) -> float:
        from scipy.special import betaln, gammaln, ndtri, stdtrit

        n, count = self._positions.shape
        scores = ndtri(self._chances) if nu is None else stdtrit(nu, self._chances)
        distances = np.square(self._whiten @ (scores[self._positions] * self._signs)).sum(axis=0)
        if nu is None:
            return float(0.5 * (self._counts @ scores**2 - distances.sum()) - self._volume)
        constant = gammaln(n / 2) - betaln(n / 2, nu / 2) - n * (gammaln(0.5) - betaln(0.5, nu / 2))
        joint, alone = np.log1p(distances / nu).sum(), self._counts @ np.log1p(scores**2 / nu)
        return float(count * constant - self._volume - 0.5 * (nu + n) * joint + 0.5 * (nu + 1.0) * alone)

    def best_nu(self) -> float:
        from scipy.optimize import minimize_scalar

        found = minimize_scalar(
            lambda inverse: -self(1.0 / inverse), bounds=(1 / MOST_NU, 1 / LEAST_NU), options={"xatol": 1e-6}
        )
        edge = LEAST_NU if found.x > 0.25 else MOST_NU
        return edge if self(edge) >= -found.fun else float(1.0 / found.x)


@dataclass(frozen=True, eq=False)
class Dependence:
    """`uniforms` has a row per asset: ranks, the mean one for ties, over one more than their number."""

    correlation: Array
    nu: float | None
    loglik: float
    uniforms: Array

    @classmethod
    def of(cls, shocks: Array, student: bool, nu: float | None) -> "Dependence":
        from scipy.stats import rankdata

        ranks = rankdata(shocks, axis=1)
        tau = rank_kernel.kendall(np.ascontiguousarray(ranks, dtype=np.intc))
        correlation = nearest_definite(np.sin(0.5 * math.pi * tau), floor=FLOOR)
        likelihood = _Likelihood(np.rint(2.0 * ranks).astype(np.intp), correlation)
        if student and nu is None:
            nu = likelihood.best_nu() if len(shocks) > 1 else MOST_NU
        return cls(correlation, nu, likelihood(nu), ranks / (shocks.shape[1] + 1))

    @cached_property
    def _table(self) -> Spline:
        """The score at the inverse hyperbolic sine of a draw of the t."""
        from scipy.special import ndtr, ndtri, stdtr, stdtrit

        nu = np.array(self.nu)
        end = float(-np.arcsinh(stdtrit(nu, ndtr(np.array(-REACH)))))
        return Spline(lambda grid: -np.sign(grid) * ndtri(stdtr(nu, -np.abs(np.sinh(grid)))), end)

    def scores(self, draws: Array) -> Array:
        """The normal quantiles at the probabilities of the copula's own draws."""
        return np.clip(draws, -REACH, REACH) if self.nu is None else self._table(np.arcsinh(draws))
