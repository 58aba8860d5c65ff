"""No program that was written for a release fails for want of a name, an argument or a flag."""

import copy
import dataclasses
import inspect
from enum import StrEnum
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated

import pytest
import typer

import fastport as fp
from tests.release import surface
from tests.release.formats import RELEASES, stored
from tests.release.surface import breaks

FIRST = stored(Path(__file__).with_name("0.1.0") / "surface.json")


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def released(request):
    return stored(request.param / "surface.json")


def test_the_version_is_not_below_a_release():
    versions = [tuple(map(int, name.split("."))) for name in (fp.__version__, *(r.name for r in RELEASES))]
    assert versions[0] >= max(versions[1:])


def test_names_and_arguments(released):
    assert breaks(released["names"], surface.names_of(fp)) == []


def test_the_members_of_fits_and_results(released):
    calls = [call for call, entry in released["results"].items() if entry["kind"] == "result"]
    assert breaks(released["results"], surface.results_of(calls)) == []


def test_kernels(released):
    assert breaks(released["kernels"], surface.kernels()) == []


def test_commands_and_flags(released):
    assert breaks(released["flags"], surface.flags_of(surface.command_line())) == []


def test_the_words_of_a_study(released):
    words = {place: entry["choices"] for place, entry in released["studies"].items()}
    assert breaks(released["studies"], surface.study_words(surface.command_line(), words)) == []


# The rest shows that those tests can fail.


def breaks_with(**changes):
    """Of the first release, by a copy of the package with these names replaced. None removes one."""
    public = {name: getattr(fp, name) for name in fp.__all__} | changes
    public = {name: one for name, one in public.items() if one is not None}
    return breaks(FIRST["names"], surface.names_of(SimpleNamespace(__all__=list(public), **public)))


def function(name, change):
    """A stand-in for a public function, whose parameters by name have gone through `change`."""
    parameters = dict(inspect.signature(getattr(fp, name)).parameters)

    def stand_in():
        raise NotImplementedError

    stand_in.__signature__ = inspect.Signature(change(parameters), __validate_parameters__=False)
    return {name: stand_in}


def altered(name, argument, /, **changes):
    return function(name, lambda old: (old | {argument: old[argument].replace(**changes)}).values())


def without(name, argument):
    return function(name, lambda old: [one for one in old.values() if one.name != argument])


def gaining(name, kind, position, **default):
    def change(old):
        return [*list(old.values())[:position], P("extra", kind, **default), *list(old.values())[position:]]

    return function(name, change)


def derived(name, **members):
    return {name: type(name, (getattr(fp, name),), {"__module__": "fastport.moved", **members})}


P = inspect.Parameter


@pytest.mark.parametrize(
    ("changes", "line"),
    [
        ({"backtest": None}, "backtest is gone"),
        ({"CVaR": None, "ExpectedShortfall": fp.CVaR}, "CVaR is gone"),
        ({"CVaR": lambda confidence=0.95: None}, "CVaR has changed its kind from class to function"),
        (without("backtest", "lag"), "backtest has lost the argument lag"),
        (altered("backtest", "lag", name="delay"), "backtest has lost the argument lag"),
        (altered("backtest", "lag", default=1), "backtest has changed the default of lag from 0 to 1"),
        (altered("backtest", "lag", default=P.empty), "backtest now requires lag"),
        (altered("backtest", "prices", kind=P.POSITIONAL_ONLY), "backtest no longer takes prices by name"),
        (
            altered("backtest", "strategy", kind=P.KEYWORD_ONLY),
            "backtest no longer takes strategy at position 1",
        ),
        (
            gaining("backtest", P.POSITIONAL_OR_KEYWORD, 1, default=None),
            "backtest no longer takes strategy at position 1",
        ),
        (gaining("backtest", P.KEYWORD_ONLY, 2), "backtest requires the new argument extra"),
        (without("sweep", "keywords"), "sweep no longer takes further arguments as keywords"),
        ({"DataError": type("DataError", (fp.FastportError,), {})}, "DataError is no longer a ValueError"),
        ({"SolverError": type("SolverError", (Exception,), {})}, "SolverError is no longer a FastportError"),
        ({"FitWarning": type("FitWarning", (Warning,), {})}, "FitWarning is no longer a UserWarning"),
        (
            derived("SolverError", __init__=lambda self, *args, status: None),
            "SolverError requires the new argument status",
        ),
        ({"Live": type("Live", (), {"__init__": fp.Live.__init__})}, "Live.update is gone"),
        ({"Optimum": dataclasses.make_dataclass("Optimum", ["risk"])}, "Optimum.weights is gone"),
        (
            derived("Live", update=lambda self, prices, time=None: None),
            "Live.update has lost the argument held",
        ),
        (derived("Live", wealth=lambda self: 1), "Live.wealth has changed its kind from attribute to method"),
        (derived("Turnover", __init__=lambda self, limit, _x: None), "Turnover requires a private argument"),
        (
            derived("BacktestResult", load=lambda self, path: None),
            "BacktestResult.load has changed its kind from class method to method",
        ),
    ],
    ids=lambda one: one if isinstance(one, str) else "",
)
def test_a_break_in_python_is_found(changes, line):
    assert line in breaks_with(**changes)


def test_a_default_that_is_a_specification_may_gain_a_field_but_not_change():
    def arguments(default):
        return surface.arguments_of(lambda risk=default: None)

    old, wider = arguments(fp.CVaR()), arguments(fp.CVaR())
    wider[0][2]["extra"] = "None"
    assert list(surface.argument_breaks(old, wider)) == []
    for other in (fp.CVaR(0.9), fp.VaR()):
        (line,) = surface.argument_breaks(old, arguments(other))
        assert line.startswith("has changed the default of risk")


WIDER_RESULT = dataclasses.make_dataclass(
    "BacktestResult",
    ["_private"],
    bases=(fp.BacktestResult,),
    namespace={"extra": property(len)},
    frozen=True,
    kw_only=True,
)


@pytest.mark.parametrize(
    "changes",
    [
        {"extra": lambda needed: None},
        gaining("backtest", P.KEYWORD_ONLY, 3, default="auto"),
        gaining("backtest", P.POSITIONAL_OR_KEYWORD, 2, default=None),
        altered("backtest", "strategy", default=None),
        altered("backtest", "lag", annotation=float),
        derived("CVaR", extra=lambda self, needed: None),
        {"BacktestResult": WIDER_RESULT},
    ],
)
def test_an_addition_or_a_move_in_python_is_no_break(changes):
    assert breaks_with(**changes) == []


def test_a_lost_member_of_a_fit_is_found():
    call = "fp.GARCH().fit(returns)"
    old = surface.results_of([call])
    new = {
        name.replace("EWMA", "GARCH"): one
        for name, one in surface.results_of([call.replace("GARCH", "EWMA")]).items()
    }
    assert f"{call}.params is gone" in breaks(old, new)


@pytest.mark.parametrize(
    ("right", "wrong", "lines"),
    [
        ("cdef double drift(", "cdef double grow(", ["drift is gone"]),
        ("cdef double drift(", "cdef float drift(", ["drift has changed its declaration"]),
        ("double *gains)", "double *gains, int more)", ["drift has changed its declaration"]),
        ("double *gains) noexcept nogil", "double *gains) noexcept", ["drift has changed its declaration"]),
        ("cdef double drift(", "cdef int more() noexcept\n# A comment.\ncdef double  drift(", []),
    ],
)
def test_a_break_of_a_kernel_is_found(right, wrong, lines):
    text = Path(fp.__file__).with_name("kernels.pxd").read_text()
    assert right in text
    new = surface.cimports_of(text.replace(right, wrong), [*FIRST["kernels"], "grow", "more"])
    assert [line.partition(" from ")[0] for line in breaks(FIRST["kernels"], new)] == lines


def test_a_kernel_that_is_declared_and_not_compiled_is_gone():
    new = surface.cimports_of(Path(fp.__file__).with_name("kernels.pxd").read_text(), ["drift"])
    assert "cvar is gone" in breaks(FIRST["kernels"], new)


def option(kind, default=None, *flags):
    return Annotated[kind, typer.Option(*flags)], default


def argument(default=P.empty):
    return Annotated[str, typer.Argument()], default


def one_of(*words):
    return StrEnum("Choice", {word: word for word in words})


FLAGS = {
    "path": argument("a"),
    "table": option(one_of("summary", "wealth", "trades")),
    "cost": option(float, 0.0),
    "window": option(int),
    "missing": option(list[str]),
    "dayfirst": option(bool, False, "--dayfirst/--monthfirst"),
}


def flags_with(command="run", **changes):
    def run():
        raise NotImplementedError

    parameters = {name: one for name, one in (FLAGS | changes).items() if one}
    run.__annotations__ = {name: kind for name, (kind, _) in parameters.items()}
    run.__signature__ = inspect.Signature(
        [
            P(name, P.KEYWORD_ONLY, annotation=kind, default=value)
            for name, (kind, value) in parameters.items()
        ]
    )
    app = typer.Typer(add_completion=False)
    app.callback()(lambda: None)
    app.command(command)(run)
    return surface.flags_of(typer.main.get_command(app))


@pytest.mark.parametrize(
    ("changes", "line"),
    [
        ({"command": "go"}, "is gone"),
        ({"cost": None}, "--cost is gone"),
        ({"path": None}, "<1> is gone"),
        ({"path": argument()}, "<1> is now required"),
        ({"cost": option(float, 0.1)}, "--cost has changed its default from 0.0 to 0.1"),
        ({"cost": option(int, 0)}, "--cost no longer takes '0.5'"),
        ({"cost": option(bool)}, "--cost has changed its kind from option to switch on"),
        ({"table": option(one_of("summary", "wealth"))}, "--table no longer takes 'trades'"),
        ({"missing": option(list[one_of("NA", "null")])}, "--missing no longer takes 'any text'"),
        ({"missing": option(str)}, "--missing can no longer be repeated"),
        ({"dayfirst": option(bool, False, "--dayfirst")}, "--monthfirst is gone"),
        ({"extra": option(int, P.empty)}, "--extra is new, and required"),
        ({"extra": argument()}, "<2> is new, and required"),
    ],
    ids=lambda one: one if isinstance(one, str) else "",
)
def test_a_break_of_a_command_is_found(changes, line):
    assert f"fastport run {line}" in breaks(flags_with(), flags_with(**changes))


def test_an_addition_to_a_command_is_no_break():
    wider = flags_with(table=option(one_of("summary", "more", "wealth", "trades")), window=option(float))
    assert breaks(flags_with(), wider | flags_with("other", needed=argument())) == []
    assert breaks(flags_with(), flags_with(table=option(str), extra=option(int))) == []


def test_a_word_that_a_study_no_longer_takes_is_found():
    old = copy.deepcopy(FIRST["studies"])
    for entry in old.values():
        entry["choices"] = [entry["choices"][0], "former"]
    new = surface.study_words(surface.command_line(), {place: one["choices"] for place, one in old.items()})
    assert breaks(old, new) == [f"{place} no longer takes 'former'" for place in old]
