"""k-means, and the simulation of DCC paths."""

from functools import cache

import faiss
import numpy as np
import pytest
from sklearn.cluster import KMeans

import fastport as fp

SEEDS = range(5)
PATHS, BARS, FEW = 10_000, 20, 50


@cache
def _rows(kind):
    generator = np.random.default_rng(0)
    if kind == "groups":
        return generator.uniform(-3, 3, (8, 20)).repeat(12_500, axis=0)[
            generator.permutation(100_000)
        ] + generator.normal(size=(100_000, 20))
    model = fp.MonteCarlo() if kind == "normal" else fp.MonteCarlo("t", nu=4)
    return model.fit(fp.to_returns(fp.load_sample("stocks"))).simulate(100_000).returns.to_numpy()


def _by_faiss(rows, seed):
    """On every row, where its default takes a sample; and with enough steps to fit within 1e-3."""
    model = faiss.Kmeans(rows.shape[1], 8, niter=100, max_points_per_centroid=len(rows), seed=seed)
    model.train(rows.astype(np.float32))
    return model.centroids


def _clustered(kind, contender):
    """The centres from each seed."""
    rows = _rows(kind)
    if contender == "scikit-learn":
        return [KMeans(8, n_init=1, random_state=seed).fit(rows).cluster_centers_ for seed in SEEDS]
    if contender == "faiss":
        return [_by_faiss(rows, seed) for seed in SEEDS]
    return [fp.Scenarios(rows).reduce(8, seed=seed).returns for seed in SEEDS]


def _looseness(kind, found):
    rows = _rows(kind)
    return np.mean(
        [np.min([np.square(rows - one).sum(axis=1) for one in centres], axis=0).mean() for centres in found]
    )


@cache
def _theirs(kind):
    return _looseness(kind, _clustered(kind, "scikit-learn"))


@pytest.mark.parametrize("kind", ["normal", "t", "groups"])
@pytest.mark.parametrize("contender", ["fastport", "scikit-learn", "faiss"])
def test_kmeans(race, kind, contender):
    """The error is by how much the sum of squares exceeds scikit-learn's, on average over five seeds."""
    race(
        f"k-means, 100,000 x 20 into 8, {kind}",
        contender,
        lambda: _clustered(kind, contender),
        lambda found: _looseness(kind, found) / _theirs(kind) - 1,
        np.inf if (contender, kind) == ("faiss", "groups") else 1e-3,  # its random start misses groups
        rounds=1,
        per=len(SEEDS),
    )


@cache
def _fitted(contender):
    past = 100 * fp.to_returns(fp.load_sample("stocks"))[-1000:]
    if contender == "multiarch":
        import multiarch

        return multiarch.DCC(past).fit(se=None)
    if contender == "scivol":
        import scivol

        scivol.settings.show_progress = False
        return scivol.DCC(1, 1).fit(past, n_jobs=1, compute_se=False)
    return fp.DCC(fp.GARCH(initial="backcast")).fit(past)


@pytest.mark.parametrize("contender", ["fastport", "multiarch", "scivol"])
def test_dcc_paths(race, contender):
    """scivol draws one path a call, so it is timed on a few.

    The error is the median over the assets of the miss in the deviation of a path's sum, from its formula.
    """
    fit, share = _fitted(contender), FEW / PATHS if contender == "scivol" else 1
    runs = {
        "fastport": lambda: fit.simulate_paths(PATHS, BARS, compound=False, workers=1),
        "multiarch": lambda: fit.simulate(BARS, PATHS, start="end", seed=0)["returns"],
        "scivol": lambda: np.array([fit.simulate(BARS, seed=k).data for k in range(FEW)]),
    }
    expected = np.sqrt(np.diag(_fitted("fastport").forecast(BARS).cov))
    race(
        "DCC paths, 10,000 x 20 bars x 20 assets",
        contender,
        runs[contender],
        lambda paths: np.median(np.abs(paths.sum(axis=1).std(axis=0) / expected - 1)),
        np.inf if contender == "scivol" else 0.02,
        rounds=3 if contender == "fastport" else 1,
        per=share,
    )
