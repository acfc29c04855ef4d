"""The error to be expected where no run lies, which held-out rows cannot show.

It is a mean square over the marginals, in units of the variance of y. A marginal that was taken
from data is blended with the uniform law on its range and with tails beyond it, since users predict
there too. Correlations count even if they were not declared, as a table's next rows will have them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._types import Bools, Floats, Ints

# A sound fit's expected error stays below this many times its cross-validated one.
_TOLERATED = 30.0
# What a basis leaves out is aliased into its tails, where the error can be this many times what
# the rows and the coefficients' variances show.
_UNDERSTATED = 100.0
# Users are told of an error this many times the cross-validated one, once it is this large. Both
# are root mean squares, relative to the standard deviation of y.
_ALARMING_RATIO, _ALARMING_ERROR = 2.5, 0.2


@dataclass(frozen=True, eq=False)
class Exposure:
    """Where a set of terms will be used."""

    mean_squares: Floats  # of each term; one if it is orthonormal there
    plausible_variance: float  # the most that the data vouch for
    # Under correlation terms are not orthogonal. This then gives some of them at points of the
    # joint law, times the roots of those points' weights.
    at_points: Callable[[Ints], Floats] | None = None
    # The gaps and tails that those points do not reach add this to each term's mean square.
    beyond_points: Floats = field(default_factory=lambda: np.zeros(0))

    def __getitem__(self, terms: Ints) -> "Exposure":
        mean_squares, plausible = self.mean_squares[terms], self.plausible_variance
        if self.at_points is None:
            return Exposure(mean_squares, plausible)
        values = self.at_points(terms)
        return Exposure(mean_squares, plausible, values.__getitem__, self.beyond_points[terms])

    @cached_property
    def values(self) -> Floats | None:
        return self.at_points(np.arange(len(self.mean_squares))) if self.at_points else None

    def mean_square(self, coef: Floats) -> Floats:
        """Return that of a sum of terms. `coef` may have one column for each of several sums."""
        if self.values is None:
            return self.mean_squares @ np.square(coef)
        at_points = np.square(self.values.T @ coef).sum(axis=0)
        return at_points + self.beyond_points @ np.square(coef)

    def error(self, coef: Floats, risk: Floats | float, on_rows: Floats | float) -> Floats:
        """Add to the risk any variance of the fit that the data do not show.

        A fit that is exact `on_rows` has earned its variance.
        """
        if self.values is None:
            variance = self.mean_squares[1:] @ np.square(coef[1:])
        else:
            variance = self.mean_square(coef) - np.square(self.values @ self.values[0] @ coef)
        doubt = _UNDERSTATED * np.fmax(risk, on_rows)
        return risk + np.clip(variance - self.plausible_variance, 0, doubt)


def loss(cv_error: Floats | float, unseen_error: Floats | float) -> Floats:
    """Return what every search minimises. An error as large as y's variance counts in full."""
    return np.maximum(cv_error, unseen_error * np.minimum(1 / _TOLERATED + unseen_error, 1))


def is_alarming(relative_cv_error: Floats, relative_unseen_error: Floats) -> Bools:
    return relative_unseen_error > np.maximum(_ALARMING_RATIO * relative_cv_error, _ALARMING_ERROR)
