"""No answer is taken on trust."""

import cvxopt
import numpy as np
import pytest

import fastport as fp
from fastport._kernels import active_set, simplex
from fastport.solvers import interior
from tests.support.problems import highs_cvar, make_problem

LIES = {
    "not optimal": lambda x: np.concatenate([np.full(4, 0.25), x[4:]]),
    "not feasible": lambda x: 0.999999 * x,
    "not a number": lambda x: np.nan * x,
}
RISKS = [fp.CVaR(), fp.Variance()]


def corrupt(monkeypatch, lie):
    def lying(honest):
        class Liar(honest):
            def solve(self, *args, optimise=True):
                if not optimise:
                    return super().solve(*args, optimise=False)
                answer = super().solve(*args)
                return answer and (lie(answer[0]), *answer[1:])

        return Liar

    monkeypatch.setattr(simplex, "Simplex", lying(simplex.Simplex))
    monkeypatch.setattr(active_set, "ActiveSet", lying(active_set.ActiveSet))


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize("risk", RISKS, ids=repr)
def test_a_wrong_compiled_answer_goes_to_cvxopt(returns, risk, lie, monkeypatch):
    right = fp.optimize(returns, fp.MinRisk(risk))
    corrupt(monkeypatch, LIES[lie])
    best = fp.optimize(returns, fp.MinRisk(risk))
    assert best.solver == "cvxopt"
    assert best.risk == pytest.approx(right.risk, rel=1e-7)


def test_a_backtest_counts_its_fallbacks(prices, monkeypatch):
    corrupt(monkeypatch, LIES["not optimal"])
    assert fp.backtest(prices, fp.Strategy(fp.MinRisk(fp.CVaR())), window=115).solvers == {"cvxopt": 5}


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize("risk", RISKS, ids=repr)
def test_a_wrong_answer_from_cvxopt_is_an_error(returns, risk, lie, monkeypatch):
    honest = interior.answers
    monkeypatch.setattr(
        interior, "answers", lambda *args: (one._replace(x=LIES[lie](one.x)) for one in honest(*args))
    )
    with pytest.raises(fp.SolverError, match="No answer passed the check"):
        fp.optimize(returns, fp.MinRisk(risk), solver="cvxopt")


def test_cvxopts_own_options_are_neither_read_nor_written(returns, monkeypatch, capsys):
    monkeypatch.setattr(cvxopt.solvers, "options", {"maxiters": 1})
    monkeypatch.setattr(cvxopt.coneprog, "options", cvxopt.solvers.options)
    assert fp.optimize(returns, fp.MinRisk(fp.CVaR()), solver="cvxopt").gap < 1e-7
    assert cvxopt.solvers.options == {"maxiters": 1}
    assert capsys.readouterr().out == ""


def test_screening_recovers_from_a_poor_guess(monkeypatch):
    problem = make_problem("long_short", 0)
    problem.returns = np.random.default_rng(0).standard_t(3, (3000, len(problem.lower)))
    problem.confidence = 0.99
    sizes, honest = [], interior._coneqp
    monkeypatch.setattr(interior, "_least_squares", lambda kinks, _: np.eye(len(kinks.shared))[0])
    monkeypatch.setattr(interior, "_coneqp", lambda *args: sizes.append(args[1].n_kinks) or honest(*args))
    assert problem.optimize(fp.CVaR(0.99), "cvxopt").risk == pytest.approx(highs_cvar(problem), abs=1e-7)
    assert len(sizes) > 1
    assert sizes[-1] < 3000
