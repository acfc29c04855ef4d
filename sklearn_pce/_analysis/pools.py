"""Points from which runs are picked, and points at which they should help."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from .._basis.joint_distribution import JointDistribution, sobol_points
from .._expansion.data import Contents
from .._marginals.distributions import FAR_SCORE
from .._types import Floats

# The share of the particles that each stage of subset simulation keeps.
_KEPT_SHARE = 0.2
# Enough stages to reach a probability of 1e-6.
_MOST_STAGES = 9
# The number of Markov chain moves in each stage.
_MOVES_PER_STAGE = 4
# The correlation between a particle and the move that is proposed for it.
_MOVE_CORRELATION = 0.85
# The number of particles, which is also the number of rows returned.
_N_PARTICLES = 512
# The number of particles nearest the threshold at which the fit's uncertainty is measured.
_N_NEAREST = 32


def inputs_at(contents: Contents, normals: Floats) -> Floats:
    """Map independent standard normal scores to rows of X."""
    distribution = JointDistribution.of_all(contents.marginals, contents.copula)
    return distribution.rows_at(ndtr(normals.clip(-FAR_SCORE, FAR_SCORE)))


def sobol_pool(contents: Contents, n_points: int, width: float, rng: np.random.Generator) -> Floats:
    """Return rows of X at Sobol' points, with their normal scores multiplied by `width`."""
    unit = sobol_points(n_points, len(contents.names), rng)
    # The points are multiples of 2**-30. Half a step keeps them off zero, whose score is infinite.
    return inputs_at(contents, width * ndtri(unit + 2.0**-31))


def near_threshold(
    contents: Contents,
    threshold: float,
    deviation: Callable[[Floats], Floats],
    rng: np.random.Generator,
) -> tuple[Floats, float]:
    """Sample the inputs whose prediction lies in a band about the threshold.

    Subset simulation (Au and Beck, 2001) narrows the band until it is as wide as the fit is
    uncertain. `deviation` gives the posterior standard deviation at rows of X.
    Return the rows, and the band's probability.
    """

    def distances_at(normals: Floats) -> Floats:
        return np.abs(contents.evaluate(inputs_at(contents, normals)) - threshold)

    normals = rng.standard_normal((_N_PARTICLES, len(contents.names)))
    probability = 1.0
    distances = distances_at(normals)
    step_size = (1 - _MOVE_CORRELATION**2) ** 0.5
    for _ in range(_MOST_STAGES):
        nearest = np.argsort(distances)[:_N_NEAREST]
        uncertainty = 2 * np.median(deviation(inputs_at(contents, normals[nearest])))
        kept_distance = np.quantile(distances, _KEPT_SHARE)
        half_width = max(kept_distance, uncertainty)
        probability *= np.mean(distances <= half_width)
        kept = np.resize(np.flatnonzero(distances <= half_width), _N_PARTICLES)
        normals = normals[kept]
        distances = distances[kept]
        for _ in range(_MOVES_PER_STAGE):
            # This proposal preserves the standard normal, so only the band can reject it.
            moved = _MOVE_CORRELATION * normals + step_size * rng.standard_normal(normals.shape)
            moved_distances = distances_at(moved)
            is_inside = moved_distances <= half_width
            normals[is_inside] = moved[is_inside]
            distances[is_inside] = moved_distances[is_inside]
        if kept_distance <= uncertainty:
            break
    return inputs_at(contents, normals), float(probability)
