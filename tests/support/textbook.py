"""Seeded problems of every kind, each also written from its definition in CVXPY and solved by Clarabel."""

import warnings
from dataclasses import dataclass
from statistics import NormalDist

import cvxpy as cp
import numpy as np
from scipy import stats

import fastport as fp

MEASURES = {
    "variance": fp.Variance(),
    "volatility": fp.Volatility(),
    "semivariance": fp.SemiVariance(),
    "downside": fp.SemiVariance(demean=False),
    "mad": fp.MAD(),
    "cvar": fp.CVaR(0.9),
    "normal": fp.CVaR(0.95, method="normal"),
    "t": fp.CVaR(0.95, method="t", nu=5),
    "worst": fp.WorstLoss(),
    "cdar": fp.CDaR(0.9),
    "drawdown": fp.MaxDrawdown(),
    "evar": fp.EVaR(0.9),
}
SQUARED = {"variance", "semivariance", "downside"}
OBJECTIVES = ["MinRisk", "MaxReturn", "MaxUtility", "MaxRatio"]
FEATURES = [
    "weighted",
    "rivals",
    "shorts",
    "leverage",
    "linear",
    "cash",
    "costs",
    "impact",
    "turnover",
    "trades",
    "tracking",
    "cap",
    "box",
    "ellipsoid",
]
ASKED_FOR = ["root", "shorting", "active"]  # features that a case has only if it is given them


@dataclass
class Sample:
    rows: np.ndarray
    probabilities: np.ndarray | None

    @property
    def masses(self):
        return (
            np.full(len(self.rows), 1 / len(self.rows)) if self.probabilities is None else self.probabilities
        )

    @property
    def mean(self):
        return self.masses @ self.rows

    @property
    def deviations(self):
        """Rows whose squares sum to the covariance."""
        factor = len(self.rows) / (len(self.rows) - 1) if self.probabilities is None else 1
        return (self.rows - self.mean) * np.sqrt(factor * self.masses)[:, None]

    def volatility(self, w):
        return cp.norm(np.linalg.qr(self.deviations, mode="r") @ w)

    def risk(self, name, w, shift, limits):
        """The root, for a square."""
        net, p, m = self.rows @ w + shift, self.masses, len(self.rows)

        def tail(losses, share):
            v = cp.Variable()
            return v + p @ cp.pos(losses - v) / share

        if name in ("cdar", "drawdown"):
            falls = cp.Variable(m, nonneg=True)
            limits += [falls >= cp.hstack([0, falls[:-1]]) - net]
            return tail(falls, 0.1) if name == "cdar" else cp.max(falls)
        if name == "evar":
            t, z, u = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(m)
            losses = cp.Variable(m)
            limits += [losses >= -net, p @ u <= z, cp.ExpCone(losses - t, z * np.ones(m), u)]
            return t - z * np.log(0.1)
        q = stats.t.ppf(0.95, 5)
        multiple = {
            "normal": NormalDist().pdf(NormalDist().inv_cdf(0.95)) / 0.05,
            "t": np.sqrt(3 / 5) * stats.t.pdf(q, 5) * (5 + q * q) / (4 * 0.05),
        }
        return {
            "variance": lambda: self.volatility(w),
            "volatility": lambda: self.volatility(w),
            "semivariance": lambda: cp.norm(cp.neg(self.deviations @ w)),
            "downside": lambda: cp.norm(cp.multiply(np.sqrt(p), cp.pos(-net))),
            "mad": lambda: p @ cp.abs((self.rows - self.mean) @ w),
            "cvar": lambda: tail(-net, 0.1),
            "worst": lambda: cp.max(-net),
        }.get(name, lambda: multiple[name] * self.volatility(w) - self.mean @ w - shift)()


class Case:
    """Returns are of order one. The rules are built around a random portfolio, so they can be met."""

    def __init__(self, objective, measure, seed, features=None, shape=None):
        rng = np.random.default_rng([seed, OBJECTIVES.index(objective), list(MEASURES).index(measure)])
        has = {name for name in FEATURES if rng.random() < 0.2} if features is None else set(features)
        self.kind, self.measure, self.other = objective, measure, rng.choice(list(MEASURES))
        if {measure, self.other} & {"cdar", "drawdown"}:
            has.discard("weighted")
        if objective == "MaxRatio":
            has.discard("cash")
        m, n = shape or (int(rng.choice([40, 120, 250])), int(rng.integers(3, 12)))
        self.has, self.n, self.samples = has, n, []
        for _ in range(1 + 2 * ("rivals" in has)):
            rows = rng.standard_t(4, (m, n)) * rng.uniform(0.4, 1.5, n)
            rows += rng.standard_normal((m, 1)) * rng.uniform(0.3, 1.0, n)
            masses = rng.dirichlet(np.full(m, 3.0)) if "weighted" in has else None
            rows += rng.uniform(0.08, 0.25, n) - np.average(rows, axis=0, weights=masses)
            self.samples.append(Sample(rows, masses))
        self.inside, self.held = rng.dirichlet(np.full(n, 2.0), 2)
        self.buy, self.sell, self.impact = rng.uniform(0, 0.02, (3, n)) * (rng.random((3, n)) < 0.9)
        self.beta, self.room = rng.normal(size=n), rng.choice([1.02, 1.3])
        self.benchmark, self.aversion = np.full(n, 1 / n), rng.choice([0.05, 0.3, 2.0])
        self.floor, self.rate = rng.random() < 0.6, 0.005 * ("active" not in has)
        self.against = 0.9 * self.held[::-1]  # the benchmark of an active measure

    def model(self, w):
        """The expected return and the risks in each rival, and the quantities that rules may cap."""
        has, trade, limits = self.has, w - self.held, []
        shift = 0.02 * (1 - cp.sum(w)) if "cash" in has else 0
        if "costs" in has:
            shift -= self.buy @ cp.pos(trade) + self.sell @ cp.neg(trade)
        if "impact" in has:
            shift -= self.impact @ cp.square(trade)
        if "root" in has:
            shift -= 3 * self.impact @ cp.abs(trade) ** 1.5
        if "shorting" in has:
            shift -= 5 * self.sell @ cp.neg(w)

        def doubt(one, w):
            if "ellipsoid" in has:
                return 0.02 * one.volatility(w)
            return 0.2 * np.abs(one.mean) @ cp.abs(w) if "box" in has else 0

        gains, risks, others, own = [], [], [], w - self.against if "active" in has else w
        sure = shift - 0.02 * (1 - self.against.sum()) * ({"active", "cash"} <= has)
        for one in self.samples:
            earning = own if self.kind == "MaxRatio" else w
            gains.append(one.mean @ earning + shift - doubt(one, earning))
            risks.append(one.risk(self.measure, own, sure - doubt(one, own), limits))
            if "cap" in has:
                others.append(one.risk(self.other, own, sure - doubt(one, own), limits))
        capped = {
            "turnover": cp.norm1(trade),
            "trades": cp.max(cp.abs(trade)),
            "leverage": cp.norm1(w),
            "tracking": cp.max(cp.hstack([one.volatility(w - self.benchmark) for one in self.samples])),
            "cap": cp.max(cp.hstack(others or [0])),
        }
        return gains, risks, {name: value for name, value in capped.items() if name in has}, limits

    def figures(self, weights):
        w = cp.Variable(self.n)
        gains, risks, capped, limits = self.model(w)
        _solve(sum(risks) + capped.get("cap", 0), [*limits, w == weights])
        values = {name: float(value.value) for name, value in capped.items()}
        return np.array([one.value for one in gains]), np.array([one.value for one in risks]), values

    def prepare(self):
        gains, risks, capped = self.figures(self.inside)
        self.caps = {name: value * self.room for name, value in capped.items()}
        self.least_return, self.most_risk = gains.min(), risks.max() * self.room
        self.lower = -0.3 if self.has & {"shorts", "leverage", "shorting"} else 0.0
        self.upper = self.inside.max() + 0.1
        return self

    def ours(self, solver="auto", scale=1.0):
        """`fastport.optimize`, with every return times `scale`."""
        has, risks = self.has, [MEASURES[self.measure], MEASURES[self.other]]
        risk, other = (fp.Active(one, self.against) if "active" in has else one for one in risks)

        def stated(name, value):
            return (scale * value) ** (2 if name in SQUARED else 1)

        objective = {
            "MinRisk": fp.MinRisk(risk, scale * self.least_return if self.floor else None),
            "MaxReturn": fp.MaxReturn(risk, stated(self.measure, self.most_risk)),
            "MaxUtility": fp.MaxUtility(risk, self.aversion * scale / stated(self.measure, 1.0)),
            "MaxRatio": fp.MaxRatio(risk, self.rate * scale),
        }[self.kind]
        level = self.beta @ self.inside
        makers = {
            "turnover": fp.Turnover,
            "trades": lambda cap: fp.TradeBounds(-cap, cap),
            "leverage": fp.Leverage,
            "tracking": lambda cap: fp.TrackingError(self.benchmark, scale * cap),
            "cap": lambda cap: fp.RiskCap(other, stated(self.other, cap)),
        }
        rules = [fp.Bounds(self.lower, self.upper), *(makers[name](cap) for name, cap in self.caps.items())]
        rules += [fp.Linear(self.beta, level - 0.05, level + 0.05)] * ("linear" in has)
        rules += [fp.RiskFree(0.02 * scale), fp.Budget(lower=0.5, upper=1.2)] * ("cash" in has)
        rates = scale * np.array([self.buy, self.sell]) * ("costs" in has)
        curved = {"impact": self.impact * ("impact" in has), "root_impact": 3 * self.impact * ("root" in has)}
        more = curved | {"shorting": 5 * self.sell * ("shorting" in has)}
        costs = fp.Costs(*rates, **{name: scale * one for name, one in more.items()})
        doubt = fp.Ellipsoid(0.02) if "ellipsoid" in has else fp.Box(relative=0.2) if "box" in has else None
        forecasts = [fp.Scenarios(scale * one.rows, one.probabilities) for one in self.samples]
        return fp.optimize(
            fp.WorstCase(forecasts) if "rivals" in has else forecasts[0],
            objective,
            constraints=rules,
            holdings=self.held,
            costs=costs if has & {"costs", "impact", "root", "shorting"} else None,
            uncertainty=doubt and fp.Uncertainty(mean=doubt),
            solver=solver,
        )

    def losses(self, gains, risks, ratio):
        """What is minimised, for each rival. For `MaxRatio` its least value is 0 at the greatest `ratio`."""
        power = 2 if self.measure in SQUARED else 1
        loss = {
            "MinRisk": lambda gain, risk: risk,
            "MaxReturn": lambda gain, risk: -gain,
            "MaxUtility": lambda gain, risk: self.aversion * risk**power - gain,
            "MaxRatio": lambda gain, risk: ratio * risk - gain + self.rate,
        }[self.kind]
        return [loss(gain, risk) for gain, risk in zip(gains, risks, strict=True)]

    def errors(self, best, scale=1.0):
        """How far an `Optimum` is above Clarabel's, outside the rules, and off in the figures it states."""
        weights = best.weights
        gains, risks, capped = self.figures(weights)
        ratio = ((gains - self.rate) / np.maximum(risks, 1e-12)).min()
        w = cp.Variable(self.n)
        their_gains, their_risks, their_capped, limits = self.model(w)

        def excesses(w, gains, risks, capped):
            ends = (0.5, 1.2) if "cash" in self.has else (1, 1)
            found = [self.lower - w, w - self.upper, ends[0] - sum(w), sum(w) - ends[1]]
            found += [capped[name] - cap for name, cap in self.caps.items()]
            found += [s * self.beta @ (w - self.inside) - 0.05 for s in (1, -1) if "linear" in self.has]
            found += [self.least_return - gain for gain in gains if self.kind == "MinRisk" and self.floor]
            return found + [risk - self.most_risk for risk in risks if self.kind == "MaxReturn"]

        limits += [excess <= 0 for excess in excesses(w, their_gains, their_risks, their_capped)]
        least = _solve(cp.max(cp.hstack(self.losses(their_gains, their_risks, ratio))), limits)
        stated = best.risk ** (0.5 if self.measure in SQUARED else 1) / scale
        is_total = not (self.kind == "MaxRatio" and "active" in self.has)
        return (
            abs(max(self.losses(gains, risks, ratio)) - least),
            max(map(np.max, excesses(weights, gains, risks, capped))),
            max(abs(stated - risks.max()), abs(best.expected_return / scale - gains.min()) * is_total),
        )


def _solve(objective, limits):
    problem = cp.Problem(cp.Minimize(objective), limits)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that it stopped a little short of these tolerances
        for tolerance, step in ((1e-10, 0.99), (1e-9, 0.8), (1e-8, 0.6)):
            try:
                options = {"tol_gap_abs": tolerance, "tol_gap_rel": tolerance, "tol_feas": tolerance}
                problem.solve("CLARABEL", max_step_fraction=step, warm_start=False, **options)
            except cp.SolverError:
                continue
            if problem.status == "optimal":
                break
    assert problem.status.startswith("optimal"), problem.status
    return problem.value
