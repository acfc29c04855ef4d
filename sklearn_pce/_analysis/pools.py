"""Points from which runs are picked, and points at which they should help."""

import numpy as np
from scipy.special import ndtr, ndtri

from .._basis.joint_distribution import HALF_STEP, JointDistribution, sobol_points
from .._expansion.constraint import Constraint
from .._expansion.data import Contents
from .._expansion.reliability.limit_state import LimitState
from .._expansion.uncertainty import has_errors
from .._linalg.normal_mixture import resampled
from .._linalg.rare_events import LEAST_PROBABILITY
from .._linalg.scaling import root_mean_squares
from .._marginals.distributions import FAR_SCORE
from .._types import Floats

# The number of points near a limit state from which runs may be picked.
_N_NEAR = 512
# A point is close to it within this share of the mean depth of the failures.
_CLOSE_SHARE = 0.4
# The pairs of draws of the error that tell how sure the fit is there.
_N_DRAWS = 12


def inputs_at(contents: Contents, normals: Floats) -> Floats:
    """Map independent standard normal scores to rows of X."""
    distribution = JointDistribution.of_all(contents.marginals, contents.copula)
    return distribution.rows_at(ndtr(normals.clip(-FAR_SCORE, FAR_SCORE)))


def sobol_pool(
    contents: Contents, n_points: int, rule: Constraint | None, rng: np.random.Generator
) -> Floats:
    """Return rows of X at Sobol' points, among those that any `rule` allows."""

    def propose(count: int) -> Floats:
        unit = sobol_points(count, len(contents.names), rng)
        return inputs_at(contents, ndtri(unit + HALF_STEP))

    return rule.draw(propose, n_points) if rule else propose(n_points)


def near_limit_state(state: LimitState, rng: np.random.Generator) -> Floats:
    """Return rows of X that decide the probability of passing the limits, in random order.

    Some are drawn by the chance that the fit is on the wrong side there. The others are simply
    close to the limit state, since the fit can be too sure of the side. A limit that is out of
    reach has no such rows.
    """
    sample = state.sample(rng, most_batches=1)
    distances = np.abs(sample.margins)
    masses = []
    is_failing = sample.margins > 0
    if is_failing.any():
        depth = np.average(distances[is_failing], weights=sample.weights[is_failing])
        width = max(_CLOSE_SHARE * depth, distances.min())
        masses.append(sample.weights * (distances <= width))
    if has_errors(state.contents):
        margins = state.realised_margins(sample.points, _N_DRAWS)
        deviations = root_mean_squares(margins[2:] - margins[0]) + 1e-100
        in_doubt = sample.weights * ndtr(-distances / deviations)
        if in_doubt.sum() > LEAST_PROBABILITY:
            masses.append(in_doubt)
    if not masses:
        return np.empty((0, sample.points.shape[1]))
    chosen = np.concatenate([resampled(one, _N_NEAR // len(masses), rng) for one in masses])
    return state.distribution.rows_at_normals(sample.points[rng.permutation(chosen)])
