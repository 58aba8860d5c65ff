import os
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import fastport as fp

AWKWARD = ["<b>x", "$a$", "[red]", "=1+1", "a'b", "<script>x=1</script>", '{{7*7}} d="1.2345"']
SMALLEST_TEXT = """Math.min(...[...document.querySelectorAll('svg text')]
    .filter(text => !text.children.length)
    .map(text => parseFloat(getComputedStyle(text).fontSize)
        * Math.hypot(text.getScreenCTM().a, text.getScreenCTM().b)))"""
CLIPPED = """[...document.querySelectorAll('svg text')].filter(text => {
    const own = text.getBoundingClientRect(), frame = text.closest('svg').getBoundingClientRect();
    return own.left < frame.left - 2 || own.right > frame.right + 2 || own.bottom > frame.bottom + 2;
}).map(text => text.textContent)"""


@pytest.fixture(scope="module")
def browser():
    if (program := shutil.which("chromium")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as driver:
        plain = {**os.environ, "LD_PRELOAD": ""}  # it hangs under AddressSanitizer
        yield driver.chromium.launch(executable_path=program, env=plain)


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    """A report of two strategies on 500 assets, of which the largest have awkward names."""
    rng = np.random.default_rng(0)
    names = [*AWKWARD, *(f"A company with a long name, class {k}" for k in range(500 - len(AWKWARD)))]
    steps = rng.normal(0, 0.01, (400, 500)) + rng.normal(0, 0.01, (400, 1))
    prices = pd.DataFrame(np.exp(steps.cumsum(axis=0)), pd.bdate_range("2023", periods=400), names)
    prices.iloc[300:, 0] = np.nan
    weights = 1 / np.arange(5, 505)
    runs = {AWKWARD[5]: weights / weights.sum(), "$a$ " + "long " * 30: np.full(500, 0.002)}
    path = tmp_path_factory.mktemp("report") / "wide.html"
    fp.sweep(prices, runs, costs=0.001, workers=1).report(path, title="</title><b>x")
    return path


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_in_a_browser(browser, wide, width):
    page, seen = browser.new_page(viewport={"width": width, "height": 800}), []
    for event in ("console", "pageerror"):
        page.on(event, lambda message: seen.append(str(message)))
    page.on("request", lambda request: seen.append(request.url))
    page.goto(wide.as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
    assert seen == [wide.as_uri()]
    assert page.title() == "</title><b>x"
    assert page.locator("b, script").count() == 0
    assert page.locator("figure svg").count() == 10
    assert set(page.locator("tbody th").all_text_contents()) >= set(AWKWARD)
    assert set(page.locator("svg text").all_text_contents()) >= {*AWKWARD, "487 others"}
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate(SMALLEST_TEXT) >= 8
    assert page.evaluate(CLIPPED) == []


def test_a_report_holds_its_figures_settings_and_versions(tmp_path, prices):
    result = fp.backtest(prices, fp.Strategy(fp.MinRisk(fp.CVaR(0.9))), window=30, costs=0.002)
    result.save(tmp_path / "run")
    fp.BacktestResult.load(tmp_path / "run").report(path := tmp_path / "out.html")
    net = result.summary()["net"]
    for text in (f"{net['annual_return']:.2%}", "confidence=0.9", "0.002", fp.__version__, np.__version__):
        assert text in path.read_text()


def test_a_long_array_among_the_settings_shows_no_line_breaks(wide):
    assert "array([0.04239578, 0.03532982," in wide.read_text()
    assert "\\n" not in wide.read_text()


def test_a_million_bars_make_a_small_file_that_keeps_the_worst_drawdown(tmp_path):
    steps = np.random.default_rng(0).normal(0, 1e-4, (1_000_001, 3))
    prices = pd.DataFrame(np.exp(steps.cumsum(axis=0)), pd.date_range("2020", periods=len(steps), freq="min"))
    prices.iloc[654_321] *= 0.4  # for one bar
    result = fp.backtest(prices, [0.5, 0.3, 0.2], rebalance=1000)
    worst = result.summary()["net"]["max_drawdown"]
    assert worst > 0.59
    assert result.plot("drawdown", ax=Figure().subplots()).lines[0].get_ydata().min() == -worst
    wealth = result.plot(ax=Figure().subplots()).lines[0].get_ydata()
    assert len(wealth) < 1100
    assert (1 - wealth / np.maximum.accumulate(wealth)).max() == pytest.approx(worst)
    result.report(path := tmp_path / "out.html")
    assert path.stat().st_size < 3e6 / 8  # so that the most runs that are drawn also fit
    assert f"{worst:.2%}" in path.read_text()


def test_of_many_runs_the_worst_drawdown_is_drawn(tmp_path, prices):
    runs = {f"run {k}": fp.backtest(prices, [1 - k / 10, 0, 0, k / 10]) for k in range(11)}
    fp.report(runs, path := tmp_path / "out.html")
    page = path.read_text()
    assert page.count("<section>") == 8
    assert f"<h2>{fp.compare(runs).loc['max_drawdown'].idxmax()}</h2>" in page
    assert all(f">{name}</th>" in page for name in runs)


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
@pytest.mark.parametrize("levels", [[1, 1], [1, 1.1, 1.2, 0.1, 1]])
def test_the_shortest_run_and_a_ruined_one(tmp_path, levels):
    result = fp.backtest(np.array(levels, float)[:, None], [3])
    result.report(path := tmp_path / "out.html")
    assert ("ends in ruin" in path.read_text()) == (result.status == "ruined")


def test_a_report_that_fails_leaves_the_old_file(tmp_path, prices):
    (path := tmp_path / "out.html").write_text("old")
    with pytest.raises(fp.DataError, match="results must map names"):
        fp.report([1], path)
    assert path.read_text() == "old"
    with pytest.raises(fp.DataError, match="Cannot write"):
        fp.backtest(prices, [0.25] * 4).report(tmp_path / "absent/out.html")
