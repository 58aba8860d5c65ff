import pickle

import numpy as np
import pytest
from skfolio import RiskMeasure
from skfolio.model_selection import CombinatorialPurgedCV, WalkForward, cross_val_predict
from skfolio.moments import GerberCovariance
from skfolio.optimization import EqualWeighted, MeanRisk
from sklearn import covariance
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score

import fastport as fp

CVAR, VARIANCE = fp.MinRisk(fp.CVaR(0.9)), fp.MinRisk(fp.Variance())


def test_skfolios_walk_forward_gives_its_own_optimisers_answer(returns):
    ours, theirs = (
        cross_val_predict(one, returns, cv=WalkForward(train_size=60, test_size=20))
        for one in (fp.to_skfolio(fp.Strategy(CVAR)), MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=0.9))
    )
    np.testing.assert_allclose(ours.returns, theirs.returns, atol=1e-7)  # its solver's tolerance


def test_skfolio_hands_on_the_weights_where_trades_are_limited(returns):
    strategy = fp.Strategy(CVAR, constraints=fp.Turnover(0.05))
    for table in (returns, returns.to_numpy()):
        folds = cross_val_predict(fp.to_skfolio(strategy), table, cv=WalkForward(train_size=30, test_size=20))
        trades = np.abs(np.diff([fold.weights for fold in folds], axis=0)).sum(axis=1)
        assert trades.max() == pytest.approx(0.05)


def test_skfolios_other_tools(returns):
    estimator = fp.to_skfolio(fp.Strategy(CVAR))
    assert len(cross_val_predict(estimator, returns, cv=CombinatorialPurgedCV(4, 2))) == 3
    estimator.set_params(constraints=fp.Bounds(0, 0.1), fallback=EqualWeighted())
    assert estimator.fit(returns).weights_.tolist() == [0.25] * 4


@pytest.mark.parametrize("adapt", [fp.to_sklearn, fp.to_skfolio])
def test_scikit_learns_scores_and_searches(returns, adapt):
    splits, expected = TimeSeriesSplit(3), []
    for train, test in splits.split(returns):
        earned = returns.iloc[test] @ fp.optimize(returns.iloc[train], CVAR).weights
        expected.append(earned.mean() / earned.std())
    estimator = pickle.loads(pickle.dumps(clone(adapt(fp.Strategy(CVAR)))))
    np.testing.assert_allclose(cross_val_score(estimator, returns, cv=splits), expected)
    estimator = adapt(fp.Strategy(VARIANCE, model=covariance.ShrunkCovariance()))
    search = GridSearchCV(estimator, {"model__shrinkage": [0, 1]}, cv=splits, error_score="raise").fit(
        returns
    )
    assert len(set(search.cv_results_["mean_test_score"])) == 2


def test_a_score_needs_returns_that_vary(returns):
    estimator = fp.to_sklearn(fp.Strategy(CVAR)).fit(returns)
    for rows in (returns[:1], 0.0 * returns):
        with pytest.raises(fp.DataError, match="does not vary"):
            estimator.score(rows)


def test_predictions_match_by_label_and_need_a_fit(returns):
    estimator = fp.to_sklearn(fp.Strategy(CVAR))
    with pytest.raises(NotFittedError):
        estimator.predict(returns)
    np.testing.assert_allclose(
        estimator.fit(returns).predict(returns[list("DCBA")]), returns @ estimator.weights_
    )
    with pytest.raises(fp.DataError, match="must be a Strategy"):
        fp.to_sklearn(CVAR)


def test_a_fitted_covariance_estimator_is_a_forecast(returns):
    ours = fp.optimize(fp.LedoitWolf().fit(returns), VARIANCE).weights
    theirs = fp.optimize(covariance.LedoitWolf().fit(returns), VARIANCE).weights
    assert theirs.to_dict() == pytest.approx(ours.to_dict())
    with pytest.raises(fp.DataError, match="Fit it first"):
        fp.optimize(covariance.LedoitWolf(), VARIANCE)


@pytest.mark.parametrize("refit", [1, 7])
def test_in_a_backtest_a_copy_of_the_estimator_is_fitted_to_each_window(prices, returns, refit):
    fitted = covariance.LedoitWolf().fit(returns)  # which has seen the future
    before = fitted.covariance_.copy()
    ours, theirs = (
        fp.backtest(prices, fp.Strategy(VARIANCE, model=model, refit=refit), window=50).weights
        for model in (fp.LedoitWolf(), fitted)
    )
    np.testing.assert_allclose(theirs[::refit], ours[::refit], atol=1e-9)
    np.testing.assert_array_equal(fitted.covariance_, before)
    assert fp.backtest(prices, fp.Strategy(VARIANCE, model=GerberCovariance()), window=110).gap < 1e-9


def test_a_function_is_a_model(prices):
    def doubled(returns, horizon):
        return returns * horizon

    ours = fp.backtest(prices, fp.Strategy(CVAR, model=doubled, horizon=2), window=50)
    np.testing.assert_allclose(
        ours.weights, fp.backtest(prices, fp.Strategy(CVAR), window=50).weights, atol=1e-9
    )
    with pytest.raises(fp.DataError, match="leave refit at 1"):
        fp.backtest(prices, fp.Strategy(CVAR, model=doubled, refit=5), window=50)
