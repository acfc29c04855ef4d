"""Points from which runs are picked, and points at which they should help."""

import numpy as np
from scipy.special import ndtr, ndtri

from .._basis.joint_distribution import JointDistribution, sobol_points
from .._expansion.data import Contents
from .._expansion.reliability.limit_state import LimitState
from .._expansion.uncertainty import has_errors
from .._linalg.normal_mixture import resampled
from .._linalg.scaling import root_mean_squares
from .._marginals.distributions import FAR_SCORE
from .._types import Floats

# The number of points near a limit state from which runs may be picked.
_N_NEAR = 512
# The pairs of draws of the error that tell how sure the fit is there.
_N_DRAWS = 12


def inputs_at(contents: Contents, normals: Floats) -> Floats:
    """Map independent standard normal scores to rows of X."""
    distribution = JointDistribution.of_all(contents.marginals, contents.copula)
    return distribution.rows_at(ndtr(normals.clip(-FAR_SCORE, FAR_SCORE)))


def sobol_pool(contents: Contents, n_points: int, rng: np.random.Generator) -> Floats:
    """Return rows of X at Sobol' points."""
    unit = sobol_points(n_points, len(contents.names), rng)
    # The points are multiples of 2**-30. Half a step keeps them off zero, whose score is infinite.
    return inputs_at(contents, ndtri(unit + 2.0**-31))


def near_limit_state(state: LimitState, rng: np.random.Generator) -> Floats:
    """Return rows of X that decide the probability of passing the limits, in random order.

    Some are drawn by the chance that the fit is on the wrong side there. The others are simply
    close to the limit state, since the fit can be too sure of the side.
    """
    sample = state.sample(rng, most_batches=1)
    distances = np.abs(sample.margins)
    # The fit's depth into the failures, or else its nearest approach, says what is close.
    is_failing = sample.margins > 0
    if is_failing.any():
        width = np.average(distances[is_failing], weights=sample.weights[is_failing])
    else:
        width = np.quantile(distances, 0.1)
    masses = [sample.weights * (distances <= width)]
    if has_errors(state.contents):
        margins = state.realised_margins(sample.points, _N_DRAWS)
        deviations = root_mean_squares(margins[1:] - margins[0]) + 1e-100
        masses.append(sample.weights * ndtr(-distances / deviations) + 1e-100 * masses[0])
    count = _N_NEAR // len(masses)
    chosen = np.concatenate([resampled(one, count, rng) for one in masses])
    return state.distribution.rows_at_normals(sample.points[rng.permutation(chosen)])
