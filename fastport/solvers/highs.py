"""HiGHS: for whole-number variables, for ``solver="highs"``, and to write MPS."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from fastport.core.checks import Array, Positions
from fastport.core.errors import InfeasibleError, SolverError
from fastport.solvers.extended_form import ExtendedAnswer, ExtendedForm
from fastport.solvers.program import SparseProgram
from fastport.solvers.trees.program import TreeAnswer, TreeProgram

NONE = np.zeros(0, np.intp)
Status = highspy.HighsModelStatus
TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
# Its QP solver adds this to the Hessian, which biases the answer; but it can fail without.
REGULARISATIONS = (1e-12, 1e-10, 1e-8)


def _loaded(program: SparseProgram, integers: Positions = NONE, /, **options: Any) -> Any:
    linear, quadratic, (lower, upper, matrix, row_lower, row_upper), level = program
    highs, size, rows = highspy.Highs(), len(linear), sparse.csr_array(matrix)
    highs.silent()
    for name, value in {"small_matrix_value": 1e-12, **options}.items():
        highs.setOptionValue(name, value)
    highs.addVars(size, lower, upper)
    highs.changeColsCost(size, np.arange(size, dtype=np.int32), linear)
    highs.changeObjectiveOffset(level)
    loaded = highs.addRows(
        len(row_lower), row_lower, row_upper, rows.nnz, rows.indptr, rows.indices, rows.data
    )
    if loaded == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the limits, one of which is out of its range. Tighten it.")
    if quadratic is not None:
        half = sparse.tril(quadratic, format="csc")
        highs.passHessian(
            size, half.nnz, highspy.HessianFormat.kTriangular, half.indptr, half.indices, half.data
        )
    if len(integers):
        highs.changeColsIntegrality(
            len(integers), integers.astype(np.int32), np.ones(len(integers), np.uint8)
        )
    return highs


def _run(highs: Any) -> Any:
    """In a thread of its own, so that this one can take Ctrl-C and stop it."""
    highs.HandleUserInterrupt = True
    pool = ThreadPoolExecutor(1)
    try:
        pool.submit(highs.run).result()
    except BaseException:
        highs.cancelSolve()
        raise
    finally:
        pool.shutdown(wait=False)
    status = highs.getModelStatus()
    if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible):
        raise InfeasibleError("No portfolio meets all the limits. Loosen them.")
    return status


def answers(extended: ExtendedForm) -> Iterator[ExtendedAnswer | None]:
    """Unchecked answers, or None."""
    (linear, quadratic, _), limits = extended.program
    n, n_limits = len(linear), len(limits.matrix)
    for added in REGULARISATIONS if quadratic is not None else REGULARISATIONS[:1]:
        steps = 1000 + 20 * (n + len(extended.cost))
        options = {**TIGHT, "qp_regularization_value": added, "qp_iteration_limit": steps}
        highs = _loaded(extended.sparse(), **options)
        if _run(highs) != Status.kOptimal:
            yield None
            continue
        solution = highs.getSolution()
        point, duals = np.array(solution.col_value), -np.array(solution.row_dual)
        x = np.clip(point[:n], limits.lower, limits.upper)
        yield ExtendedAnswer(x, point[n:], duals[:n_limits], duals[n_limits:])


def tree_answer(program: TreeProgram) -> TreeAnswer | None:
    """An unchecked answer to a program without curves."""
    try:
        if _run(highs := _loaded(program.sparse(), **TIGHT, solver="ipm")) != Status.kOptimal:
            return None
    except (InfeasibleError, SolverError):
        return None
    solution = highs.getSolution()
    return TreeAnswer(np.array(solution.col_value), -np.array(solution.row_dual))


def whole_numbers(program: SparseProgram, integers: Positions, seconds: float) -> tuple[Array, float, bool]:
    """The best values found for `integers`, a bound below the objective, and whether the search ended."""
    options = {"mip_rel_gap": 0.0, "mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-9}
    highs = _loaded(program, integers, time_limit=seconds, **options)
    status, info = _run(highs), highs.getInfo()
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        if status == Status.kTimeLimit:
            raise TimeoutError
        raise SolverError(f"HiGHS ended with {highs.modelStatusToString(status)!r}. Give tighter Bounds.")
    values = np.array(highs.getSolution().col_value)[integers]
    return np.round(values), info.mip_dual_bound, status == Status.kOptimal


def write_mps(
    program: SparseProgram, integers: Positions, columns: Mapping[int, str], rows: Sequence[str], path: Path
) -> None:
    """`rows` are the first ones' names. HiGHS goes by the suffix, so `path` ends in .mps."""
    highs = _loaded(program, integers)
    for column in range(highs.getNumCol()):
        highs.passColName(column, columns.get(column, f"x{column}"))
    for row in range(highs.getNumRow()):
        highs.passRowName(row, f"r{row}{rows[row] if row < len(rows) else ''}")
    if highs.writeModel(str(path)) == highspy.HighsStatus.kError:
        raise OSError("HiGHS could not write it")
