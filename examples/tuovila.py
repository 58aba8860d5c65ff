"""Tuovila (2016): dynamic and fixed-mix policies on a tree that is matched to a model of the economy.

The Finnish series are not public. US ones from arch stand in: the stock market, Treasury bills, Moody's
yields, and for property the core consumer prices, with a rent. A file's first two columns replace equity
and property.
"""

from itertools import product

import numpy as np
import pandas as pd
from arch.data import core_cpi, default, frenchdata
from study import Study

import fastport as fp

with Study(__doc__) as study:
    french, yields = frenchdata.load() / 100, default.load() / 100
    french.index = pd.date_range("1926-07", periods=len(french), freq="MS")  # before 9.0, arch misreads them
    market = pd.DataFrame(
        {"bill": 12 * french["RF"], "bond": yields["AAA"], "spread": yields["BAA"] - yields["AAA"]}
    )
    levels = pd.concat([(1 + french["Mkt-RF"] + french["RF"]).cumprod(), core_cpi.load()], axis=1, sort=True)[
        "1995":
    ]
    if study.file:
        levels = study.prices(2, 60).iloc[:, :2].resample("MS").last().dropna()
        if len(levels[:"2018"]) < 60:
            print("The rates end in 2018, so the file's months are moved back to end there too.")
            levels.index = pd.date_range(end="2018-11", periods=len(levels), freq="MS")
    market = market.join(levels.set_axis(["stocks", "property"], axis=1)).dropna()
    assets = {
        "equity": fp.Equity("stocks"),
        "money": fp.MoneyMarket("bill"),
        "government": fp.Bond("bond", duration=5),
        "credit": fp.Credit("bond", "spread", duration=5, equity="equity"),
        "property": fp.RealEstate("property", 0.05),
    }
    models = {rate: fp.Vasicek(level="mean", method="likelihood") for rate in ("bill", "bond")}
    models["spread"] = fp.CIR(method="likelihood")
    economy = fp.Economy(assets, market, models=models, free_probabilities=True)
    fit = fp.MatchedTree([6, 6], economy, lengths=12).fit(economy.returns())
    tree = fit.forecast()
    for ax, asset in zip(study.axes("tree", 2, 3).flat, [*assets], strict=False):
        tree.plot(asset, ax=ax)

    def aim(target, penalty, steepness=10):
        """The target is per year, and a bar is a month."""
        return fp.MaxWealth((1 + target) ** (1 / 12) - 1, penalty=penalty, steepness=steepness)

    def judged(best, target):
        """Every policy's shortfall is costed alike, with a penalty of 1 and a steepness of 10."""
        nodes = best.nodes[1:]
        cost = (((1 + target) ** nodes["stage"] / nodes["wealth"]) ** 10 - 1).clip(lower=0) @ nodes[
            "probability"
        ]
        return {"wealth": 1 + best.expected_return, "shortfall": cost, **best.weights}

    penalties = np.geomspace(1e-4, 1, 3 if study.quick else 9)
    rules = {"dynamic": None, "fixed mix": fp.FixedMix()}
    rows = {
        (name, target, penalty): judged(fp.optimize(tree, aim(target, penalty), constraints=rule), target)
        for (name, rule), target, penalty in product(rules.items(), (0.0, 0.02, 0.04), penalties)
    }
    table = pd.DataFrame(rows).T.rename_axis(["policy", "target", "penalty"]).round(6)
    study.table("frontiers", "Expected wealth, shortfall and first weights (Figures 4.6 to 4.8)", table)
    for ax, (target, own) in zip(study.axes("frontiers", 1, 3), table.groupby("target"), strict=True):
        for name, line in own.groupby("policy"):
            line.plot(x="shortfall", y="wealth", ax=ax, label=name, marker="o", title=f"Target {target:.0%}")

    curve, (left, right) = fp.frontier(tree.scenarios(), fp.Volatility()), study.axes("mean_variance", 1, 2)
    curve.plot(ax=left), curve.plot("weights", ax=right)
    mixes, leaves = table.loc["fixed mix", list(assets)], tree.scenarios()
    left.plot(fp.Volatility().value(leaves, mixes), mixes @ (leaves.probabilities @ leaves.returns), "o")
    study.table(
        "mean_variance", "Mean-variance weights (Figure 4.10)", curve.weights.set_index(curve.risk).round(3)
    )

    best = fp.optimize(tree, aim(0.02, 0.01, 50))
    second = best.holdings.div(best.nodes["wealth"], axis=0).assign(wealth=best.nodes["wealth"])
    second = second[best.nodes["stage"] == 1].set_index("wealth").sort_index().clip(lower=0).round(4)
    study.table("second_stage", "The second stage's weights against wealth (Figure 4.9)", second)
    second.plot.area(ax=study.axes("second_stage"))

    sizes = [[n, n] for n in ((6, 8) if study.quick else (6, 10, 17, 32))]
    quality = fp.scenario_quality(
        fit, objective=aim(0.02, 0.01, 30), sizes=sizes, n_seeds=2 if study.quick else 10
    )
    study.table("stability", "As the tree grows (Figure 5.1, Table 5.2)", quality.stability.T["risk_in":])
