import pandas as pd
import pytest

import fastport as fp

TREE = """
[data]
file = "data/prices.csv"
assets = ["A", "B", "C"]
end = 2024-05-31

[strategies.tree]
objective = { type = "MinRisk", risk = { type = "CVaR", confidence = 0.9 } }
model = { type = "ClusteredTree", branching = [3, 3], rivals = 2, n_paths = 200 }
constraints = [{ type = "Bounds", upper = { A = 0.5 } }]

[strategies.mix]
weights = { A = 0.6, B = 0.4 }

[strategies.insured]
type = "CPPI"
risky = [0.5, 0.5, 0]

[backtest]
window = 40
rebalance = { type = "Calendar", period = "month", at = "end" }
costs = { type = "Charges", spread = { type = "Table", file = "data/spreads.csv" } }

[grid]
lag = [0, 1]

[frontier]
points = 3

[risk]
weights = { B = 1 }

[fit]
model = { type = "GJR", dist = "t" }
"""


@pytest.fixture
def study(tmp_path, prices):
    (tmp_path / "data").mkdir()
    prices.to_csv(tmp_path / "data/prices.csv")
    (prices[["A", "B", "C"]] / 1e5).to_csv(tmp_path / "data/spreads.csv")

    def write(text, encoding="utf-8"):
        (path := tmp_path / "study.toml").write_text(text, encoding)
        return path

    return write


def test_one_study_serves_every_command(answer, study, prices):
    path, some = study(TREE), prices.loc[:"2024-05", ["A", "B", "C"]]
    model, bounds = fp.ClusteredTree([3, 3], rivals=2, n_paths=200), fp.Bounds(upper={"A": 0.5})
    objective = fp.MinRisk(fp.CVaR(0.9))
    strategies = {"tree": fp.Strategy(objective, model=model, constraints=bounds)}
    strategies |= {"mix": [0.6, 0.4, 0], "insured": fp.CPPI([0.5, 0.5, 0])}
    keywords = {"rebalance": fp.Calendar("month", at="end"), "costs": fp.Charges(spread=some / 1e5)}
    single, swept = (
        answer("backtest", path, "--lag", 1)["results"],
        answer("sweep", path, "--workers", 1)["results"],
    )
    assert (list(single), len(swept)) == (list(strategies), 6)
    for name, strategy in strategies.items():
        expected = fp.backtest(some, strategy, window=40, lag=1, **keywords).summary()["net"].to_dict()
        assert single[name]["net"] == swept[f"{name}, lag=1"]["net"] == pytest.approx(expected)
    trees = model.fit(fp.to_returns(some)).forecast()
    best = fp.optimize(trees, objective, constraints=bounds)
    assert answer("optimize", path)["weights"] == pytest.approx(best.weights.to_dict())
    assert [point["risk"] for point in answer("frontier", path)["points"]] == pytest.approx(
        fp.frontier(trees, fp.CVaR(0.9), points=3, constraints=bounds).risk
    )
    assert answer("risk", path)["weights"] == {"A": 0, "B": 1, "C": 0}
    assert "nu" in answer("fit", path)["assets"]["A"]


def test_flags_come_before_the_study(answer, study, file):
    path = study('strategy = "hrp"\n[data]\nsample = "stocks"\n[backtest]\nwindow = 30\nlag = 2', "utf-8-sig")
    found = answer("backtest", path, file, "--window", 50)
    assert [found[key] for key in ("strategy", "window", "lag", "assets")] == ["hrp", 50, 2, list("ABCD")]


UTILITY = """
[strategy]
objective = { type = "MaxUtility", risk = "cvar" }
constraints = [{ type = "Bounds", upper = { A = 0.9 } }]

[backtest]
window = 100
"""
AXES = {
    "objective.risk": "mad",
    "objective.aversion": 0.5,
    "constraints.0.upper.A": 0.2,
    "strategy.costs": 0.01,
}


@pytest.mark.parametrize("by_flag", [False, True])
def test_a_dotted_key_reaches_a_field(answer, study, file, prices, by_flag):
    flags = [f"--grid={key}={value}" for key, value in AXES.items()]
    grid = "[grid]\n" + "\n".join(f'"{key}" = [{value!r}]' for key, value in AXES.items())
    found = answer("sweep", study(UTILITY + grid * (not by_flag)), file, *flags * by_flag)["results"]
    strategy = fp.Strategy(fp.MaxUtility(fp.MAD(), 0.5), constraints=fp.Bounds(upper={"A": 0.2}), costs=0.01)
    name = ", ".join(["strategy", *(f"{key}={value}" for key, value in AXES.items())])
    assert list(found) == [name]
    assert found[name]["settings"]["strategy"] == repr(strategy)
    assert found[name]["net"] == pytest.approx(
        fp.backtest(prices, strategy, window=100).summary()["net"].to_dict()
    )


def test_a_flag_comes_before_a_dotted_key_within_it(answer, study, file):
    path = study(UTILITY + 'costs = { type = "Costs" }\n[grid]\n"costs.buy" = [0.01]\nlag = [0]')
    assert list(answer("sweep", path, file)["results"]) == ["strategy, costs.buy=0.01, lag=0"]
    assert list(answer("sweep", path, file, "--cost", 0.02)["results"]) == ["strategy, lag=0"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('"objective.aversoin" = [1]', "has no field 'aversoin'. Choose among 'risk' and 'aversion'"),
        (
            '"objectiv.aversion" = [1]',
            "at 'objectiv.aversion', has no key 'objectiv'. The nearest is 'objective'",
        ),
        ('"objective.risk" = ["cvra"]', "has no short name 'cvra'. The nearest is 'cvar'"),
        ("objective.aversion = [1]", 'needs quotes around its key. Write "objective.aversion"'),
        ("strategy.costs = [0]", 'Write "strategy.costs"'),
        ("constraints.0.upper = [1]", 'Write "constraints.0.upper"'),
    ],
)
def test_a_wrong_dotted_key_is_named(attempt, study, file, line, message):
    assert message in attempt("sweep", study(f"{UTILITY}[grid]\n{line}"), file)[0]


def test_named_lists_are_still_the_values_of_a_grid(answer, study, file):
    path = study(UTILITY + '[grid.constraints]\nnone = []\ncapped = [{ type = "Bounds", upper = 0.3 }]')
    found = answer("sweep", path, file, "--workers", 1)["results"]
    assert list(found) == ["strategy, constraints=none", "strategy, constraints=capped"]


def test_a_tree_can_be_written_out(answer, study):
    tree = {
        "parents": [-1, 0, 0],
        "probabilities": [1, 0.5, 0.5],
        "returns": [[0, 0], [0.2, -0.1], [-0.1, 0.1]],
    }
    lines = [
        "[optimize.forecast]",
        'type = "ScenarioTree"',
        *(f"{key} = {value}" for key, value in tree.items()),
    ]
    assert pd.Series(answer("optimize", study("\n".join(lines)))["weights"]).tolist() == pytest.approx(
        [0.4, 0.6]
    )


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("[backtest]", "[backtst]", "has no key 'backtst'. The nearest is 'backtest'"),
        ("window", "windwo", "backtest has no key 'windwo'. The nearest is 'window'"),
        ("assets", "asets", "data has no key 'asets'. The nearest is 'assets'"),
        (
            "confidence",
            "confidense",
            "objective.risk, a CVaR, has no key 'confidense'. The nearest is 'confidence'",
        ),
        (
            "constraints",
            "constraint",
            "strategies.tree has no key 'constraint'. The nearest is 'constraints'",
        ),
        ('type = "Bounds"', 'tpye = "Bounds"', "constraints[0] has no type. The nearest to 'tpye' is 'type'"),
        ('"CVaR"', '"cvar"', "has no type 'cvar'. The nearest is 'CVaR'"),
        ("lag =", "lags =", "The nearest is 'lag'"),
        ("[3, 3],", "[3, 0],", "strategies.tree.model: "),
        ("branching = [3, 3],", "", "needs the key 'branching'"),
        ("0.9", '"high"', "confidence must be"),
        ('"CPPI"', '"Store"', "has no type 'Store'"),
        ('"CPPI"', '"os.system"', "has no type 'os.system'"),
        ('"CPPI"', '"__class__"', "has no type '__class__'"),
        ("[data]", "version = 2\n[data]", "upgrade fastport"),
        ("[data]", "[data", "not valid TOML"),
        (TREE, "", "is empty"),
        ("window = 40", "window = " + "[" * 30 + "]" * 30, "nested"),
        ("window = 40", "window = " + "[" * 5000, "not valid TOML"),
        ("window = 40", "a." * 50_000 + "a = 1", "over 30 parts"),
        ("window = 40", '"=,#" . ' * 50_000 + "a = 1", "over 30 parts"),
        ('"data/prices.csv"', "3", "file must be a path"),
        ("[data]", "#" * 2**20, "over the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_in_a_study_is_placed(attempt, study, right, wrong, message):
    assert message in attempt("sweep", study(TREE.replace(right, wrong)), "--workers", 1)[0]


SOFT = """
[data]
file = "data/prices.csv"

[strategies.soft]
objective = { type = "MinRisk", risk = { type = "CVaR", confidence = 0.9 } }
constraints = [{ type = "Soft", rule = { type = "Bounds", upper = 0.1 }, price = 1 }]

[backtest]
window = 100
"""


def test_a_soft_rule_in_a_study_shows_its_breaches_and_the_prices(answer, run, study, prices):
    path, rule = study(SOFT), fp.Soft(fp.Bounds(upper=0.1), 1)
    best = fp.optimize(fp.to_returns(prices), fp.MinRisk(fp.CVaR(0.9)), constraints=rule)
    found = answer("optimize", path)
    assert sum(row["size"] for row in found["breaches"]) == pytest.approx(1 - 0.1 * prices.shape[1])
    assert [row["price"] for row in found["shadow_prices"]] == pytest.approx(
        best.shadow_prices["price"].tolist()
    )
    assert "Soft limits are breached (Bounds)" in run("optimize", str(path))
    for command in (["backtest"], ["sweep", "--workers", 1]):
        assert {row["cause"] for row in answer(*command, path)["results"]["soft"]["breaches"]} == {"soft"}
