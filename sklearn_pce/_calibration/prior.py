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

# Probabilities stay this far from 0 and 1, which may map to infinity.
_MARGIN = 1e-15


@storable("prior of the inputs")
class InputPrior:
    """The prior of the unknown inputs, on the sampler's points.

    A point holds the CDF of each bounded input, and the normal score of any other. So a linear
    constraint on the inputs stays a straight line, both for uniform and for normal inputs.
    """

    def __init__(self, contents: Contents, conditions: Conditions) -> None:
        known = conditions.inputs.tolist()
        unknown = [j for j in range(len(contents.names)) if j not in known]
        self.names = tuple(contents.names[j] for j in unknown)
        # A condition that differs between experiments was set by design, so it says nothing about
        # the inputs that are correlated with it.
        columns = zip(known, conditions.values.T, strict=True)
        held = {j: float(column[0]) for j, column in columns if not np.ptp(column)}
        distribution = conditional_distribution(
            contents.marginals, contents.names, contents.copula, held
        )
        not_held = [j for j in range(len(contents.names)) if j not in held]
        places = np.searchsorted(not_held, unknown)
        self.marginals = [distribution.marginals[k] for k in places]
        self.is_discrete = np.array(
            [parts(marginal).distribution.discrete for marginal in self.marginals]
        )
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
        unbounded = points[:, ~self.is_bounded]
        if self._is_plain:  # the inputs are independent
            log_densities = -np.vecdot(unbounded, unbounded) / 2
        else:
            scores = self._scores(points)
            whitened = solve_triangular(self._factor, (scores - self._mean).T, lower=True)
            # The first term is the Jacobian of the map from a CDF to its normal score.
            log_densities = (
                np.square(scores) @ self.is_bounded - np.square(whitened).sum(axis=0)
            ) / 2
        is_inside = ((bounded > 0) & (bounded < 1)).all(axis=1)
        return np.where(is_inside, log_densities, -np.inf)

    def _scores(self, points: Floats) -> Floats:
        return np.where(self.is_bounded, ndtri(points.clip(_MARGIN, 1 - _MARGIN)), points)

    def cdf(self, points: Floats) -> Floats:
        """Return the CDF of each input's prior at the points."""
        deviations = np.linalg.norm(self._factor, axis=1)
        return ndtr((self._scores(points) - self._mean) / deviations)

    def inputs_at(self, points: Floats) -> Floats:
        """Map the sampler's points to values of the unknown inputs."""
        unit = np.where(self.is_bounded, points, ndtr(points)).clip(_MARGIN, 1 - _MARGIN)
        columns = []
        for marginal, probabilities in zip(self.marginals, unit.T, strict=True):
            distribution = quick_distribution(parts(marginal).distribution, for_many=True)
            columns.append(distribution.ppf(probabilities))
        return np.column_stack(columns)
