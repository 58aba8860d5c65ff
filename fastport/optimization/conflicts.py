"""Why no portfolio keeps the rules: a set of them in conflict, from which none can be dropped."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fastport.core.checks import Array, Positions, listed
from fastport.core.errors import FastportError, InfeasibleError
from fastport.optimization.assembled import Assembled
from fastport.optimization.constraints import Bounds, Budget
from fastport.optimization.inputs import DecisionInputs
from fastport.optimization.restrictions import Restriction
from fastport.optimization.rules import FULLY_INVESTED, LONG_ONLY, UP_TO_FULLY_INVESTED, Rules
from fastport.solvers.diagnosis import conflict
from fastport.solvers.engine import Engine

MOST_FILTERED = 200  # each rule takes a solve or two to clear
MOST_NAMED = 50
DEFAULTS = (
    (LONG_ONLY, "the long-only default"),
    (FULLY_INVESTED, "the default Budget(1.0)"),
    (UP_TO_FULLY_INVESTED, "the default Budget(lower=0.0, upper=1.0)"),
)


def _irreducible(items: list[int], in_conflict: Callable[[list[int]], object]) -> list[int]:
    """Drop whatever can be dropped, in ever shorter runs."""
    run = max(len(items) // 2, 1)
    while run:
        start = 0
        while start < len(items):
            if in_conflict(fewer := items[:start] + items[start + run :]):
                items = fewer
            else:
                start += run
        run //= 2
    return items


def verdict(rules: Sequence[object]) -> str:
    rules = [rule for rule in rules if getattr(rule, "_is_named", True)]
    ordered = sorted(rules, key=lambda rule: (not isinstance(rule, Bounds), not isinstance(rule, Budget)))
    names = [next((name for one, name in DEFAULTS if one is rule), repr(rule)) for rule in ordered]
    names = list(dict.fromkeys(names))
    return f"{listed(names, MOST_NAMED)} cannot hold{' together' * (len(names) > 1)}"


def _sources(ends: list[Array | None], tightest: Array, assets: Positions) -> list[int]:
    """The rules that set these assets' bounds."""
    source = np.zeros(len(assets), np.intp)
    for number, end in enumerate(ends):
        if end is not None:
            source[(end == tightest)[assets]] = number
    return [int(number) for number in source]


def linear_conflict(rules: Rules) -> InfeasibleError | None:
    n = rules.assets.count
    found = conflict(rules.limits(n))
    if found is None:
        return None
    with_rows = [number for number, part in enumerate(rules.parts) if part.row is not None]
    numbers = [
        *_sources([part.upper for part in rules.parts], rules.upper, found.upper),
        *_sources([part.lower for part in rules.parts], rules.lower, found.lower),
        *(with_rows[row] for row in found.rows),
    ]
    numbers, long_only = list(dict.fromkeys(numbers)), len(rules.rules) - 1
    if len(found.rows) and len(numbers) <= MOST_FILTERED:
        numbers = [*(k for k in numbers if k != long_only), long_only]  # with it, fewer of the user's may do
        numbers = _irreducible(numbers, lambda some: conflict(rules.only(some).limits(n)) is not None)
    amount = (conflict(rules.only(numbers).limits(n)) or found).amount * rules.unit
    about = "" if len(found.rows) else f" for {rules.assets.name(int(found.lower[0]))}"
    cure = "Loosen the limits by that much in all."
    if found.amount * rules.unit > amount * (1.0 + 1e-6):
        cure = f"Other rules conflict too: loosen the limits by {found.amount * rules.unit:.6g} in all."
    return InfeasibleError(
        f"{verdict([rules.rules[k] for k in numbers])}{about}: the shortfall is {amount:.6g} in weight. "
        + cure
    )


def restriction_conflict(
    rules: Rules, restrictions: Sequence[Restriction], inputs: DecisionInputs, engine: Callable[[], Engine]
) -> InfeasibleError | None:
    """Add the restrictions one at a time, until one has to give way to the rules before it."""
    restrictions = [rule for rule in restrictions if not (rule.on_trades and inputs.exempt)]
    first = len(rules.rules)

    def shortfall(last: Restriction, numbers: list[int]) -> float:
        others = [restrictions[k - first] for k in numbers if k >= first]
        assembled = Assembled(rules.only([k for k in numbers if k < first]), others, engine)
        try:
            return assembled.shortfall(last, inputs)[0]
        except FastportError:
            return 0.0

    for count, last in enumerate(restrictions):
        numbers = list(range(first + count))
        if whole := shortfall(last, numbers):
            if len(numbers) <= MOST_FILTERED:
                numbers = _irreducible(numbers, partial(shortfall, last))
            everything, amount = [*rules.rules, *restrictions], shortfall(last, numbers)
            cure = "Loosen it by that much, or loosen the others."
            if whole > amount * (1.0 + 1e-4):
                cure = f"Other rules add to that: loosen it by {whole:.6g}, or loosen them."
            return InfeasibleError(
                f"{verdict([*(everything[k] for k in numbers), last])}: {last._kind} falls short "
                f"by {amount:.6g}. {cure}"
            )
    return None
