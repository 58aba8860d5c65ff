import ast
import copy
import dataclasses
import doctest
import graphlib
import importlib
import pickle
import re
import signal
import subprocess
import sys
from collections import defaultdict
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastport as fp
from fastport._kernels import moments, student, tail
from tests.support.trees import random_tree

ROOT = Path(__file__).resolve().parents[1]


def test_the_import_and_the_compiled_path_load_nothing_heavy():
    code = (
        "import sys, fastport as fp; fp.optimize([[0.1, 0.2], [0.3, 0.1]], fp.MinRisk(fp.CVaR())); "
        "fp.CVaR(method='normal').value([0.1, 0.2]); "
        "print(*{'scipy', 'cvxopt', 'arch', 'highspy', 'typer', 'rich', 'skfolio', 'matplotlib', 'loky'} & "
        "set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
def test_specifications_and_results_are_frozen_pickle_and_print(prices, returns):
    constraints = [fp.Bounds({"A": 0.1}, 0.9), fp.Budget(0.9), fp.Group(["A", "B"], upper=0.7)]
    strategy = fp.Strategy(fp.MinRisk(fp.CVaR(0.9), -1), constraints=constraints)
    models = [fp.Historical(), fp.EWMA(), fp.MovingAverage(), fp.LedoitWolf(), fp.FactorModel(), fp.ARMA()]
    models += [fp.GJR(), fp.Arch(o=1), fp.DCC(), fp.CCC(), fp.Combined(mean="zero", cov=fp.OAS())]
    models += [fp.StudentT(), fp.MCD(), fp.Cleaned(fp.EWMA()), fp.BlackLitterman({"A": 0.01})]
    models += [fp.MonteCarlo("t", correlation=returns.corr()), fp.Bootstrap(5, mean=returns.mean())]
    models += [fp.FilteredHistorical(), fp.Simulated(), fp.Copula(shocks="parametric"), fp.MomentMatching()]
    models += [fp.Economy({**dict.fromkeys("ABC", fp.Equity()), "D": fp.Bond("A", 5)}, prices / 1000)]
    models += [fp.ClusteredTree([2, 2], lengths=[1, 5]), fp.MatchedTree([9]), fp.ExponentialGrowth()]
    tree = models[-3].fit(returns).forecast()
    specifications = [
        *(fp.MaxWealth([0.1, 0.2]), fp.MaxExpectedUtility(), fp.Amounts(constraints[0]), fp.FixedMix()),
        *(
            fp.FinalTrade(),
            fp.SharedThreshold(),
            fp.Calendar(time="9:30"),
            fp.Band(0.03, check="week"),
            fp.Gaps(),
        ),
        *(fp.Charges(spread=prices / 1e4), fp.CPPI([1] * 99), fp.OBPI([1], horizon=9, volatility=0.1)),
        fp.VolatilityScaled({"A": 1}, 0.01),
        *constraints,
        *(fp.Exposure(sectors := pd.Series(list("xxyy"), list("ABCD")), 0, 0.6), fp.Active(fp.MAD(), 0.25)),
        *(fp.FactorModel(exposures=sectors), fp.FactorModel(returns[["A"]]), fp.Costs(returns.std())),
        *(cov := fp.FactorCovariance(sectors, [[2, 1], [1, 2]], 1.0), fp.Combined(mean="zero", cov=cov)),
        strategy,
        strategy.objective,
        fp.VaR(),
        fp.Volatility(),
        *(fp.CVaR(method="t", nu=4), fp.MAD(), fp.SemiVariance(), fp.EVaR(), fp.WorstLoss(), fp.CDaR()),
        fp.Costs(0.1, impact=1, from_budget=True),
        *(fp.MaxReturn(fp.MAD(), 1), fp.MaxUtility(fp.MAD()), fp.MaxRatio(), fp.RiskBudget(budgets=[1] * 99)),
        *(fp.MaxDiversification(), fp.EqualWeight(), fp.InverseVolatility(), fp.HRP(), fp.Crisis(9)),
        *(fp.RiskLevel(0.5), fp.BenchmarkReturn({"A": 1}), fp.Budget(upper=1), fp.Linear([1] * 99, 0)),
        *(fp.Overlay(["A"]), fp.RiskFree(0), fp.VolatilityTarget(1), fp.Leverage(2), fp.Turnover(1)),
        *(fp.TradeBounds(-1), fp.TrackingError([1] * 99, 1), fp.RiskCap(fp.MAD(), 1), fp.MaxHoldings(2)),
        fp.Soft(fp.Turnover(1), 0.1),
        *(fp.MinPosition(0.1), fp.CKLS(), fp.Equity(), fp.RealEstate("a", 0.05), fp.MoneyMarket("a")),
        *(fp.Bond("a", 5), fp.Credit("a", "b", 5, equity="c")),
        *models,
    ]
    results = [
        *(model.fit(returns) for model in models),
        fp.Moments(returns.mean(), returns.cov()),
        fp.Scenarios(returns, np.full(119, 1 / 119)),
        fp.optimize(returns, strategy.objective),
        fp.Moments(returns.mean(), returns.cov(), history=returns),
        fp.frontier(returns, fp.MAD(), points=3),
        fp.resample(returns, strategy.objective, n_samples=3),
        fp.whole_shares([0.5, 0.5], [3, 7], 100),
        fp.WorstCase([returns]),
        *(tree, fp.optimize(tree, fp.MaxWealth())),
        fp.match_moments(returns.mean(), returns.cov()),
        fp.CIR().fit(prices["A"]),
        fp.scenario_quality(returns, returns),
        fp.Uncertainty(mean=fp.Box(returns.mean()), cov=fp.Ellipsoid(0.1)),
        fp.fit_tail(returns["A"]),
        fp.CVaR().bootstrap(returns),
        fp.backtest_risk(returns["A"], 0.01, 0.02, confidence=0.95),
        fp.backtest(prices, strategy, window=100),
    ]
    for thing in specifications + results:
        for clone in (pickle.loads(pickle.dumps(thing)), copy.deepcopy(thing)):
            assert repr(clone) == repr(thing)
            assert clone == thing or any(thing is result for result in results)
        assert repr(thing).startswith(type(thing).__name__ + "(")
        assert len(repr(thing)) < 400
        fields = (
            [field.name for field in dataclasses.fields(thing)]
            if dataclasses.is_dataclass(thing)
            else ["mean"]
        )
        for name in fields:
            with pytest.raises(dataclasses.FrozenInstanceError):
                setattr(thing, name, None)


def test_errors_share_a_base():
    assert issubclass(fp.DataError, ValueError)
    errors = [name for name in fp.__all__ if name.endswith("Error") and name != "TrackingError"]
    assert all(issubclass(getattr(fp, name), fp.FastportError) for name in errors)


def package_sources():
    return {path.relative_to(ROOT).as_posix(): path.read_text() for path in ROOT.glob("fastport/**/*.py")}


def test_no_two_classes_share_a_name():
    """Nor does an alias take the name of a class. Leading underscores make no difference."""
    sources = package_sources()
    sources |= {path.relative_to(ROOT).as_posix(): path.read_text() for path in ROOT.glob("csrc/**/*.pyx")}
    files = defaultdict(list)
    for file, text in sources.items():
        for name in re.findall(r"^ *(?:cdef )?class _*(\w+)[(:]", text, re.MULTILINE):
            files[name].append(file)
    for file, text in sources.items():
        for name in re.findall(r"^_*(\w+)(?:: TypeAlias)? = ", text, re.MULTILINE):
            if name in files:
                files[name].append(file)
    assert {name: sorted(found) for name, found in files.items() if len(found) > 1} == {}


def imported_names(node, package, in_function=False):
    """Wherever the import stands, but for the lazy ones of `reporting` behind plot() and report()."""
    names = []
    if isinstance(node, ast.Import):
        names = [alias.name for alias in node.names]
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        names = [f"{module}.{alias.name}" for alias in node.names]
    is_exempt = in_function and not package.startswith("fastport.reporting")
    yield from (name for name in names if not (is_exempt and name.startswith("fastport.reporting.")))
    for child in ast.iter_child_nodes(node):
        yield from imported_names(child, package, in_function or isinstance(node, ast.FunctionDef))


def import_circles(sources):
    """One circle for each folder that has any, among its modules, its ``__init__`` and its subfolders.

    import-linter's acyclic_siblings contract misses a circle that runs through an ``__init__``.
    """
    modules = {tuple(file.removesuffix(".py").split("/")): text for file, text in sources.items()}
    graphs = defaultdict(graphlib.TopologicalSorter)
    for importer, text in modules.items():
        for name in imported_names(ast.parse(text), ".".join(importer[:-1])):
            parts = tuple(name.split("."))
            candidates = parts, (*parts, "__init__"), parts[:-1], (*parts[:-1], "__init__")
            imported = next((one for one in candidates if one in modules), importer)
            for depth, (ours, theirs) in enumerate(zip(importer, imported, strict=False)):
                if ours != theirs:
                    graphs["/".join(importer[:depth])].add(theirs, ours)
                    break
    circles = {}
    for folder, graph in graphs.items():
        try:
            graph.prepare()
        except graphlib.CycleError as error:
            circles[folder] = " -> ".join(error.args[1])
    return circles


def test_imports_run_in_no_circle():
    assert import_circles(package_sources()) == {}


@pytest.mark.parametrize(
    ("file", "code"),
    [
        ("a.py", "from fastport.x.b import name"),
        ("a.py", "from fastport.x import b"),
        ("a.py", "import fastport.x.b"),
        ("a.py", "from . import b"),
        ("a.py", "if TYPE_CHECKING:\n    from fastport.x.b import name"),
        ("a.py", "def f():\n    from fastport.x.b import name"),
        ("a.py", "from fastport.x import name"),
        ("sub/other.py", "from fastport.x.b import name"),
    ],
)
def test_an_import_circle_is_found(file, code):
    sources = {
        "fastport/x/__init__.py": "from fastport.x.b import name",
        "fastport/x/b.py": "from fastport.x import a\nfrom fastport.x.sub.c import name",
        "fastport/x/a.py": "",
        "fastport/x/sub/c.py": "",
    }
    assert import_circles(sources) == {}
    assert list(import_circles(sources | {f"fastport/x/{file}": code})) == ["fastport/x"]


def inside_simplex():
    fp.optimize(np.random.default_rng(0).normal(size=(3000, 1000)), fp.MinRisk(fp.CVaR(0.5)))


def inside_active_set():
    fp.optimize(fp.Moments(np.zeros(2500), np.eye(2500)), fp.MinRisk(fp.Variance()))


def inside_lapack():
    fp.Moments(np.zeros(2500), np.eye(2500))


def inside_scatter():
    moments.scatter(np.broadcast_to(1.0, (10**6, 300)), np.zeros(300))


def inside_rolling():
    tail.rolling(-np.arange(2e6), 10**6, 0.5, True, np.empty(10**6 + 1))


def inside_statistic():
    student.Student(0.5, 500).of_series(np.broadcast_to(np.arange(1e5) ** 2, (10**4, 10**5)), None)


def inside_garch():
    fp.GARCH(8, 8).fit(np.random.default_rng(0).normal(size=200_000))


def inside_barrier():
    fp.optimize(random_tree([8, 8, 8], 150), fp.MinRisk(fp.CVaR()), costs=0.001)


def inside_dcc():
    fp.DCC(likelihood="full").fit(np.random.default_rng(0).normal(size=(1500, 300)), workers=1)


@pytest.mark.skipif(sys.platform == "win32", reason="needs an interval timer")
@pytest.mark.parametrize(
    ("job", "caller"),
    [
        (inside_simplex, "solve_compiled"),
        (inside_active_set, "solve_compiled"),
        (inside_rolling, "inside_rolling"),
        (inside_statistic, "inside_statistic"),
        (inside_scatter, "inside_scatter"),
        (inside_lapack, "wait"),
        (inside_garch, "_maximize"),
        (inside_dcc, "maximize_from"),
        (inside_barrier, "_stepped"),
    ],
)
def test_signals_are_handled_inside_a_long_kernel(job, caller):
    """A kernel that never looked would let the handler run once, when it returned."""
    calls = []

    def handler(number, frame):
        calls.append((frame.f_code.co_name, frame.f_lasti))
        if calls[-1][0] == caller and calls.count(calls[-1]) == 5:
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGALRM, handler)
    signal.setitimer(signal.ITIMER_REAL, 0.002, 0.002)
    try:
        with pytest.raises(KeyboardInterrupt):
            job()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if ">>> " in page.read_text()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_in_the_docs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = re.sub(r"^```.*$", "", page.read_text(), flags=re.MULTILINE)
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.DocTestRunner(optionflags=flags).run(examples).failed == 0


SOURCES = [path for path in sorted(ROOT.glob("fastport/**/*.py")) if ">>> " in path.read_text()]


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.stem)
def test_the_examples_in_the_docstrings(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    failed, attempted = doctest.testmod(module, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert (failed, attempted) == (0, path.read_text().count(">>> "))


def test_every_public_name_is_in_the_docs():
    text = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    assert [name for name in fp.__all__ if not re.search(rf"\b{name}\b", text)] == []


def test_every_link_in_the_docs_leads_to_a_heading():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for file, anchor in re.findall(r"\]\(([\w./]*)#?([\w-]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
            slugs = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert anchor in slugs, f"{page.name}: {file}#{anchor}"


def test_every_file_that_the_architecture_names_exists():
    names = re.findall(r"`([a-z_]+/[a-z_/]+\.\w+)`", (ROOT / "docs/architecture.md").read_text())
    assert len(names) > 30
    assert [
        name for name in names if not ((ROOT / name).exists() or (ROOT / "fastport" / name).exists())
    ] == []
