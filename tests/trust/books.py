"""Awkward trading books, against Clarabel on their definition."""

import fastport as fp
from tests.support.trading import TradingBook


def trial(kind, seed, solver="auto"):
    book = TradingBook(seed, kind)
    try:
        best = book.ours(solver=solver)
    except fp.InfeasibleError as error:
        if book.goal == "ratio" and "beats" in str(error):
            assert (book.theirs() or 0.0) >= -1e-6, "some portfolio gains"
        else:
            assert not book.is_feasible, error
            assert "cannot hold" in str(error), error
        return "infeasible"
    except fp.UnboundedError as error:
        assert book.goal == "ratio"
        if "smallest trades" in str(error):
            assert not book.held.any()
            return "unbounded"
        book.goal, book.cap = "cap", 1e-7  # some portfolio gains at next to no risk
        assert -(book.theirs() or -1.0) * 1e-3 > book.hurdle() - 1e-9
        return "unbounded"
    except fp.SolverError:
        return "refused"
    assert book.is_feasible
    if not book.assert_optimal(best):
        return "unchecked"
    return best.solver if best.route not in ("general", "dinkelbach") else "passed on"
