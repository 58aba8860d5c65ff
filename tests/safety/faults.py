"""Varies the arguments of a call, and judges what comes of it."""

import re
import signal
import sys
import traceback
import zlib
from contextlib import contextmanager

import numpy as np

import fastport as fp
from tests.safety.oddities import SINGLES, contents, is_array, layouts, smallest
from tests.safety.outcomes import differences

PACKAGE = fp.__file__.removesuffix("__init__.py")
PATIENCE = 120  # seconds of CPU, for calls that take milliseconds: it turns a hang into a failure
TOLERANCE = 1e-6  # sums run in another order on another layout, and a search magnifies that
# Statistics that are NaN or infinite where the data do not define them, and tables that keep their gaps.
UNDEFINED = re.compile(
    r"^(describe|diagnose|autocorrelation|scan_tail|to_base_currency|compare)$"
    r"|\.(marginal_sharpe|summary|by_year|tests|errors|skew|kurtosis)$"
    r"|^CVaR-4\.bootstrap"  # a Pareto tail may have no mean
    r"|^(Vasicek|CIR|CKLS)\.fix\.(level|loglik|std_residuals)$"
)


class Hang(BaseException):
    pass


@contextmanager
def watched():
    def stop(number, frame):
        raise Hang

    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, PATIENCE)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
        if "matplotlib.pyplot" in sys.modules:
            sys.modules["matplotlib.pyplot"].close("all")


def variations(call):
    """A name, the changed arguments, and the plain ones that must give the same answer, if any."""
    for name, arguments in smallest(call.arguments):
        yield name, arguments, None
    for argument in call.parameters():
        given = call.arguments.get(argument)
        for name, odd in SINGLES.items():
            yield f"{argument}: {name}", {argument: odd}, None
        if not is_array(given):
            continue
        for form in [given] if isinstance(given, np.ndarray) else [given, np.array(given, order="C")]:
            label = f"{argument}: {type(form).__name__}"
            for name, odd in layouts(form).items():
                yield f"{label}, {name}", {argument: odd}, {argument: form}
            for name, odd in contents(form).items():
                yield f"{label}, {name}", {argument: odd}, None


def outcome(call, changes):
    """The numbers, or None for a refusal."""
    try:
        return call(**changes)
    except fp.FastportError:
        return None
    except TypeError:
        if any(is_array(odd) and is_array(call.arguments.get(name)) for name, odd in changes.items()):
            raise
        return None
    except LookupError:
        if call.name.endswith("__getitem__"):
            return None
        raise


def not_finite(call, found):
    return {
        path
        for path, values in found.items()
        if not (np.isfinite(values).all() or UNDEFINED.search(call.name + path))
        and not (path.endswith(".shadow_prices") and not np.isnan(values).any())  # an open end is infinite
    }


def fault(call, changes, plain, usual):
    try:
        with watched():
            found = outcome(call, changes)
            expected = None if plain is None else outcome(call, plain)
    except (Exception, Hang) as error:
        frames = traceback.extract_tb(error.__traceback__)
        last = ([frame for frame in frames if frame.filename.startswith(PACKAGE)] or frames)[-1]
        return f"{type(error).__name__} at {last.filename.removeprefix(PACKAGE)}:{last.lineno}: {error}"
    if plain is not None and (found is None) != (expected is None):
        return "only one of the two layouts is refused"
    paths = differences(found, expected, TOLERANCE) if plain is not None and found else []
    if paths := [path for path in paths if not path.endswith("budget_miss")]:  # it jumps at a tie
        return f"differs from the plain layout in {paths}"
    if paths := sorted(not_finite(call, found or {}) - usual):
        return f"is not finite in {paths}"
    return None


def faults(call, share=1):
    """Of every `share`th variation, picked by its name alone."""
    with watched():
        usual = {path for path in not_finite(call, call()) if not path.endswith(("weights", "wealth"))}
    for name, changes, plain in variations(call):
        picked = zlib.crc32(f"{call.name} {name}".encode()) % share == 0
        if picked and (found := fault(call, changes, plain, usual)):
            yield f"{call.name}({name}) {found}"
