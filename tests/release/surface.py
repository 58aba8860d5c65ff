"""The public surface of the fastport that is imported, as plain data, and what one surface breaks of another.

Everything is reached as a user reaches it, so private modules and classes can move and be renamed.
"""

import dataclasses
import inspect
import re
import runpy
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import pandas as pd
import typer

import fastport as fp
from tests.release.internal import is_public

PROTOCOLS = ("__call__", "__contains__", "__getitem__", "__iter__", "__len__")
BY_POSITION = ("positional_only", "positional_or_keyword")
BY_NAME = ("positional_or_keyword", "keyword_only")
ANY_TEXT = "any text"


def made_up_prices(rows=260):
    steps = np.random.default_rng(0).standard_t(6, (rows, 3)) @ [[8, 3, 2], [0, 9, 4], [0, 0, 12]]
    steps *= np.exp(0.7 * np.sin(np.arange(rows) / 12))[:, None]  # or a GARCH would have no one best fit
    growth = np.exp((1e-3 * (steps - steps.mean(axis=0) + [0.3, 0.5, 0.7])).cumsum(axis=0))
    dates = pd.bdate_range("2023-07-03", periods=rows, name="Date")
    return pd.DataFrame(50 * growth, dates, list("ABC")).round(4)


# Python

# Objects whose classes have no public name, each by a call that gives one.
RESULTS = (
    *(
        f"fp.{model}.fit(returns)"
        for model in (
            *("ARMA()", "Arch()", "EGARCH()", "GARCH()", "GJR()", "CCC()", "DCC()", "Historical()", "EWMA()"),
            *("MovingAverage()", "LedoitWolf()", "OAS()", "FactorModel(1)", "StudentT()", "MCD()"),
            *("Cleaned()", "Combined(mean='zero', cov=fp.OAS())", "BlackLitterman({'A': 0.001})"),
            *("MonteCarlo()", "Bootstrap()"),
            *("FilteredHistorical()", "Simulated()", "ExponentialGrowth()", "MomentMatching()", "Copula()"),
            *("ClusteredTree([2, 2])", "MatchedTree([9])"),
            "Economy(dict.fromkeys('ABC', fp.Equity()), prices)",
        )
    ),
    *(f"fp.{model}().fit(0.03 + returns['A'].ewm(5).mean())" for model in ("Vasicek", "CIR", "CKLS")),
    "fp.RealizedCovariance().fit(hourly)",
    "fp.match_moments(returns.mean(), returns.cov())",
    "fp.CVaR().bootstrap(returns['A'], n_samples=10)",
    "fp.fit_tail(returns['A'], tail_fraction=0.3)",
    "fp.backtest_risk(returns['A'], 0.01, 0.02, confidence=0.9)",
    "fp.scenario_quality(returns, returns)",
    "fp.resample(returns, fp.MinRisk(fp.CVaR()), n_samples=3)",
    "fp.whole_shares([0.5, 0.5], [3, 7], 100)",
    "fp.to_sklearn(fp.Strategy(fp.EqualWeight())).fit(returns)",
    "fp.to_skfolio(fp.Strategy(fp.EqualWeight())).fit(returns)",
)
# Attributes of those that are no promise: a generator's helper, and what skfolio sets on its estimators.
INCIDENTAL = ("inner", "error_", "fallback_", "fallback_chain_")


def is_ours(kind):
    return kind.__module__.partition(".")[0] == "fastport"


def default_of(value):
    """A specification goes by its fields, so that it may gain one."""
    if not dataclasses.is_dataclass(value):
        return repr(value)
    names = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
    return {"type": type(value).__name__, **{name: default_of(getattr(value, name)) for name in names}}


def arguments_of(function, bound=False):
    """Each as its name, its kind, and its default if it has one."""
    fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
    factories = {one.name: one.default_factory for one in fields if callable(one.default_factory)}
    found = []
    for one in list(inspect.signature(function).parameters.values())[bound:]:
        default = factories[one.name]() if one.name in factories else one.default
        found.append([one.name, one.kind.name.lower(), *[default_of(default)] * (default is not one.empty)])
    return found


def members_of(thing):
    """Of a class or an object. A field, a slot and a property are all attributes."""
    kind = thing if isinstance(thing, type) else type(thing)
    ours = [base for base in kind.__mro__ if is_ours(base)]
    names = {name for base in ours for name in vars(base)} | set(getattr(kind, "__dataclass_fields__", ()))
    names |= set(getattr(thing, "__dict__", ()))
    found = {}
    for name in sorted(name for name in names if is_public(kind, name) or name in PROTOCOLS):
        member = inspect.getattr_static(kind, name, None)
        if isinstance(member, classmethod | staticmethod):
            found[name] = {"kind": "class method", "arguments": arguments_of(getattr(kind, name))}
        elif inspect.isfunction(member):
            found[name] = {"kind": "method", "arguments": arguments_of(member, bound=True)}
        else:
            found[name] = {"kind": "attribute"}
    return found


def names_of(package):
    found = {}
    public = {name: getattr(package, name) for name in package.__all__}
    classes = {one: name for name, one in public.items() if isinstance(one, type)}
    for name, thing in public.items():
        if not isinstance(thing, type):
            found[name] = {"kind": "function", "arguments": arguments_of(thing)}
            continue
        bases = [
            classes.get(base, base.__name__)
            for base in thing.__mro__[1:-1]
            if base in classes or base.__module__ in ("builtins", "collections.abc")
        ]
        found[name] = {"kind": "class", "bases": bases}
        try:
            arguments = arguments_of(thing)
        except ValueError:  # an error takes what Python's own take
            arguments = [["args", "var_positional"]]
        # A class that needs a private argument is made by fastport alone.
        if not any(argument.startswith("_") and not default for argument, _, *default in arguments):
            found[name]["arguments"] = [one for one in arguments if not one[0].startswith("_")]
        found |= {f"{name}.{member}": entry for member, entry in members_of(thing).items()}
    return found


def results_of(calls):
    prices = made_up_prices()
    returns = fp.to_returns(prices)
    hourly = returns.set_axis(pd.date_range("2024-01-01", periods=len(returns), freq="h"))
    scope, found = {"fp": fp, "prices": prices, "returns": returns, "hourly": hourly}, {}
    with warnings.catch_warnings(action="ignore"):
        for call in calls:
            found[call] = {"kind": "result"}
            members = members_of(eval(call, scope))
            found |= {f"{call}.{name}": entry for name, entry in members.items() if name not in INCIDENTAL}
    return found


# Cython


def cimports_of(text, exported):
    """Each function that is both declared and compiled. Only the same declaration serves a built caller."""
    code = " ".join(re.sub(r"#.*", "", text).split())
    declared = {re.search(r"(\w+) ?\(", one)[1]: one.strip() for one in code.split("cdef ")[1:] if "(" in one}
    return {
        name: {"kind": "kernel", "declaration": one} for name, one in declared.items() if name in exported
    }


def kernels():
    module = import_module("fastport.kernels")
    return cimports_of(Path(module.__file__).with_name("kernels.pxd").read_text(), module.__pyx_capi__)


# The command


def command_line():
    """What ``python -m fastport`` would run."""
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as call, suppress(SystemExit):
        runpy.run_module("fastport", run_name="__main__")
    return typer.main.get_command(call.call_args.args[0])


def repeats(parameter):
    return parameter.multiple or parameter.nargs < 0


def choices_of(parameter, context):
    """Which it takes, of those that its help lists and a sample each of whole numbers, decimals and text."""
    usage, _ = parameter.get_help_record(context) or ("", "")
    listed = re.search(r"[\w-]+(\|[\w-]+)+", usage)
    taken = []
    for sample in (*(listed[0].split("|") if listed else ()), "2", "0.5", ANY_TEXT):
        with suppress(typer.BadParameter):
            parameter.process_value(context, (sample,) if repeats(parameter) else sample)
            taken.append(sample)
    return taken


def flags_of(command, name="fastport"):
    found, position, context = {name: {"kind": "command"}}, 0, typer.Context(command)
    for one in command.params:
        default = getattr(one.default, "value", one.default)
        entry = {"default": repr(default), "required": one.required, "repeats": repeats(one)}
        if one.param_type_name == "argument":
            position += 1
            found[f"{name} <{position}>"] = {"kind": "argument", **entry, "choices": choices_of(one, context)}
        elif one.is_flag:
            found |= {f"{name} {flag}": {"kind": "switch on", **entry} for flag in one.opts}
            found |= {f"{name} {flag}": {"kind": "switch off", **entry} for flag in one.secondary_opts}
        else:
            entry["choices"] = choices_of(one, context)
            found |= {f"{name} {flag}": {"kind": "option", **entry} for flag in one.opts}
    for word, child in getattr(command, "commands", {}).items():
        found |= flags_of(child, f"{name} {word}")
    return found


# Studies

# A study is refused at its first unknown word. So WORD is known if the error is about the word after it.
UNKNOWN = "zzzz"
LAST = f"constraints = [{{ type = 'Bounds', {UNKNOWN} = 1 }}]"
PLACES = {
    "sections": f"WORD = 1\n{UNKNOWN} = 1",
    **{
        f"keys of {section}": f"[{section}]\nWORD = {{}}\n{UNKNOWN} = 1"
        for section in (
            *("data", "backtest", "optimize", "frontier", "risk", "fit"),
            *("strategy", "strategies.own", "strategies.own.backtest"),
        )
    },
    "types": f"[strategy]\ntype = 'WORD'\n{UNKNOWN} = 1",
    # The keys of every other type are the arguments of its class.
    **{
        f"keys of {kind}": f"[strategy]\ntype = '{kind}'\nWORD = 1\n{UNKNOWN} = 1"
        for kind in ("Arch", "Prices", "Returns", "Table")
    },
    "names of objective": f"[strategy]\nobjective = 'WORD'\n{LAST}",
    "names of risk": f"[strategy]\nobjective = {{ type = 'MinRisk', risk = 'WORD' }}\n{LAST}",
    "names of model": f"[strategy]\nmodel = 'WORD'\n{LAST}",
    "names of margins": f"[strategy]\nmodel = {{ type = 'Copula', margins = 'WORD' }}\n{LAST}",
}


def study_words(command, candidates):
    """Of the candidates for each place in a study, those that the command takes."""
    found = {}
    with TemporaryDirectory() as folder:
        made_up_prices(5).to_csv(prices := Path(folder, "prices.csv"))
        study = Path(folder, "study.toml")
        for place, words in candidates.items():
            found[place] = {"kind": "study", "choices": []}
            for word in words:
                study.write_text(PLACES[place].replace("WORD", word))
                try:
                    command.main(["backtest", str(study), str(prices)], standalone_mode=False)
                except fp.FastportError as error:
                    found[place]["choices"] += [word] * (repr(UNKNOWN) in str(error))
    return found


# Comparison


def keeps(old, new):
    if isinstance(old, dict) and isinstance(new, dict):
        return all(name in new and keeps(value, new[name]) for name, value in old.items())
    return old == new


def argument_breaks(old, new):
    named = {one[0]: one for one in new}
    positional = [one for one in new if one[1] in BY_POSITION]
    matched = []
    for position, (name, kind, *default) in enumerate(old):
        if kind.startswith("var_"):
            if kind not in [one[1] for one in new]:
                yield f"no longer takes further arguments as {name}"
            continue
        there = positional[position] if position < len(positional) else None
        now = named.get(name) if kind in BY_NAME else there
        if now is None:
            yield f"has lost the argument {name}"
            continue
        matched.append(now)
        if kind in BY_NAME and now[1] not in BY_NAME:
            yield f"no longer takes {name} by name"
        if kind in BY_POSITION and now is not there:
            yield f"no longer takes {name} at position {position}"
        if default and not now[2:]:
            yield f"now requires {name}"
        elif default and not keeps(default[0], now[2]):
            yield f"has changed the default of {name} from {default[0]} to {now[2]}"
    for one in new:
        if one not in matched and not one[2:] and not one[1].startswith("var_"):
            yield f"requires the new argument {one[0]}"


def entry_breaks(old, new):
    for key in ("kind", "default", "declaration"):
        if old.get(key) != new.get(key):
            yield f"has changed its {key} from {old.get(key)} to {new.get(key)}"
    if "arguments" in old:
        if "arguments" in new:
            yield from argument_breaks(old["arguments"], new["arguments"])
        else:
            yield "requires a private argument"
    yield from (f"is no longer a {base}" for base in old.get("bases", ()) if base not in new.get("bases", ()))
    if ANY_TEXT not in (choices := new.get("choices", ())):
        yield from (f"no longer takes {one!r}" for one in old.get("choices", ()) if one not in choices)
    if old.get("repeats") and not new.get("repeats"):
        yield "can no longer be repeated"
    if new.get("required") and not old.get("required"):
        yield "is now required"


def breaks(old, new):
    """A line for each way in which a program that was written for `old` could fail on `new`."""
    found = []
    for name, entry in old.items():
        found += [f"{name} {one}" for one in (entry_breaks(entry, new[name]) if name in new else ["is gone"])]
    return found + [
        f"{name} is new, and required"
        for name, entry in new.items()
        if entry.get("required") and name not in old and name.rpartition(" ")[0] in old
    ]
