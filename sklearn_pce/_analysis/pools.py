"""Points from which runs are picked, and points at which they should help."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from .._basis.joint_distribution import JointDistribution, sobol_points
from .._expansion.data import Contents
from .._marginals.distributions import FAR_SCORE
from .._types import Floats

# Subset simulation: each level keeps this share, so that the last reaches probabilities of 1e-6.
_KEPT_SHARE = 0.2
_LEVELS = 9
# steps at each level, and the correlation of successive ones
_MOVES = 4
_MEMORY = 0.85
# the second tell how uncertain the fit is near the threshold
_N_PARTICLES = 512
_N_GAUGES = 32


def inputs_at(contents: Contents, normals: Floats) -> Floats:
    distribution = JointDistribution.of_all(contents.marginals, contents.copula)
    return distribution.rows_at(ndtr(normals.clip(-FAR_SCORE, FAR_SCORE)))


def sobol_pool(contents: Contents, n_points: int, width: float, rng: np.random.Generator) -> Floats:
    unit = sobol_points(n_points, len(contents.names), rng)
    return inputs_at(contents, width * ndtri(unit + 2.0**-31))


def near_threshold(
    contents: Contents,
    threshold: float,
    deviation: Callable[[Floats], Floats],
    rng: np.random.Generator,
) -> tuple[Floats, float]:
    """Sample the joint distribution within a band about the threshold, as wide as the fit is uncertain.

    Return the rows, and the band's probability.
    """

    def distances(normals: Floats) -> Floats:
        return np.abs(contents.evaluate(inputs_at(contents, normals)) - threshold)

    normals = rng.standard_normal((_N_PARTICLES, len(contents.names)))
    mass = 1.0
    gaps = distances(normals)
    for _ in range(_LEVELS):
        nearest = np.argsort(gaps)[:_N_GAUGES]
        uncertain = 2 * np.median(deviation(inputs_at(contents, normals[nearest])))
        bar = max(narrow := np.quantile(gaps, _KEPT_SHARE), uncertain)
        mass *= np.mean(gaps <= bar)
        kept = np.resize(np.flatnonzero(gaps <= bar), _N_PARTICLES)
        normals = normals[kept]
        gaps = gaps[kept]
        for _ in range(_MOVES):
            moved = _MEMORY * normals + (1 - _MEMORY**2) ** 0.5 * rng.standard_normal(normals.shape)
            inside = (new := distances(moved)) <= bar
            normals[inside] = moved[inside]
            gaps[inside] = new[inside]
        if narrow <= uncertain:
            break
    return inputs_at(contents, normals), float(mass)
