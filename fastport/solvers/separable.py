"""Solving a run of separable programs, with no answer taken on trust."""

from typing import NamedTuple

import numpy as np

from fastport._kernels import dual_newton, separable
from fastport.core.checks import Array
from fastport.core.errors import InfeasibleError, SolverError, UnboundedError
from fastport.solvers.separable_program import SeparableProgram, row_values

MOST_NARROW = 100  # assets, up to which a dense program is quick whatever it holds
MOST_ROWS = 500  # since each step factors a matrix with a row for each
MOST_VIOLATION = 1e-9
MOST_GAPS = {"newton": 1e-9, "cvxopt": 1e-7}
ENDLESS = 262144.0  # a weight, over the unit
ATTEMPTS = 3


class SeparableSolution(NamedTuple):
    """A row's multiplier is positive at its upper end. `gradient` is as `separable.certify` gives it."""

    weights: Array
    duals: Array
    solver: str
    scale: float
    violation: float
    gap: float
    variance: float
    gradient: Array

    @property
    def passes(self) -> bool:
        return self.violation <= MOST_VIOLATION and self.gap <= MOST_GAPS[self.solver]


class ExcessError(InfeasibleError):
    """The limits cannot all hold. It leaves their names to the caller."""


class EndlessWeightsError(UnboundedError):
    def __init__(self, weights: Array) -> None:
        self.weights = weights


def checked(
    program: SeparableProgram | separable.SeparableView, solver: str, weights: Array, duals: Array
) -> SeparableSolution:
    view = separable.SeparableView(program) if isinstance(program, SeparableProgram) else program
    return SeparableSolution(weights, duals, solver, view.scale, *separable.certify(view, weights, duals))


class SeparableSolver:
    """Solves each program from the last one's answer. For one thread at a time."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._newton: dual_newton.DualNewton | None = None
        self._last: SeparableSolution | None = None

    def compiled(self, program: SeparableProgram, from_holdings: bool = False) -> SeparableSolution:
        """The best answer of Newton's method, which may not pass.

        A tiny proximal term magnifies rounding. So an answer that is nearly right is the start of another
        solve.
        """
        view, last = separable.SeparableView(program), self._last
        if self._newton is None or not self._newton.fits(view):
            self._newton = dual_newton.DualNewton(view)
        start = program.held if last is None or from_holdings else last.weights
        alike = last is not None and len(last.duals) == len(program.row_prices)
        duals, tried = last.duals if last and alike else np.zeros(len(program.row_prices)), []
        for _ in range(ATTEMPTS):
            start, duals = self._newton.solve(view, start, duals)
            tried.append(found := checked(view, "newton", start, duals))
            if max(found.violation, found.gap) <= 1e-11:
                return found
            if not max(found.violation, found.gap) <= 1e-3:
                if last is None:
                    break
                last, start, duals = None, program.held, np.zeros(len(duals))
        return min(tried, key=lambda one: max(one.violation, one.gap))

    def solve(self, program: SeparableProgram, from_holdings: bool = False) -> SeparableSolution:
        """It starts from the last multipliers; and unless `from_holdings`, from the last weights."""
        if (program.lower > program.upper).any() or (program.row_ends[0] > program.row_ends[1]).any():
            raise ExcessError
        found = self.compiled(program, from_holdings) if self.name == "auto" else None
        if found is None or not found.passes:
            self._last, found = None, self._solve_slowly(program, found)
        self._last = found
        return found

    def _solve_slowly(self, program: SeparableProgram, tried: SeparableSolution | None) -> SeparableSolution:
        from fastport.solvers.interior import separable_answers

        if least_excess(program)[0]:
            raise ExcessError
        if not np.isfinite([program.lower, program.upper]).all():
            weights = (tried or SeparableSolver("auto").compiled(program)).weights
            if np.abs(weights).max() > ENDLESS * program.unit:
                raise EndlessWeightsError(weights)
        view, missed = separable.SeparableView(program), "CVXOPT broke down"
        for answer in separable_answers(program, view.scale):
            if (found := checked(view, "cvxopt", *answer)).passes:
                return found
            missed = (
                f"that of CVXOPT breaks a limit by {found.violation:.1e} and has a gap of {found.gap:.1e}"
            )
        raise SolverError(f"No answer passed the check: {missed}. Tighten very wide bounds.")


def least_excess(program: SeparableProgram) -> tuple[float, Array]:
    """The least sum by which the hard rows must give way within the bounds, and the rows' multipliers there.

    The sum is 0 unless it is proved to be more.
    """
    n, hard = len(program.linear), np.isinf(program.row_prices)
    breaching = program._replace(
        loadings=np.zeros((n, 0)),
        factor_variances=np.zeros(0),
        cov=None,
        soft_ends=program.soft_ends[:0],
        soft_slopes=program.soft_slopes[:0],
        row_ends=np.where(hard, program.row_ends, [[-np.inf], [np.inf]]),
        row_prices=np.ones(len(hard)),
        reward=0.0,
        expense=0.0,
        aversion=0.0,
    )
    found = SeparableSolver("auto").compiled(breaching)
    values, (lower, upper) = row_values(program, found.weights), breaching.row_ends
    amount = float(np.maximum(np.maximum(lower - values, values - upper), 0.0).sum())
    size = max(program.unit, float(np.abs(found.weights).sum())) + amount
    return amount if amount > (1e-12 + found.gap + len(hard) * found.violation) * size else 0.0, found.duals
