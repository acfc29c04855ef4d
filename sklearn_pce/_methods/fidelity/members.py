"""The two members for two fidelities, and their weights. Outputs are divided by their units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from ..._ensemble.member import Fold, Member, Points
from ..._ensemble.pipeline import Entry
from ..._expansion.data import Contents
from ..._gaussian_processes.co_kriging import CoKriging
from ..._types import Floats, Ints

# The fit to so few runs alone has the more optimistic error. So the corrected coarse model weighs
# as much with this many times its squared error, if the two models are clearly correlated.
_EVEN_IF_CORRELATED = 1.5
# Otherwise it must be this much better.
_EVEN_OTHERWISE = 0.5
# The odds of the weights are this power of the ratio of the squared errors.
_SHARPNESS = 3


@dataclass(frozen=True, eq=False)
class CorrectedCoarse(Member):
    """Its processes cross-validate in closed form, so it comes with its residuals."""

    co_kriging: CoKriging
    coarse: Callable[[Floats], Floats]
    # The coarse expansion, if it has one. It enters before it levels off, to carry over exactly.
    contents: Contents | None

    def coordinates(self, points: Points) -> Floats:
        return self.co_kriging.coordinates(points.values_of(self.coarse))

    def predict(self, points: Points) -> Floats:
        if self.contents:
            coarse = self.contents.clipped_outputs(points.values_of(self.contents.series))
        else:
            coarse = points.values_of(self.coarse)
        discrepancy = self.co_kriging.discrepancy(points.z, self.coordinates(points))
        return self.co_kriging.slopes * coarse / self.co_kriging.units + discrepancy


@dataclass(frozen=True, eq=False)
class FineAlone(Member):
    """The user's own estimator, on the fine runs alone."""

    contents: Contents
    units: Floats
    fit_to: Callable[[Ints], Contents]  # fits it to some of the runs
    is_refit: bool = False

    def predict(self, points: Points) -> Floats:
        contents = self.contents
        if self.is_refit:
            return points.values_of(contents.evaluate).reshape(len(points), -1) / self.units
        # The polynomial enters before it levels off, to carry over exactly.
        return contents.unclipped_outputs(points.values_of(contents.series)) / self.units

    def refit(self, fold: Fold) -> "FineAlone":
        return replace(self, contents=self.fit_to(fold.train), is_refit=True)


def by_ratio_of_errors(is_correlated: bool, entries: Sequence[Entry], residuals: Floats) -> Floats:
    """Weigh the corrected coarse model against the fine runs alone.

    A dozen residuals cannot show how two members' errors offset each other, as least squares needs.
    """
    corrected, alone = np.square(residuals).sum(axis=1) + 1e-300
    even = _EVEN_IF_CORRELATED if is_correlated else _EVEN_OTHERWISE
    share = expit(_SHARPNESS * (np.log(alone * even) - np.log(corrected)))
    return np.array([share, 1 - share])
