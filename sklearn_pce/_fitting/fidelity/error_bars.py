"""The standard deviation of a new fine run, from the discrepancy processes."""

from dataclasses import dataclass

import numpy as np

from ..._basis.standardiser import Standardiser
from ..._expansion.data import Contents
from ..._gaussian_processes.co_kriging import CoKriging
from ..._methods.fidelity.method import with_inherited
from ..._plain_data import storable
from ..._types import Floats
from ..error_bars import ErrorBars
from .coarse import Coarse


@storable("fidelity error bars")
@dataclass(frozen=True, eq=False, kw_only=True)
class FidelityErrorBars(ErrorBars):
    """Its posteriors are those of the fine runs alone, rescaled. Only studies use them."""

    co_kriging: CoKriging
    # The processes see the coarse output. A coarse function is not called after the fit, so a
    # stand-in gives what they see of it.
    coarse: Coarse | None
    stand_in: Contents | None
    widths: Floats  # by which each output's standard deviation is multiplied
    lost: Floats  # by the projection
    inherited: Floats  # from the coarse model

    def deviations(self, contents: Contents, X: Floats, values: Floats) -> Floats:
        if self.stand_in:
            coordinates = self.stand_in.polynomials_at(X)
        else:
            assert self.coarse
            coordinates = self.co_kriging.coordinates(self.coarse(X))
        z = Standardiser(contents.marginals, contents.names, np.arange(X.shape[1]))(X)
        of_processes = self.co_kriging.units * self.co_kriging.deviations(z, coordinates)
        return with_inherited(np.hypot(of_processes * self.widths, self.lost), self.inherited)
