"""The covariance of a Bayesian fit between points, from which runs are suggested."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._basis.basis import Basis
from .._basis.standardiser import Standardiser
from .._errors.noise import EVEN, NoiseProfile
from .._indices.index_set import IndexSet
from .._linalg.gaussian import Covariance
from .._marginals.marginal import Marginal
from .._plain_data import storable
from .._types import Floats


@storable("posterior")
@dataclass(frozen=True, eq=False)
class Posterior:
    """The posterior covariance of the coefficients, with the noise.

    It covers all candidate terms, since those too small to keep are uncertain all the same.
    """

    terms: IndexSet
    covariance: Covariance
    noise: float  # a standard deviation, in the units of y
    scale: float = 1.0
    profile: NoiseProfile = EVEN  # only pickles of earlier releases have another

    def rescaled(self, scale: float, scatter: float) -> "Posterior":
        """Return to the units of y, adding the variance seen between repeated runs."""
        noise = float(np.hypot(self.noise * scale, np.sqrt(scatter)))
        return replace(self, noise=noise, scale=self.scale * scale)

    def roots(self, marginals: Sequence[Marginal], names: Sequence[str], X: Floats) -> Floats:
        """Return R, with a column for each row of X, where R.T @ R is the covariance of y there."""
        basis = Basis(marginals, self.terms)
        values = basis.values(Standardiser(marginals, names, basis.inputs)(X))
        return self.scale * self.covariance.roots(values)
