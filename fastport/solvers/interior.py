"""CVXOPT, with a structured ``kktsolver`` and screening of kinks. No other module imports it.

``coneqp`` takes linear programs too, with two Newton solves a step where ``conelp`` needs three. It
cannot tell an infeasible or unbounded program from a failure, so the caller diagnoses those.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from cvxopt import matrix, solvers, spmatrix
from scipy import sparse

from fastport._kernels import moments
from fastport.core.checks import Array
from fastport.core.interrupts import interruptible
from fastport.modeling.terms import PiecewiseLinear
from fastport.solvers.extended_form import ExtendedAnswer, ExtendedForm
from fastport.solvers.extended_kkt import ExtendedKKT
from fastport.solvers.program import Answer, Program, SparseProgram, coefficients, gradient, residuals
from fastport.solvers.separable_kkt import SeparableKKT
from fastport.solvers.separable_program import SeparableProgram
from fastport.solvers.standard_form import StandardForm, StandardRows, one_sided
from fastport.solvers.trees import program as trees

# Tried in turn. Always passed per call, because CVXOPT's own dictionary belongs to the whole process.
SETTINGS = (
    {"abstol": 1e-9, "feastol": 1e-9, "refinement": 0, "maxiters": 60},
    {"abstol": 1e-8, "feastol": 1e-10, "refinement": 2, "maxiters": 100},
    {"abstol": 5e-8, "feastol": 1e-8, "refinement": 3, "maxiters": 200},
)
MARGIN = 4e-10  # after a failure, it gives an interior to limits that can only just be met
ROUGH = {"abstol": 1e-8, "reltol": 0.05, "feastol": 1e-4, "maxiters": 20, "show_progress": False}
# Up to this many kinks, a step costs little more than CVXOPT's own overhead, so screening cannot pay.
FEW_KINKS = 100
MOST_EXPANSIONS = 30
TREE_SETTINGS = (
    {"abstol": 1e-9, "feastol": 1e-9, "refinement": 0, "maxiters": 200},
    {"abstol": 3e-8, "feastol": 1e-9, "refinement": 1, "maxiters": 400},
)


def answers(program: Program, start: Array) -> Iterator[Answer | None]:
    """Unchecked answers from ever more careful attempts, or None. `start` only guides the screening."""
    linear, quadratic, kinks = program.term
    if kinks is None:
        none = np.zeros(0)
        kinks = PiecewiseLinear(np.zeros((0, len(linear))), 1.0, np.zeros_like(linear), none, none, none)
    for options, margin in _attempts(quadratic is not None):
        constraints = StandardRows(program.limits, margin)
        with np.errstate(all="ignore"):
            answer = _screened(linear, quadratic, kinks, constraints, start, options)
        if answer is not None:
            np.clip(answer.x, program.limits.lower, program.limits.upper, out=answer.x)
        yield answer


def extended_answers(extended: ExtendedForm) -> Iterator[ExtendedAnswer | None]:
    """As `answers`, without screening."""
    term, limits = extended.program
    for options, margin in _attempts(term.quadratic is not None):
        form = ExtendedKKT(extended, StandardRows(limits, margin))
        options["refinement"] = max(options["refinement"], 1)
        with np.errstate(all="ignore"):
            found = _coneqp(np.append(term.linear, extended.cost), form, options)
        if found is None:
            yield None
            continue
        point, y, z = found
        x = np.clip(point[: form.n], limits.lower, limits.upper)
        duals = form.constraints.limit_duals(z[form.n_rows : form.n_dense], y)
        yield ExtendedAnswer(x, point[form.n :], duals, z[: form.n_rows])


def separable_answers(program: SeparableProgram, scale: float) -> Iterator[tuple[Array, Array]]:
    """Unchecked weights and multipliers, ever closer. Impact to the power 1.5 takes Newton's steps."""
    with np.errstate(all="ignore"):  # what overflows makes CVXOPT break down
        form = SeparableKKT(program, scale)
    sizes, work = (
        np.full(len(form.at), 1.0 / form.n),
        form.n * (form.n if program.cov is not None else 300) ** 2,
    )
    for tolerance, margin in ((1e-9, 0.0), (1e-11, 0.0), (1e-9, MARGIN)):
        ends = form.ends + margin * (np.arange(len(form.ends)) >= form.local.shape[0])
        sides = _rows_operator(form.limits), ends, _rows_operator(form.equations), form.levels
        options = {
            "abstol": tolerance,
            "reltol": 0.0,
            "feastol": 1e-10,
            "refinement": 2,
            "show_progress": False,
        }
        for _ in range(MOST_EXPANSIONS if form.root.any() else 1):
            with np.errstate(all="ignore"):
                found = _solved(form.hessian_times, form.expand(sizes), sides, form.factor, work, options)
            if found is None:
                break
            yield form.answer(*found)
            sizes = form.next_sizes(found[0], sizes)


def _attempts(quadratic: bool) -> Iterator[tuple[dict[str, Any], float]]:
    for settings in SETTINGS:
        options = {**settings, "reltol": 1e-13, "show_progress": False}
        if quadratic and settings is SETTINGS[0]:
            # The error in x is about the root of the gap, and calm assets make the objective tiny.
            options.update(abstol=1e-18, reltol=1e-11)
        yield options, 0.0 if settings is SETTINGS[0] else MARGIN


def _screened(
    linear: Array,
    quadratic: Array | None,
    kinks: PiecewiseLinear,
    constraints: StandardRows,
    start: Array,
    options: dict[str, Any],
) -> Answer | None:
    """Solve with the kinks that are likely to matter, and add more until none of the rest does.

    Most kinks lie on one side of zero: for CVaR, outside the tail. One that is left out keeps that side's
    slope, which can only lower the objective. So an optimum that leaves them all on that side is the
    whole program's.
    """
    n_kinks = len(kinks.rows)
    offsets, below, above = (np.broadcast_to(values, n_kinks) for values in kinks[3:])
    residual = residuals(kinks, start)
    n_above = int(np.count_nonzero(residual > 0.0))
    rare_side, usual_slope = (1.0, below) if 2 * n_above <= n_kinks else (-1.0, above)
    # From the least-squares guess, this many took one round on stock returns; twice the tail could take two.
    batch = max(FEW_KINKS, 3 * min(n_above, n_kinks - n_above) + 4 * len(linear))
    chosen = np.zeros(n_kinks, dtype=np.bool_)
    if 2 * batch < n_kinks:
        guess = _least_squares(kinks, constraints)
        residual = residual if guess is None else residuals(kinks, guess)
    while True:
        if 2 * batch >= n_kinks:
            chosen[:] = True
        else:
            chosen[np.argpartition(-rare_side * residual, batch)[:batch]] = True
        slopes = np.where(chosen, below, usual_slope)
        form = StandardForm(quadratic, coefficients(kinks, chosen), offsets[chosen], constraints)
        cost = np.concatenate([linear + gradient(kinks, slopes), above[chosen] - below[chosen]])
        found = _coneqp(cost, form, options)
        if found is None:  # perhaps unbounded only for want of kinks
            if chosen.all():
                return None
            batch *= 4
            continue
        x, y, z = found[0][: form.n], *found[1:]
        residual = residuals(kinks, x)
        if not (rare_side * residual[~chosen] > 0.0).any():
            slopes[chosen] += z[: form.n_kinks]
            return Answer(x, constraints.limit_duals(z[form.n_kinks : form.n_dense], y), slopes)
        batch += batch // 4  # so that the rounds must end


def _least_squares(kinks: PiecewiseLinear, constraints: StandardRows) -> Array | None:
    """Roughly, the x of least squared residuals. For CVaR that is least variance, with a similar tail."""
    n_kinks, width = kinks.rows.shape
    n = len(kinks.shared)
    mean = gradient(kinks, np.full(n_kinks, 1.0 / n_kinks))
    quadratic = np.outer(mean, mean)
    scatter = moments.scatter(kinks.rows, kinks.rows.mean(axis=0))
    quadratic[:width, :width] += scatter * (kinks.factor * kinks.factor / n_kinks)
    cost = gradient(kinks, np.broadcast_to(kinks.offsets, n_kinks) / -n_kinks)
    form = StandardForm(quadratic, np.zeros((0, n)), np.zeros(0), constraints)
    found = _coneqp(cost, form, ROUGH)
    return None if found is None else found[0][:n]


def _view(column: Any) -> Array:
    return np.asarray(column)[:, 0]


def _operator(
    times: Callable[[Array], Array], transpose_times: Callable[[Array], Array]
) -> Callable[..., None]:
    """A matrix as CVXOPT takes it: ``y = alpha * M @ x + beta * y``."""

    def apply(x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        product, out = (times if trans == "N" else transpose_times)(_view(x)), _view(y)
        if alpha == beta == 1.0:
            out += product
        else:
            out[:] = alpha * product + (beta * out if beta else 0.0)

    return apply


def _coneqp(
    cost: Array, form: StandardForm | ExtendedKKT, options: dict[str, Any]
) -> tuple[Array, Array, Array] | None:
    """x with u, and the multipliers of the equalities and inequalities; None if CVXOPT broke down."""
    n, quadratic, equalities = form.n, form.quadratic, form.constraints.equalities
    no_u, nothing = np.zeros(form.n_kinks), np.zeros_like(cost)

    def curvature(point: Array) -> Array:
        return nothing if quadratic is None else np.concatenate([quadratic @ point[:n], no_u])

    equations = _operator(
        lambda point: equalities @ point[:n], lambda y: np.concatenate([y @ equalities, no_u])
    )
    sides = _operator(form.times, form.transpose_times), form.h, equations, form.constraints.levels
    return _solved(curvature, cost, sides, form.factor, (form.n_dense + n) * n * n, options)


def _solved(
    curvature: Callable[[Array], Array],
    cost: Array,
    sides: tuple[Any, Array, Any, Array],
    factor: Callable[[Array], Any],
    work: int,
    options: dict[str, Any],
) -> tuple[Array, Array, Array] | None:
    """`sides` are CVXOPT's G, h, A and b. `factor` takes the inverse of its scaling, and that much `work`."""

    def kktsolver(scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        solve = interruptible(work, lambda: factor(_view(scaling["di"])))
        return lambda x, y, z: solve(_view(x), _view(y), _view(z))

    inequalities, ends, equations, levels = sides
    try:
        result = solvers.coneqp(
            _operator(curvature, curvature),
            matrix(cost),
            inequalities,
            matrix(ends),
            A=equations,
            b=matrix(levels),
            kktsolver=kktsolver,
            options=options,
        )
    except (ArithmeticError, ValueError):  # "domain error" and its kin
        return None
    x, y, z = (_view(result[name]).copy() for name in "xyz")
    return (x, y, z) if result["dual infeasibility"] < 1e-4 and np.isfinite(x).all() else None


def tree_answers(program: trees.TreeProgram) -> Iterator[trees.TreeAnswer | None]:
    """Unchecked answers, or None, with a ``kktsolver`` that eliminates node by node."""
    for attempt, settings in enumerate(TREE_SETTINGS):
        options = {**settings, "reltol": 1e-13, "show_progress": False}
        try:
            with np.errstate(all="ignore"):
                answer = _OnTree(program, 0.5 * MARGIN * attempt).solve(options)
        except (ArithmeticError, ValueError):
            answer = None
        yield answer


class _OnTree:
    """``coneqp`` takes the program if its only curves are squares in the objective, and else ``cp`` does."""

    def __init__(self, program: trees.TreeProgram, margin: float) -> None:
        self._program, self._margin = program, margin
        self._factors, self._jacobian = trees.factoriser(program)
        self._equal, self._straight = program.n_equal, program.n_equal + program.n_curved

    def solve(self, options: dict[str, Any]) -> trees.TreeAnswer:
        program, equal, straight = self._program, self._equal, self._straight
        levels = program.levels
        rows = {
            "G": _rows_operator(program.matrix[straight:]),
            "h": matrix(levels[straight:] + self._margin),
            "A": _rows_operator(program.matrix[:equal]),
            "b": matrix(levels[:equal]),
            "options": options,
        }
        if program.n_curved or (program.shapes[:, 3] != 2.0).any():
            found = solvers.cp(self._curves, kktsolver=self._curved_kkt, **rows)
            duals = [found["y"], found["znl"], found["zl"]]
        else:
            origin = trees.near(program, np.zeros_like(program.cost))
            curvature = self._curvature(origin, np.ones(1))
            bend = _operator(curvature.__mul__, curvature.__mul__)
            kkt = lambda scaling: self._kkt(curvature, _view(scaling["d"]))  # noqa: E731
            found = solvers.coneqp(bend, matrix(origin.gradient), kktsolver=kkt, **rows)
            duals = [found["y"], found["z"]]
        return trees.TreeAnswer(_view(found["x"]).copy(), np.concatenate([np.ravel(part) for part in duals]))

    def _curvature(self, local: trees.Local, duals: Array) -> Array:
        """`duals` are those of the objective and of the curved rows."""
        columns, rows, _ = self._program.links.T
        bends = local.bends * duals[np.where(rows < 0, 0, rows - self._equal + 1)]
        return np.bincount(columns, bends, len(local.gradient)).astype(float)

    def _near(self, x: Any) -> trees.Local:
        local, entries = trees.near(self._program, _view(x)), self._program.links[:, 2]
        self._jacobian.data[entries[entries >= 0]] = local.slopes[entries >= 0]
        return local

    def _curves(self, x: Any = None, z: Any = None) -> Any:
        if x is None:
            return self._program.n_curved, matrix(self._program.start)
        local, curved = self._near(x), slice(self._equal, self._straight)
        values = np.append(local.value, local.excess[curved] - self._margin)
        if not np.isfinite(values).all():
            return None
        slopes = _rows_operator(_stacked(local.gradient[None], self._jacobian[curved]))
        if z is None:
            return matrix(values), slopes
        curvature = self._curvature(local, _view(z))
        return matrix(values), slopes, _operator(curvature.__mul__, curvature.__mul__)

    def _curved_kkt(self, x: Any, z: Any, scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        return self._kkt(self._curvature(self._near(x), _view(z)), np.append(scaling["dnl"], scaling["d"]))

    def _kkt(self, curvature: Array, scales: Array) -> Callable[[Any, Any, Any], None]:
        equal = self._equal
        self._factors.factor(curvature, np.append(np.zeros(equal), scales * scales))

        def solve(x: Any, y: Any, z: Any) -> None:
            rows = np.append(_view(y), _view(z))
            self._factors.solve(_view(x), rows, 1e-13)
            _view(y)[:], _view(z)[:] = rows[:equal], rows[equal:] * scales

        return solve


def _stacked(*blocks: Any) -> Any:
    return sparse.vstack(list(map(sparse.csr_array, blocks)), format="csr")


def _rows_operator(rows: Any) -> Callable[..., None]:
    return _operator(rows.__matmul__, rows.T.__matmul__)


def arguments(program: SparseProgram) -> tuple[dict[str, Any], float]:
    """Those of ``cvxopt.solvers.lp``, or with ``"P"`` of ``qp``; and the objective's constant.

    The program's equalities are independent. Both solvers factor ``P + G'WG`` without A, and near the optimum
    that is often singular. So an LP's G repeats A, and a QP gains a little of ``|Ax - b|^2``, which is 0.
    """
    linear, quadratic, (lower, upper, matrix_, row_lower, row_upper), level = program
    rows = _stacked(matrix_, sparse.eye_array(len(linear)))
    lower, upper = np.append(row_lower, lower), np.append(row_upper, upper)
    equal = lower == upper
    chosen, signs, ends = one_sided(np.where(equal & (quadratic is None), -np.inf, lower), upper)
    if quadratic is not None and equal.sum() > 1:
        short = equal & (np.diff(rows.indptr) <= 1000)  # a longer row would fill P
        a, b = 0.03 * rows[short], 0.03 * upper[short]
        quadratic, linear, level = quadratic + a.T @ a, linear - a.T @ b, level + float(b @ b) / 2.0

    def held(given: Any) -> Any:
        entries = given.tocoo()
        return spmatrix(entries.data.tolist(), entries.row.tolist(), entries.col.tolist(), entries.shape)

    found = {"c": matrix(linear)} if quadratic is None else {"P": held(quadratic), "q": matrix(linear)}
    found |= {"G": held(sparse.diags_array(signs) @ rows[chosen]), "h": matrix(ends)}
    return found | {"A": held(rows[equal]), "b": matrix(upper[equal])}, level
