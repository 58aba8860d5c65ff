"""Awkward trading books, against Clarabel on their definition."""

import fastport as fp
from tests.support.trading import TradingBook


def _without_optimum(book, error):
    if "cannot hold" in str(error):
        assert not book.is_feasible, error
        return "infeasible"
    assert book.goal == "ratio", error
    if "beats" in str(error):
        assert (book.theirs() or 0.0) >= -1e-6, "some portfolio gains"
    elif "smallest trades" in str(error):
        assert not book.held.any()
    else:
        book.goal, book.cap = "cap", 1e-7  # some portfolio gains at next to no risk
        assert -(book.theirs() or -1.0) * 1e-3 > book.hurdle() - 1e-9
    return "no ratio"


def trial(kind, seed, solver="auto"):
    book = TradingBook(seed, kind)
    try:
        best = book.ours(solver=solver)
    except (fp.InfeasibleError, fp.UnboundedError) as error:
        return _without_optimum(book, error)
    except fp.SolverError:
        return "refused"
    assert book.is_feasible
    if not book.assert_optimal(best):
        return "unchecked"
    return best.solver if best.route not in ("general", "dinkelbach") else "other route"
