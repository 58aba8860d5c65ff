"""Value at risk and conditional value at risk, and the choice among their methods."""

from dataclasses import KW_ONLY, dataclass
from functools import lru_cache, partial
from typing import Any, ClassVar, Literal, get_args

from fastport._kernels import statistic, tail
from fastport.core.checks import LARGEST, Array, checked_confidence, choice, real
from fastport.core.errors import DataError
from fastport.forecasts.distributions import Distribution, Filtered, Given
from fastport.forecasts.forecast import unpack
from fastport.modeling.affine import Affine
from fastport.modeling.curves import spread_of
from fastport.modeling.moments import LossMoment
from fastport.modeling.period import PeriodReturn
from fastport.risk.curves import NonConvex
from fastport.risk.estimator import Diagnostic, Estimator
from fastport.risk.extremes import TAIL_FRACTION, Extreme, checked_tail_fraction
from fastport.risk.measure import Minimisable, RiskMeasure
from fastport.risk.parametric import CornishFisher, Elliptical, smooth_parts
from fastport.risk.student import FittedStudent

Method = Literal[
    "historical", "interpolated", "normal", "t", "cornish_fisher", "cornish_fisher_integral", "evt", "hill"
]

_tail_moment = lru_cache(maxsize=16)(partial(LossMoment, "threshold", 1, False))


@dataclass(frozen=True)
class _InterpolatedTail(Estimator):
    confidence: float
    conditional: bool

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        if probabilities is not None:
            raise DataError("method='interpolated' has no rule for probabilities. Use method='historical'.")
        return tail.Interpolated(self.confidence, self.conditional)


@dataclass(frozen=True, repr=False)
class _TailMeasure(RiskMeasure):
    """Its own hooks are those of the historical method."""

    confidence: float = 0.95
    _: KW_ONLY
    method: Method = "historical"
    nu: float | None = None
    tail_fraction: float | None = None
    _conditional: ClassVar[bool]

    def __post_init__(self) -> None:
        object.__setattr__(self, "confidence", checked_confidence(self.confidence))
        choice(self.method, "method", get_args(Method))
        if self.nu is not None:
            if self.method != "t":
                raise DataError(f"nu is for method='t', not {self.method!r}. Change one of them.")
            object.__setattr__(self, "nu", real(self.nu, "nu"))
            if self.nu <= 2.0:
                raise DataError(
                    f"nu must be above 2; got {self.nu:g}. A t with a heavier tail has no covariance, "
                    "and from 1 down its CVaR is infinite. Leave nu out to fit it."
                )
        if self.tail_fraction is not None:
            if self.method not in ("evt", "hill"):
                raise DataError(f"tail_fraction is for method='evt' or 'hill', not {self.method!r}. Drop it.")
            object.__setattr__(self, "tail_fraction", checked_tail_fraction(self.tail_fraction))
        fitted = self.tail_fraction or TAIL_FRACTION
        if self.method in ("evt", "hill") and 1.0 - self.confidence > fitted + 1e-12:
            raise DataError(
                f"confidence={self.confidence:g} lies outside the fitted tail, which is the worst "
                f"{100 * fitted:g}%. Raise confidence or tail_fraction."
            )

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"{type(self).__name__}({given})"

    def value(self, returns: Any, weights: Any = None) -> Any:
        if self.method == "historical":
            quick = tail.of_arrays(returns, weights, self.confidence, self._conditional, LARGEST)
            if quick is not None:
                return quick
        return super().value(returns, weights)

    value.__doc__ = RiskMeasure.value.__doc__

    def plot(self, returns: Any, weights: Any = None, *, ax: Any = None) -> Any:
        """Draw a portfolio's returns, with its VaR and CVaR by this method, and return the axes."""
        from fastport.reporting.tails import draw_tail

        forecast, assets, _ = unpack(returns, "returns")
        if weights is None and assets.count > 1:
            raise DataError(f"returns has {assets.count} assets. Give weights, or pass one column.")
        vector = assets.vector([1.0] if weights is None else weights, "weights")
        rows, probabilities = forecast.scenarios()
        var, cvar = (kind(**vars(self)).value_at(forecast, vector) for kind in (VaR, CVaR))
        return draw_tail(rows @ vector, probabilities, self.confidence, var, cvar, ax)

    def estimator(self, forecast: Distribution | None, mixed: bool) -> Estimator:
        confidence, conditional = self.confidence, self._conditional
        match self.method:
            case "historical":
                return self
            case "interpolated":
                return _InterpolatedTail(confidence, conditional)
            case "normal":
                return Elliptical(confidence, conditional, None)
            case "t":
                nu = self.nu or _own_nu(forecast, mixed)
                return (
                    FittedStudent(confidence, conditional)
                    if nu is None
                    else Elliptical(confidence, conditional, nu)
                )
            case "cornish_fisher" | "cornish_fisher_integral":
                return CornishFisher(confidence, conditional, self.method == "cornish_fisher_integral")
            case "evt" | "hill":
                return Extreme(
                    confidence, conditional, self.tail_fraction or TAIL_FRACTION, self.method == "hill"
                )

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        return tail.Tail(self.confidence, self._conditional)

    def roll(self, returns: Array, window: int, out: Array) -> list[Diagnostic]:
        tail.rolling(returns, window, self.confidence, self._conditional, out)
        return []


def _own_nu(forecast: Distribution | None, mixed: bool) -> float | Array | None:
    """A model's degrees of freedom, or None if they are to be fitted. A mix needs the same for all assets."""
    if not isinstance(forecast, Given):
        return None
    if forecast.nu is not None and not (mixed and forecast.independent):
        return float(forecast.nu[0]) if mixed else forecast.nu
    if not isinstance(forecast, Filtered):
        raise DataError("method='t' cannot fit nu to a mean and a covariance alone. Give it, as nu=5.")
    return None


@dataclass(frozen=True, repr=False)
class VaR(_TailMeasure):
    """Value at risk: the smallest loss whose cumulative probability reaches `confidence`.

    It includes the mean, and takes the arguments of `CVaR`. Its historical contributions are the assets'
    losses in the scenario that sets it.
    """

    _conditional = False


@dataclass(frozen=True, repr=False)
class CVaR(_TailMeasure, Minimisable):
    """Conditional value at risk: the mean loss in the worst ``1 - confidence`` of the probability.

    It includes the mean. On a GARCH or DCC fit, every method is conditional on the latest rows.

    Parameters
    ----------
    method : str
        ``"historical"``: the scenario on the boundary counts with its fraction. ``"interpolated"``: R's
        rule. ``"normal"`` and ``"t"``. ``"cornish_fisher"``: Boudt, Peterson and Croux's estimator, floored
        at VaR. ``"cornish_fisher_integral"``: the mean of that VaR over the tail. ``"evt"`` and ``"hill"``:
        a generalised Pareto tail, by maximum likelihood or by Hill's estimator.
    nu : float above 2, optional
        The degrees of freedom of a t that has the forecast's mean and covariance. By default they are the
        model's own; or else location, scale and nu are fitted to the portfolio's returns.
    tail_fraction : float, optional
        The worst part of the probability that a Pareto tail is fitted to; 0.1 by default.
    """

    _conditional = True

    def loss_moment(self) -> LossMoment | None:
        return _tail_moment(self.confidence) if self.method == "historical" else None

    def refusal(self) -> str | None:
        if self.method in ("interpolated", "evt", "hill"):
            return "its slopes jump as scenarios enter and leave the tail. Use method='historical'."
        return None

    def formulate(self, returns: Any, root: bool) -> Affine:
        return super().formulate(returns, root) if self.method == "historical" else self._parametric(returns)

    def _parametric(self, returns: PeriodReturn) -> Affine:
        estimator: Any = partial(self.estimator, mixed=True)
        kind, columns, k = (
            returns.assume(lambda forecast: type(estimator(forecast))),
            returns.columns,
            returns.k,
        )
        if kind is Elliptical:
            multiple = returns.builder.parameter(
                lambda inputs: float(estimator(inputs.outlooks[k].forecast).multiple(0.0, 0.0)[0])
            )
            mean = returns.weighted(lambda forecast: forecast.mean())
            return returns.net(returns.volatility() * multiple - mean)
        size = returns.assume(lambda forecast: spread_of(forecast.cov()))
        if kind is CornishFisher:
            parts = returns.function(lambda one: smooth_parts(estimator(one), one, columns, size), size, 2)
            return returns.net(returns.portfolio.greatest([parts[0], parts[1]]))
        read = lambda one: NonConvex(columns, partial(estimator(one).marginal, one), size)  # noqa: E731
        return returns.net(returns.function(read, size))
