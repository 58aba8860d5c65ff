"""The first seeds of `python -m tests.trust.run`."""

import pytest

from tests.trust.awkward import KINDS
from tests.trust.run import FAMILIES


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_answers_are_right(family, kind):
    outcomes = {FAMILIES[family](kind, seed) for seed in range(2 if family == "trees" else 5)}
    assert "refused" not in outcomes
    assert outcomes != {"unchecked"}
