import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fastport as fp
from tests.support.trees import random_tree, thesis_tree

matplotlib.use("agg")

PARENTS, ODDS = [-1, 0, 0, 1, 1, 2], [1, 0.4, 0.6, 0.5, 0.5, 1]
RETURNS = np.array([[9, 9], [0.1, 0], [-0.1, 0.02], [0.2, 0], [-0.2, 0.01], [0.05, 0.03]])


def test_the_moments_of_tuovilas_tree(reference):
    tree, _, (case,) = thesis_tree(reference, "tuovila2016_tree_moments")
    rows, masses = np.asarray(tree.scenarios().returns), np.asarray(tree.scenarios().probabilities)
    cov = np.cov(rows.T, aweights=masses, ddof=0)
    sd = np.sqrt(cov.diagonal())
    for name, found in {"mean": masses @ rows, "sd": sd, "correlation": cov / np.outer(sd, sd)}.items():
        assert (np.abs(found - case["expected"][name]) <= case["tolerance"][name]).all()
        np.testing.assert_allclose(found, case["recomputed"][name], atol=1e-9)


def test_a_tree_stands_for_its_leaves_where_nothing_trades():
    tree = fp.ScenarioTree(PARENTS, ODDS, RETURNS)
    np.testing.assert_allclose(tree.scenarios().returns, [[0.32, 0], [-0.12, 0.01], [-0.055, 0.0506]])
    np.testing.assert_allclose(tree.scenarios().probabilities, [0.2, 0.2, 0.6])
    assert fp.CVaR(0.6).value(tree, [1, 0]) == pytest.approx(0.0875)
    assert list(tree.stages) == [0, 1, 1, 2, 2, 2]
    assert RETURNS[0, 0] == 9


@pytest.mark.parametrize("named", [False, True])
def test_a_frame_goes_there_and_back_in_any_order(named):
    tree = random_tree([3, 2, 4], 3, ragged=True, lengths=[1, 5, 20], cash_flows=-0.01, interest=0.002)
    frame = tree.to_frame()
    if named:
        frame = frame.rename(index="n{}".format).assign(parent=frame["parent"].map("n{}".format).to_numpy())
    again = fp.ScenarioTree.from_frame(frame.iloc[::-1]).to_frame().loc[frame.index]
    pd.testing.assert_frame_equal(again.iloc[1:], frame.iloc[1:], check_column_type=False, check_dtype=False)
    assert set(frame["time"]) == {0, 1, 6, 26}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parents": [-1, 3, 0, 1, 1, 2]}, "cycle.*node [13] and node [13]"),
        ({"parents": [-1, 0, 0, 1, 4, 2]}, "cycle.*node 4"),
        ({"parents": [-1, 0, 0, 1, 9, 2]}, "orphan: the parent of node 4 is 9"),
        ({"parents": [-1, 0, -1, 1, 1, 2]}, "orphan: the parent of node 2"),
        ({"parents": [-1, 0, 0, 1, 1.5, 2]}, "orphan: the parent of node 4"),
        ({"parents": [0, 0, 0, 1, 1, 2]}, "root, so its parent must be -1"),
        ({"parents": [-1, 0, 0, 1, 1, 1]}, "different depths: node 2 ends at stage 1"),
        ({"parents": [-1, 0]}, "one value for each of 6 nodes"),
        ({"probabilities": [1, 0.4, 0.6, 0.2, 0.2, 1]}, "children of node 1 sum to 0.4"),
        ({"probabilities": [1, 1.4, -0.4, 0.5, 0.5, 1]}, "-0.4 at node 2"),
        ({"returns": np.where(RETURNS == 0.01, np.nan, RETURNS)}, "nan for column 1 at node 4"),
        ({"returns": RETURNS * 1e99}, "overflow on the way to node"),
        ({"lengths": [1, 0]}, "lengths must be"),
        ({"interest": -1}, "interest is -100%"),
        ({"cash_flows": np.inf}, "cash_flows holds inf at node 1"),
    ],
)
def test_a_bad_tree_is_named_by_node(change, message):
    with pytest.raises(fp.DataError, match=message):
        fp.ScenarioTree(**{"parents": PARENTS, "probabilities": ODDS, "returns": RETURNS, **change})


def test_the_fan_has_every_branch_and_a_label_stays_text():
    name = r"$\nothing$"
    tree = fp.ScenarioTree(PARENTS, ODDS, pd.DataFrame(RETURNS, columns=["A", name]), lengths=[2, 3])
    ax = tree.plot(name, ax=Figure().subplots())
    ax.figure.savefig(io.BytesIO())
    segments = np.array(ax.collections[0].get_segments())
    assert (len(segments), ax.get_title()) == (5, name)
    np.testing.assert_allclose(segments[-1], [[2, 0.02], [5, 0.0506]])
