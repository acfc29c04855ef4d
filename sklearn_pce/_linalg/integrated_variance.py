"""The integrated prediction variance: the error where no run lies, which held-out rows cannot show.

It is a mean square under the declared distribution of the inputs, in units of the variance of y.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._types import Bools, Floats, Ints

# A sound fit's integrated variance stays below this many times its cross-validated error.
_TOLERATED_RATIO = 30.0
# What a basis leaves out is aliased into its tails, where the error can be this many times what
# the rows and the coefficients' variances show.
_MOST_UNDERSTATEMENT = 100.0
# Users are warned only if the root of the integrated variance is over this many times the
# cross-validated root mean square error.
_ALARMING_RATIO = 2.5
# Users are warned only if that root is also over this fraction of the standard deviation of y.
_ALARMING_ERROR = 0.2


@dataclass(frozen=True, eq=False)
class VarianceIntegral:
    """Averages over the distribution of the inputs, for the terms of one system."""

    plausible_variance: float  # the largest variance of y that the runs support
    # False for observational data, where only held-out rows can judge a fit.
    is_known: bool
    # Under correlation the terms are not orthonormal. This function then evaluates the given terms
    # at points of the joint distribution, times the roots of those points' weights.
    at_points: Callable[[Ints], Floats] | None = None

    def mean_square(self, terms: Ints, coef: Floats) -> Floats:
        """Return the mean square of a sum of terms, or of one sum for each column of `coef`."""
        values = self.at_points(terms).T @ coef if self.at_points else coef
        return np.square(values).sum(axis=0)

    def error(
        self,
        terms: Ints,
        coef: Floats,
        coef_variance: Floats | float,
        error_on_rows: Floats | float,
    ) -> Floats:
        """Return `coef_variance`, plus any variance of the fit that the runs do not show.

        `coef_variance` is the part due to the uncertainty of the coefficients. The excess is capped
        at a multiple of that or of `error_on_rows`, so an exact fit is not charged for it.
        """
        mean = coef[0]
        if self.at_points:
            values = self.at_points(terms)
            mean = values @ values[0] @ coef
        excess = self.mean_square(terms, coef) - mean**2 - self.plausible_variance
        most_excess = _MOST_UNDERSTATEMENT * np.fmax(coef_variance, error_on_rows)
        return coef_variance + np.clip(excess, 0, most_excess)


def loss(cv_error: Floats | float, integrated_variance: Floats | float) -> Floats:
    """Return what every search minimises: the larger of the two errors.

    A small integrated variance is discounted. One as large as the variance of y counts in full.
    """
    weight = np.minimum(1 / _TOLERATED_RATIO + integrated_variance, 1)
    return np.maximum(cv_error, integrated_variance * weight)


def is_alarming(relative_cv_error: Floats, relative_integrated_deviation: Floats) -> Bools:
    """Tell where users must be warned that the cross-validated error is optimistic."""
    threshold = np.maximum(_ALARMING_RATIO * relative_cv_error, _ALARMING_ERROR)
    return relative_integrated_deviation > threshold
