"""The distribution of the unknown inputs, in the coordinates in which the sampler moves."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtr, ndtri

from .._expansion.constraint import Constraint
from .._expansion.data import Contents
from .._marginals.conditional import conditional_distribution
from .._marginals.marginal import Marginal, parts
from .._marginals.quadrature import quick_distribution
from .._plain_data import storable
from .._types import Floats
from .measurements import Conditions

# Probabilities stay this far from 0 and 1, which may map to infinity.
_MARGIN = 1e-15
# The number of points that are drawn under a constraint, to describe the prior that it leaves.
_N_ALLOWED = 4000
# That prior's CDF is interpolated between this many of their quantiles.
_N_QUANTILES = 41
# An empirical distribution with more values than this stands for a continuous one.
_MOST_DISCRETE_VALUES = 20


def _is_sample(marginal: Marginal) -> bool:
    values = getattr(parts(marginal).distribution, "values", ())
    return marginal.name == "empirical" and len(values) > _MOST_DISCRETE_VALUES


@storable("prior of the inputs")
class InputPrior:
    """The prior of the unknown inputs, on the sampler's points.

    A point holds the CDF of each bounded input, and the normal score of any other. So a linear
    constraint on the inputs stays a straight line, both for uniform and for normal inputs.
    """

    allowed: Floats | None = None  # some points that were drawn under a constraint, if there is one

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
        has_atoms = np.array([parts(marginal).distribution.discrete for marginal in self.marginals])
        self.is_discrete = has_atoms & ~np.array([*map(_is_sample, self.marginals)])
        supports = [contents.marginals[j].support() for j in unknown]
        self.is_bounded = has_atoms | np.isfinite(supports).all(axis=1)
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

    def ranks(self, points: Floats) -> Floats:
        """Return the same as `cdf`, but under the constraint if there is one."""
        cdf = self.cdf(points)
        if self.allowed is None:
            return cdf
        levels = np.linspace(0, 1, _N_QUANTILES)
        quantiles = np.quantile(self.cdf(self.allowed), levels, axis=0)
        pairs = zip(cdf.T, quantiles.T, strict=True)
        return np.column_stack([np.interp(column, knots, levels) for column, knots in pairs])

    def log_jacobian(self, points: Floats) -> Floats:
        """Return what turns a log density of the points into one of their normal scores."""
        return -np.square(self._scores(points)) @ (self.is_bounded & ~self.is_discrete) / 2

    def inputs_at(self, points: Floats) -> Floats:
        """Map the sampler's points to values of the unknown inputs."""
        unit = np.where(self.is_bounded, points, ndtr(points)).clip(_MARGIN, 1 - _MARGIN)
        columns = []
        for marginal, probabilities in zip(self.marginals, unit.T, strict=True):
            distribution = quick_distribution(parts(marginal).distribution, for_many=True)
            columns.append(distribution.ppf(probabilities))
        return np.column_stack(columns)


class ConstrainedPrior:
    """The prior, cut to the points that a constraint allows in every experiment.

    A result never keeps this, since the user's function may not survive pickling.
    """

    def __init__(self, prior: InputPrior, constraint: Constraint, conditions: Conditions) -> None:
        self._prior = prior
        self._constraint = constraint
        self._conditions = conditions
        prior.allowed = self.draw(_N_ALLOWED, np.random.default_rng(0))

    def _rows(self, points: Floats) -> Floats:
        return self._conditions.rows(self._prior.inputs_at(points))

    def draw(self, n_points: int, rng: np.random.Generator) -> Floats:
        return self._constraint.draw(lambda n: self._prior.draw(n, rng), n_points, self._rows)

    def log_density(self, points: Floats) -> Floats:
        log_densities = self._prior.log_density(points)
        possible = np.flatnonzero(np.isfinite(log_densities))
        if len(possible):
            is_allowed = self._constraint.allows_all(self._rows(points[possible]))
            log_densities[possible[~is_allowed]] = -np.inf
        return log_densities
