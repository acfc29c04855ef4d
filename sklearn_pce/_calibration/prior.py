"""The distribution of the unknown inputs, in the coordinates in which the sampler moves."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtr, ndtri

from .._expansion.data import Contents
from .._marginals.conditional import conditional_distribution
from .._marginals.marginal import parts
from .._marginals.quadrature import quick_distribution
from .._plain_data import storable
from .._types import Floats
from .measurements import Conditions

_OPEN = 1e-15  # the ends of the unit interval may map to infinity


@storable("prior of the inputs")
class InputPrior:
    """A bounded input moves in its CDF, and any other in its normal score.

    So the ridge of a linear model stays straight, both for uniform and for normal inputs.
    """

    def __init__(self, contents: Contents, conditions: Conditions) -> None:
        known = conditions.inputs.tolist()
        unknown = [j for j in range(len(contents.names)) if j not in known]
        self.names = tuple(contents.names[j] for j in unknown)
        # A condition that differs between experiments was set by design, and says nothing.
        pairs = zip(known, conditions.values.T, strict=True)
        held = {j: float(x[0]) for j, x in pairs if not np.ptp(x)}
        distribution = conditional_distribution(
            contents.marginals, contents.names, contents.copula, held
        )
        not_held = [j for j in range(len(contents.names)) if j not in held]
        places = np.searchsorted(not_held, unknown)
        self.marginals = [distribution.marginals[k] for k in places]
        self.is_discrete = np.array([parts(m).distribution.discrete for m in self.marginals])
        supports = [contents.marginals[j].support() for j in unknown]
        self.is_bounded = self.is_discrete | np.isfinite(supports).all(axis=1)
        self._mean = distribution.mean[places]
        self._factor = np.linalg.cholesky(distribution.covariance[np.ix_(places, places)])
        self._is_plain = not contents.copula

    def draw(self, n_points: int, rng: np.random.Generator) -> Floats:
        scores = self._mean + rng.standard_normal((n_points, len(self.names))) @ self._factor.T
        return np.where(self.is_bounded, ndtr(scores), scores)

    def log_density(self, points: Floats) -> Floats:
        bounded = points[:, self.is_bounded]
        free = points[:, ~self.is_bounded]
        if self._is_plain:
            logs = -np.vecdot(free, free) / 2
        else:
            scores = self._scores(points)
            whitened = solve_triangular(self._factor, (scores - self._mean).T, lower=True)
            logs = (np.square(scores) @ self.is_bounded - np.square(whitened).sum(axis=0)) / 2
        return np.where(((bounded > 0) & (bounded < 1)).all(axis=1), logs, -np.inf)

    def _scores(self, points: Floats) -> Floats:
        return np.where(self.is_bounded, ndtri(points.clip(_OPEN, 1 - _OPEN)), points)

    def levels(self, points: Floats) -> Floats:
        """Return where each value lies in its own prior, from 0 to 1."""
        return ndtr((self._scores(points) - self._mean) / np.linalg.norm(self._factor, axis=1))

    def inputs_at(self, points: Floats) -> Floats:
        unit = np.where(self.is_bounded, points, ndtr(points)).clip(_OPEN, 1 - _OPEN)
        distributions = (
            quick_distribution(parts(marginal).distribution, for_many=True)
            for marginal in self.marginals
        )
        return np.column_stack(
            [
                distribution.ppf(column)
                for distribution, column in zip(distributions, unit.T, strict=True)
            ]
        )
