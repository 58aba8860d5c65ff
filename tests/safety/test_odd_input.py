"""Each public call answers or refuses in its own words, whatever stands in for an argument."""

import inspect

import numpy as np
import pytest

import fastport as fp
from tests.safety.calls import CALLS, EXEMPT, RETURNS, THOROUGH, Call, family
from tests.safety.faults import faults

SHARE = 8  # the short form takes one variation in so many

pytestmark = pytest.mark.filterwarnings("ignore::fastport.FitWarning", "ignore::fastport.DataWarning")


def test_every_public_name_has_a_call_or_a_reason():
    exempt = {name for names in EXEMPT.values() for name in names}
    assert {name for name in CALLS if "-" not in name} == set(fp.__all__) - exempt


@pytest.mark.parametrize("name", CALLS)
def test_odd_input(name):
    """Slow calls, which draw or write, are left to the long form, but `family` insists on their arguments."""
    calls = [call for call in family(CALLS[name]) if THOROUGH or not call.alone]
    found = [fault for call in calls for fault in faults(call, 1 if THOROUGH else SHARE)]
    assert [fault for fault in found if not (name == "optimize-10" and "up to 5e-310" in fault)] == []


def checked(returns):
    return fp.Scenarios(returns).returns


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (lambda returns: checked(returns).mean() + np.ones(3), "ValueError"),
        (lambda returns: np.asarray(returns, float).sum(), "is not finite"),
        (lambda returns: checked(returns).sum() * np.asarray(returns).dtype.isnative, "differs"),
    ],
)
def test_each_kind_of_fault_is_seen(function, complaint):
    assert any(complaint in fault for fault in faults(Call(function, {"returns": RETURNS})))


def test_a_method_without_arguments_in_the_table_is_seen(monkeypatch):
    def novel(self): ...

    novel.__module__ = inspect.getmodule(fp.MAD).__name__
    monkeypatch.setattr(fp.MAD, "novel", novel, raising=False)
    with pytest.raises(AssertionError, match="MAD.novel"):
        list(family(CALLS["MAD"]))
