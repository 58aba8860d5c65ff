"""Finding an arbitrage in scenarios, and the least change of their means that removes it."""

import numpy as np

from fastport.core.checks import Array
from fastport.core.errors import SolverError
from fastport.core.interrupts import interruptible

GAIN = 1e-7  # the least mean payoff that counts, for a payoff of size 1


def arbitrage(rows: Array, risk_free: float | None) -> Array | None:
    """Weights whose sizes sum to 1, or None. They sum to 0, unless cash at `risk_free` makes up the rest.

    The payoffs are made orthonormal, so that the answer does not depend on any asset's scale.
    """
    from scipy.optimize import linprog

    calmest = int(np.ptp(rows, axis=0).argmin())
    base = rows[:, [calmest]] if risk_free is None else risk_free
    excess = rows - base
    sizes = np.abs(excess).max(axis=0)
    sizes[sizes <= 1e-13 * np.abs(base).max()] = np.inf  # the same asset, but for rounding
    left, values, right = interruptible(
        rows.size * rows.shape[1], lambda: np.linalg.svd(excess / sizes, False)
    )
    kept = values > 1e-10 * values[0]
    payoffs = left[:, kept] * np.sqrt(len(rows))
    mean = payoffs.mean(axis=0)
    if (payoffs @ mean).max() < 1.0 - 1e-6:  # 1 - payoffs @ mean are positive state prices
        return None
    # The dual of: the greatest mean payoff, with none below -rounding and each factor from -1 to 1.
    unit, rounding = np.eye(len(mean)), 1e-15 * values[0] / values[kept][-1]
    cost, matrix = (
        np.append(np.full(len(rows), rounding), np.ones(2 * len(mean))),
        np.hstack([-payoffs.T, unit, -unit]),
    )
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    found = interruptible(1e3 * matrix.size, lambda: linprog(cost, A_eq=matrix, b_eq=mean, options=tight))  # type: ignore[call-overload]
    if found.success and found.fun <= max(GAIN, 1e3 * rounding):
        return None
    if not found.success or (payoffs @ found.eqlin.marginals).min() < -1e-8 - 2.0 * rounding:
        raise SolverError("The search for an arbitrage failed. Drop assets that are nearly mixes of others.")
    weights: Array = found.eqlin.marginals / values[kept] @ right[kept] / sizes
    if risk_free is None:
        weights[calmest] -= weights.sum()
    return np.asarray(weights / np.abs(weights).sum())


def fair_shift(rows: Array, masses: Array, share: float) -> tuple[Array, float]:
    """The least change of each asset's returns that allows state prices of `share` of the masses or more.

    It is measured in the assets' deviations, and comes with that size. It is the nearest point of a convex
    hull, which non-negative least squares finds.
    """
    from scipy.optimize import nnls

    mean, spread = masses @ rows, np.sqrt(masses @ (rows - masses @ rows) ** 2)
    sizes = np.maximum(spread, 1e-3 * spread.max() or np.ptp(mean) or 1.0)
    points, common = (share * mean + (1.0 - share) * rows) / sizes, sizes.min() / sizes
    points -= np.outer(points @ common, common / (common @ common))
    prices = nnls(
        np.vstack([points.T, np.ones(len(rows))]), np.eye(len(mean) + 1)[-1], maxiter=30 * points.size
    )[0]
    nearest = prices @ points / prices.sum()
    return -nearest * sizes, float(np.linalg.norm(nearest))


def offers_arbitrage(rows: Array, masses: Array) -> bool:
    """As `arbitrage` without cash, but the linear program is left to the cases that are close."""
    distance = fair_shift(rows, masses, 1e-4)[1]
    return distance > 1e-12 and (fair_shift(rows, masses, 0.0)[1] > 1e-5 or arbitrage(rows, None) is not None)
