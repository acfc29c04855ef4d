"""The error bars in pickles of earlier releases, which kept posteriors in place of their runs.

No fit makes these any more. They are here so that such a pickle gives the numbers that it did.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._basis.basis import row_blocks
from .._basis.standardiser import Standardiser
from .._expansion.data import Contents
from .._expansion.reach import levelled
from .._gaussian_processes.co_kriging import CoKriging
from .._linalg.scaling import norms
from .._methods.fidelity.method import with_inherited
from .._plain_data import storable
from .._search.posterior import Posterior
from .._types import Floats
from .fidelity.coarse import Coarse


@storable("error bars")
@dataclass(frozen=True, eq=False)
class ErrorBars:
    posteriors: list[Posterior | None]  # of each polynomial

    def __bool__(self) -> bool:
        return any(self.posteriors)

    def with_deviations(self, contents: Contents, X: Floats) -> tuple[Floats, Floats]:
        values = contents.polynomials_at(X)
        deviations = self._unclipped(contents, X, values)
        if contents.bounds:
            deviations = contents.bounds.deviations(contents.unclipped_outputs(values), deviations)
        return contents.clipped_outputs(values), deviations

    @np.errstate(over="ignore", invalid="ignore")
    def _unclipped(self, contents: Contents, X: Floats, values: Floats) -> Floats:
        deviations = self._unlevelled(contents, X)
        reach = contents.all_origins[0].reach
        if reach:
            assert contents.extent
            low, high, _ = np.transpose(contents.extent.outputs)
            anchors = np.minimum(self._unlevelled(contents, X.clip(*reach.region.box)), high - low)
            held_back = reach.continued(X)[0] - values
            steps = np.nan_to_num(np.hypot(deviations, held_back), nan=np.inf) - anchors
            deviations = anchors + levelled(steps, reach.reach)[0]
        for k, posterior in enumerate(self.posteriors):
            if posterior:
                deviations[:, k] *= posterior.profile.factors(X, values[:, k])
        return deviations

    def _unlevelled(self, contents: Contents, X: Floats) -> Floats:
        deviations = np.zeros((len(X), len(self.posteriors)))
        for k, posterior in enumerate(self.posteriors):
            if not posterior:
                continue
            unscaled = replace(posterior, scale=1.0)  # squares in the units of y could overflow
            for rows in row_blocks(len(X), len(posterior.terms)):
                roots = unscaled.roots(contents.marginals, contents.names, X[rows])
                of_fit = posterior.scale * np.linalg.norm(roots, axis=0)
                deviations[rows, k] = np.hypot(of_fit, posterior.noise)
        return deviations


@storable("field error bars")
@dataclass(frozen=True, eq=False)
class FieldErrorBars(ErrorBars):
    components: list[int]  # those that have a posterior
    dropped: float  # what the components that were not fitted lose, wherever the inputs are
    widths: Floats  # of each column

    def _unclipped(self, contents: Contents, X: Floats, values: Floats) -> Floats:
        of_components = super()._unclipped(contents, X, values)
        by_row = np.hypot(norms(of_components[:, self.components], 1), self.dropped)
        return np.outer(by_row, self.widths)


@storable("fidelity error bars")
@dataclass(frozen=True, eq=False, kw_only=True)
class FidelityErrorBars(ErrorBars):
    co_kriging: CoKriging
    # The processes see the coarse output. For a coarse function, a stand-in gives what they see.
    coarse: Coarse | None
    stand_in: Contents | None
    widths: Floats  # by which each output's standard deviation is multiplied
    lost: Floats  # by the projection
    inherited: Floats  # from the coarse model

    def __bool__(self) -> bool:
        return True

    def _unclipped(self, contents: Contents, X: Floats, values: Floats) -> Floats:
        if self.stand_in:
            coordinates = self.stand_in.polynomials_at(X)
        else:
            assert self.coarse
            coordinates = self.co_kriging.coordinates(self.coarse(X))
        z = Standardiser(contents.marginals, contents.names, np.arange(X.shape[1]))(X)
        of_processes = self.co_kriging.units * self.co_kriging.deviations(z, coordinates)
        return with_inherited(np.hypot(of_processes * self.widths, self.lost), self.inherited)
