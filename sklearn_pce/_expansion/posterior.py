"""The uncertainty of a Bayesian fit at new points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._basis.basis import Basis, row_blocks
from .._basis.standardiser import Standardiser
from .._indices.index_set import IndexSet
from .._linalg.gaussian import Covariance
from .._marginals.marginal import Marginal
from .._plain_data import storable
from .._types import Floats
from .noise import EVEN, NoiseProfile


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
    profile: NoiseProfile = EVEN

    def rescaled(self, scale: float, scatter: float) -> "Posterior":
        """Return to the units of y, adding the variance seen between repeated runs."""
        noise = float(np.hypot(self.noise * scale, np.sqrt(scatter)))
        return replace(self, noise=noise, scale=self.scale * scale)

    def draw(
        self, terms: IndexSet, coef: Floats, n_draws: int, rng: np.random.Generator
    ) -> tuple[IndexSet, Floats]:
        """Return coefficients about those of a fit, one draw in each row, with their terms."""
        joined = self.terms.union(terms)
        draws = np.zeros((n_draws, len(joined)))
        draws[:, joined.find(self.terms.keys)] = self.scale * self.covariance.draw(n_draws, rng)
        draws[:, joined.find(terms.keys)] += coef
        return joined, draws

    def roots(self, marginals: Sequence[Marginal], names: Sequence[str], X: Floats) -> Floats:
        """Return R, with a column for each row of X, where R.T @ R is the covariance of y there."""
        basis = Basis(marginals, self.terms)
        values = basis.values(Standardiser(marginals, names, basis.inputs)(X))
        return self.scale * self.covariance.roots(values)

    def deviation(self, marginals: Sequence[Marginal], names: Sequence[str], X: Floats) -> Floats:
        """Return the standard deviation of a new run at each row of X, noise included."""
        unscaled = replace(self, scale=1.0)  # squares in the units of y could overflow
        slices = row_blocks(len(X), len(self.terms))
        blocks = (unscaled.roots(marginals, names, X[rows]) for rows in slices)
        deviations = np.concatenate([np.linalg.norm(roots, axis=0) for roots in blocks])
        return np.hypot(self.scale * deviations, self.noise)
