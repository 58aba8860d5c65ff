"""VaR and CVaR of a Student t that is fitted to each series by maximum likelihood."""

from dataclasses import dataclass

import numpy as np

from fastport._kernels import statistic, student
from fastport.core.checks import Array
from fastport.core.errors import DataError
from fastport.risk.estimator import Diagnostic, Estimator, shares
from fastport.risk.parametric import student_multiple

LEAST_NU, MOST_NU = 0.5, 500.0
LEAST_ROWS = 10
_TIED = "No t can be fitted to {}: too many returns are equal. Give nu, or use method='historical'."
_INFINITE = (
    "The tail of {} is so heavy that CVaR is infinite: the fitted nu is at most 1. Use fp.VaR, "
    "give nu, or check the returns for errors and stale prices."
)


@dataclass(frozen=True)
class FittedStudent(Estimator):
    """Its figures are the location, the scale and nu."""

    confidence: float
    conditional: bool
    least_window = LEAST_ROWS

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        if n_rows < LEAST_ROWS:
            raise DataError(
                f"Fitting a t needs {LEAST_ROWS} returns, and there are {n_rows}. Give nu, or more."
            )
        return student.Student(LEAST_NU, MOST_NU)

    def _infinite(self, figures: Array) -> Diagnostic:
        return Diagnostic((figures[:, 2] <= 1.0) & self.conditional, _INFINITE, True)

    def values_of(self, figures: Array) -> Array:
        (location, scale, nu), infinite = figures.T, self._infinite(figures).series
        multiple = student_multiple(self.confidence, self.conditional, np.where(infinite, 2.0, nu))
        return np.where(infinite, np.inf, scale * multiple - location)

    def diagnose(self, figures: Array) -> list[Diagnostic]:
        return [Diagnostic(np.isnan(figures[:, 2]), _TIED, True), self._infinite(figures)]

    def slopes(self, series: Array, probabilities: Array | None, figures: Array) -> Array:
        """The parameters move with each return so that the likelihood's three equations keep holding."""
        from scipy.special import polygamma

        (location, scale, nu), masses = figures.tolist(), shares(len(series), probabilities)
        if not scale:
            return -masses
        z = (series - location) / scale
        r = 1.0 / (nu + z * z)
        w, w_by_nu = (nu + 1.0) * r, masses * (z * z - 1.0) * r * r
        by_z = masses * np.array([w * (nu - z * z) * r, 2.0 * nu * w * z * r, -2.0 * z * r])
        curvature = 0.5 * (polygamma(1, 0.5 * nu + 0.5) - polygamma(1, 0.5 * nu))
        by_nu = [w_by_nu @ z, w_by_nu @ (z * z), curvature + masses @ (z * z * r) / nu]
        jacobian = np.array([-by_z.sum(axis=1), -by_z @ z, by_nu])
        step = 1e-5 * (nu - 1.0 if self.conditional else nu)
        less, multiple, more = student_multiple(
            self.confidence, self.conditional, nu + step * np.arange(-1, 2)
        )
        gradient = np.array([-1.0, multiple, (more - less) / (2.0 * step)])
        free = 3 if LEAST_NU < nu < MOST_NU else 2
        return np.asarray(-np.linalg.solve(jacobian[:free, :free], gradient[:free]) @ by_z[:free])
