"""The error to be expected where no run lies, which held-out rows cannot show.

It is a mean square under the declared distribution of the inputs, in units of the variance of y.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._types import Bools, Floats, Ints

# A sound fit's expected error stays below this many times its cross-validated one.
_TOLERATED = 30.0
# What a basis leaves out is aliased into its tails, where the error can be this many times what
# the rows and the coefficients' variances show.
_UNDERSTATED = 100.0
# Users are told of an error this many times the cross-validated one, once it is this large. Both
# are root mean squares, relative to the standard deviation of y.
_ALARMING_RATIO = 2.5
_ALARMING_ERROR = 0.2


@dataclass(frozen=True, eq=False)
class VarianceIntegral:
    """Where the terms of a system will be used."""

    plausible_variance: float  # the most that the runs vouch for
    is_known: bool  # in a table it is not, and only held-out rows can judge a fit
    # Under correlation terms are not orthonormal. This then gives some of them at points of the
    # joint distribution, times the roots of those points' weights.
    at_points: Callable[[Ints], Floats] | None = None

    def mean_square(self, terms: Ints, coef: Floats) -> Floats:
        """Return that of a sum of terms. `coef` may have one column for each of several sums."""
        return np.square(self.at_points(terms).T @ coef if self.at_points else coef).sum(axis=0)

    def error(
        self, terms: Ints, coef: Floats, risk: Floats | float, on_rows: Floats | float
    ) -> Floats:
        """Add to the `risk`, the coefficients' own variance, any variance that no run shows.

        A fit that is exact `on_rows` has earned its variance.
        """
        mean = coef[0]
        if self.at_points:
            mean = (values := self.at_points(terms)) @ values[0] @ coef
        excess = self.mean_square(terms, coef) - mean**2 - self.plausible_variance
        return risk + np.clip(excess, 0, _UNDERSTATED * np.fmax(risk, on_rows))


def loss(cv_error: Floats | float, integrated_variance: Floats | float) -> Floats:
    """Return what every search minimises. An error as large as y's variance counts in full."""
    return np.maximum(
        cv_error, integrated_variance * np.minimum(1 / _TOLERATED + integrated_variance, 1)
    )


def is_alarming(relative_cv_error: Floats, relative_integrated_deviation: Floats) -> Bools:
    return relative_integrated_deviation > np.maximum(
        _ALARMING_RATIO * relative_cv_error, _ALARMING_ERROR
    )
