"""Seeded trading books on a factor model, each also written from its definition in CVXPY for Clarabel."""

import warnings

import cvxpy as cp
import numpy as np

import fastport as fp

GOALS = ["utility", "utility", "root utility", "least", "floor", "cap", "ratio", "averse"]
FEATURES = {
    **dict.fromkeys(["shorts", "costs", "sectors", "leverage", "turnover"], 0.6),
    **dict.fromkeys(["root", "shorting", "beta", "dense"], 0.35),
    **dict.fromkeys(["impact", "trades", "tracking", "active", "soft", "cash", "relative"], 0.15),
}
SIZE = 1e-3  # of a return, by which the peer's objective is divided


class TradingBook:
    """The rules are built around the portfolio `inside`, so that they can be met but for one kind."""

    def __init__(self, seed, kind="plain", goal=None, features=None, n=None):
        rng = self.rng = np.random.default_rng([seed, *kind.encode()])
        drawn = {name for name, odds in FEATURES.items() if rng.random() < odds}
        self.has = has = drawn if features is None else set(features)
        self.goal = goal or GOALS[rng.integers(len(GOALS))]
        self.n = n = n or int(rng.integers(*[(3, 12), (12, 60), (12, 60), (101, 200)][rng.integers(4)]))
        if self.goal == "ratio":
            has.discard("soft")
        k = int(rng.integers(1, 9))
        self.exposures = rng.normal(size=(n, k))
        self.exposures[:, 0] = 1 + 0.3 * self.exposures[:, 0]
        self.root = np.diag([0.01] + [0.003] * (k - 1)) + np.tril(rng.normal(0, 0.001, (k, k)), -1)
        self.specific, self.alphas = rng.uniform(0.01, 0.03, n) ** 2, rng.normal(3e-4, 5e-4, n)
        self.aversion, self.sectors = rng.choice([1.0, 10.0, 100.0]), rng.integers(0, min(n // 3, 10), n)
        self.inside = rng.normal(0.3, 1, n) * 2 / n if "shorts" in has else rng.dirichlet(np.full(n, 2.0))
        if "shorts" in has:
            self.inside += (
                rng.choice([0.0, 1.0]) * ("active" not in has) + ("active" in has) - self.inside.sum()
            ) / n
        self.held = self.inside * [1 + rng.normal(0, 0.2, n), rng.random(n) < 0.7, 0.0, 1.0][rng.integers(4)]
        self.benchmark = rng.dirichlet(np.full(n, 5.0))
        self.buy, self.sell = rng.uniform(1e-4, 5e-4, (2, n)) * (rng.random(n) < 0.9) * ("costs" in has)
        self.root_impact = rng.uniform(0.002, 0.02, n) * (rng.random(n) < 0.9) * ("root" in has)
        self.impact = rng.uniform(0, 0.02, n) * ("impact" in has)
        self.shorting = rng.uniform(0, 1e-4, n) * ("shorting" in has)
        self.interest, self.repeats = 1e-4 * ("cash" in has), 1
        self._bend(kind)
        self._limit(kind)

    def _bend(self, kind):
        rng, n = self.rng, self.n
        if kind == "degenerate":  # dependent rows, and twin assets
            self.has |= {"sectors", "beta"}
            self.repeats, twins = 2, rng.integers(0, n, n)
            for name in ("exposures", "specific", "alphas", "buy", "sell"):
                setattr(self, name, getattr(self, name)[twins])
        elif kind == "tied":
            self.alphas = np.round(self.alphas * 1e3) * 1e-3 if rng.random() < 0.7 else np.full(n, 5e-4)
            self.buy = self.sell = np.full(n, 2e-4 * ("costs" in self.has))
            self.aversion *= rng.choice([1.0, 1e-4, 0.0])
        elif kind == "ticks":  # nearly linear
            self.aversion *= 10 ** rng.uniform(-9, -2)
        elif kind == "zeros":  # no specific risk
            self.specific *= rng.choice([0.0, 1e-8]) if rng.random() < 0.5 else rng.random(n) < 0.5
        elif kind == "collinear":  # repeated factors, and singular ones
            k = len(self.root)
            self.exposures = self.exposures[:, rng.integers(0, k, k)]
            self.root = self.root[rng.integers(0, k, k)]
        elif kind == "scaled":
            sizes, units = 10 ** rng.uniform(-2, 0, n), 10 ** rng.uniform(-4, 4, len(self.root))
            self.exposures, self.root = self.exposures * sizes[:, None] / units, self.root * units[:, None]
            self.specific, self.alphas = self.specific * sizes**2, self.alphas * sizes

    def _limit(self, kind):
        """Each of `limits` is a rule's name, its ends, and its price if it is soft."""
        rng, has, inside, choose = self.rng, self.has, self.inside, self.rng.choice
        room, total = choose([1.02, 1.3, 3.0]), round(inside.sum())
        self.beta = self.exposures[:, 0] / np.abs(self.exposures[:, 0]).mean()
        top = np.abs(inside).max() * choose([1.05, 2.0, 5.0])
        self.limits = {
            "bounds": (-top * ("shorts" in has), top),
            "budget": (total - 0.5 * ("cash" in has), total),
        }
        values = self.values(cp.Constant(inside))
        for name in ("sectors", "beta"):
            width = choose([0.0, 0.05])
            self.limits |= (
                {name: (values[name].value - width, values[name].value + width)} if name in has else {}
            )
        for name in {"leverage", "turnover", "tracking", "trades"} & has:
            most = np.abs(values[name].value).max() * room + 0.01 * (name != "tracking") * (room > 2)
            self.limits[name] = -most if name == "trades" else -np.inf, most
        self.limits = dict(sorted(self.limits.items()))
        self.prices = {}
        for name in sorted(set(self.limits) - {"bounds"}) if "soft" in has else ():
            if rng.random() < 0.6:
                self.prices[name] = choose([1e-4, 1e-2, 1.0])
                self.limits[name] = tuple(0.5 * end for end in self.limits[name])
        gain, risk = (float(one.value) for one in self.figures(cp.Constant(inside)))
        self.floor, self.cap, self.is_feasible = gain - 1e-6, risk * room, kind != "barely infeasible"
        if kind.startswith("barely"):
            self._tighten(
                choose([0.0, 10 ** rng.uniform(-12, -5)])
                if self.is_feasible
                else -(10 ** rng.uniform(-7, -3))
            )

    def _tighten(self, slack):
        """Leave the budget `slack` from a conflict with a turnover, a leverage or the bounds."""
        way, self.goal = self.rng.integers(3), self.goal if self.goal in ("utility", "least") else "utility"
        self.held, self.prices = np.abs(self.inside) / np.abs(self.inside).sum() * 0.9, {}
        self.limits = {"bounds": (-1.0 * ("shorts" in self.has), 1.0), "budget": (1.0, 1.0)}
        tight = [("turnover", 0.1 + slack), ("leverage", 1.0 + slack), ("bounds", (1.0 + slack) / self.n)][
            way
        ]
        self.limits[tight[0]] = self.limits.get(tight[0], [-np.inf])[0], tight[1]

    def volatility(self, w):
        return (
            cp.norm(
                cp.hstack([(self.exposures @ self.root).T @ w, cp.multiply(np.sqrt(self.specific), w)]) / 0.01
            )
            * 0.01
        )

    def cost(self, w):
        trades = w - self.held
        cost = self.buy @ cp.pos(trades) + self.sell @ cp.neg(trades) + self.shorting @ cp.neg(w)
        cost += self.impact @ cp.square(trades) if self.impact.any() else 0.0
        return cost + (
            self.root_impact @ cp.abs(trades * self.n) ** 1.5 / self.n**1.5 if self.root_impact.any() else 0.0
        )

    def figures(self, w):
        """The expected return, and the volatility that the objective measures."""
        gain = self.alphas @ w + self.interest * (1 - cp.sum(w)) - self.cost(w)
        return gain, self.volatility(w - self.benchmark * ("active" in self.has))

    def values(self, w):
        dummies = np.equal.outer(np.unique(self.sectors), self.sectors) * 1.0
        return {
            "bounds": w,
            "budget": cp.sum(w),
            "sectors": dummies @ (w - self.benchmark * ("relative" in self.has)),
            "beta": self.beta @ w,
            "leverage": cp.norm1(w),
            "turnover": cp.norm1(w - self.held),
            "trades": w - self.held,
            "tracking": self.volatility(w - self.benchmark),
        }

    def rules(self):
        relative = self.benchmark if "relative" in self.has else None
        makers = {
            "bounds": fp.Bounds,
            "budget": lambda low, high: fp.Budget(lower=low, upper=high),
            "sectors": lambda low, high: fp.Exposure(self.sectors, low, high, benchmark=relative),
            "beta": lambda low, high: fp.Exposure(self.beta[:, None], float(low), float(high)),
            "leverage": lambda _, high: fp.Leverage(high),
            "turnover": lambda _, high: fp.Turnover(high),
            "trades": fp.TradeBounds,
            "tracking": lambda _, high: fp.TrackingError(self.benchmark, high),
        }
        rules = [fp.RiskFree(self.interest)] * ("cash" in self.has)
        for name, ends in self.limits.items():
            rule, price = makers[name](*ends), self.prices.get(name)
            rules += [fp.Soft(rule, price)] if price else [rule] * (self.repeats if name == "beta" else 1)
        return rules

    def forecast(self):
        cov = fp.FactorCovariance(self.exposures, self.root @ self.root.T, self.specific)
        return fp.Moments(self.alphas, cov.dense() if "dense" in self.has else cov)

    def objective(self):
        variance, volatility = (
            fp.Active(risk, self.benchmark) if "active" in self.has else risk
            for risk in (fp.Variance(), fp.Volatility())
        )
        return {
            "utility": lambda: fp.MaxUtility(variance, self.aversion),
            "root utility": lambda: fp.MaxUtility(volatility, self.aversion / 100),
            "least": lambda: fp.MinRisk(volatility),
            "averse": lambda: fp.MinRisk(variance, cost_aversion=0.1),
            "floor": lambda: fp.MinRisk(volatility, self.floor),
            "cap": lambda: fp.MaxReturn(variance, self.cap**2),
            "ratio": lambda: fp.MaxRatio(volatility),
        }[self.goal]()

    def arguments(self):
        costs = fp.Costs(
            self.buy, self.sell, impact=self.impact, root_impact=self.root_impact, shorting=self.shorting
        )
        return {"constraints": self.rules(), "holdings": self.held, "costs": costs}

    def ours(self, **options):
        return fp.optimize(self.forecast(), self.objective(), **self.arguments(), **options)

    def hurdle(self):
        active = self.alphas @ self.benchmark + self.interest * (1 - self.benchmark.sum())
        return active * ("active" in self.has)

    def problem(self, w, ratio=0.0):
        """The loss, whose least value is 0 at the greatest `ratio`; and what must be at most 0."""
        (gain, risk), values, excesses, penalty = self.figures(w), self.values(w), [], 0.0
        for name, (low, high) in self.limits.items():
            sides = [values[name] - high] + ([low - values[name]] if np.isfinite(low).all() else [])
            if name in self.prices:
                penalty += self.prices[name] * sum(cp.sum(cp.pos(side)) for side in sides)
            else:
                excesses += [side * (100.0 if name == "tracking" else 1.0) for side in sides]
        excesses += [(self.floor - gain) / max(SIZE, self.impact.max(), self.root_impact.max())] * (
            self.goal == "floor"
        ) + [(risk - self.cap) * 100] * (self.goal == "cap")
        variance = cp.square(risk * 100) / 1e4
        loss = {
            "utility": self.aversion * variance - gain,
            "root utility": self.aversion / 100 * risk - gain,
            "least": risk,
            "averse": variance + 0.1 * self.cost(w),
            "floor": risk,
            "cap": -gain,
            "ratio": max(ratio, 0.0) * risk - gain + self.hurdle(),
        }[self.goal]
        return (loss + penalty) / SIZE, excesses

    def judged(self, weights):
        """The loss of some weights, the most by which they break a limit, and their ratio."""
        w = cp.Constant(np.asarray(weights))
        gain, risk = (float(one.value) for one in self.figures(w))
        loss, excesses = self.problem(
            w, ratio := (gain - self.hurdle()) / max(risk, 1e-300) * (self.goal == "ratio")
        )
        return float(loss.value), max(float(np.max(one.value)) for one in excesses), ratio

    def theirs(self, ratio=0.0):
        """Clarabel's least loss, or None if it is not sure of one."""
        loss, excesses = self.problem(cp.Variable(self.n) / self.n, ratio)
        problem = cp.Problem(cp.Minimize(loss), [one <= 0 for one in excesses])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that it stopped a little short
            for tolerance, step in ((1e-10, 0.99), (1e-9, 0.8), (1e-8, 0.6)):
                try:
                    options = {"tol_gap_abs": tolerance, "tol_gap_rel": tolerance, "tol_feas": tolerance}
                    problem.solve("CLARABEL", max_step_fraction=step, **options)
                except cp.SolverError:
                    continue
                if problem.status == "optimal":
                    return float(problem.value)
        return None

    def assert_optimal(self, best, tolerance=1e-6):
        """Returns whether the peer had an answer to compare it with."""
        loss, excess, ratio = self.judged(best.weights)
        assert excess <= 2e-9 * max(1.0, np.abs(best.weights).max()), f"a limit is broken by {excess:.1e}"
        gain, risk = (float(one.value) for one in self.figures(cp.Constant(best.weights)))
        stated = best.risk ** (0.5 if self.goal in ("utility", "averse", "cap") else 1.0)
        assert abs(best.expected_return - gain) <= 1e-12
        assert abs(stated - risk) <= 1e-9
        if (least := self.theirs(ratio)) is not None:
            assert loss <= least + tolerance * max(1.0, abs(least)), (
                f"the loss is {loss}, and the peer's {least}"
            )
        return least is not None
