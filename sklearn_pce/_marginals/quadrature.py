"""Nodes and masses on which the moments of a distribution's polynomials can be summed."""

from functools import lru_cache

import numpy as np
from scipy import stats
from scipy.special import ndtr, roots_legendre

from .._types import Floats
from .._warnings import ignoring_scipy
from .discretise import Measure, discretise_continuous, discretise_lattice
from .distributions import (
    MAX_SCORE,
    AtomDistribution,
    Distribution,
    NamedDistribution,
    TabulatedDistribution,
)

# A million quantiles of these take seconds, though a design's do not matter.
_SLUGGISH = ("skewnorm", "nct", "ncf", "ncx2", "wald", "invgauss")
# SciPy integrates or differences to get these densities, so they are slow and have few digits.
_NOISY = ("ksone", "kstwo", "levy_stable", "studentized_range")


def normal_measure(reach: float = 20.0, n_nodes: int = 801) -> Measure:
    """The trapezoid rule, which is exact to round-off for smooth functions of a normal."""
    scores = np.linspace(-reach, reach, n_nodes)
    masses = np.exp(-(scores**2) / 2)
    return Measure(scores, masses / masses.sum())


@lru_cache(maxsize=64)
def standard_measure(name: str, shapes: tuple[float, ...]) -> Measure:
    """Treat a SciPy distribution at loc 0 and scale 1, which loses no digits."""
    if name in ("norm", "lognorm"):
        normal = normal_measure()
        return Measure(np.exp(shapes[0] * normal.nodes), normal.masses) if shapes else normal
    if name in ("loguniform", "reciprocal"):
        nodes, weights = _gauss_rule()
        low, high = np.log(shapes)
        return Measure(np.exp(low + (high - low) * (nodes + 1) / 2), weights / 2)
    if NamedDistribution(name).discrete:
        with ignoring_scipy():
            return discretise_lattice(getattr(stats, name)(*shapes))
    return _discretised(name, shapes)[0]


@lru_cache(maxsize=64)
def _discretised(name: str, shapes: tuple[float, ...]) -> tuple[Measure, Floats, Floats]:
    with ignoring_scipy():
        return discretise_continuous(getattr(stats, name)(*shapes), refine=name not in _NOISY)


@lru_cache(maxsize=64)
def quick_distribution(distribution: Distribution, for_many: bool = False) -> Distribution:
    """Return the distribution itself, or a table of it if SciPy is slow to give its quantiles."""
    if not isinstance(distribution, NamedDistribution) or not (
        distribution.is_slow or (for_many and distribution.name in _SLUGGISH)
    ):
        return distribution
    if distribution.discrete:
        measure = measure_of(distribution)
        return AtomDistribution(
            distribution.name, tuple(measure.nodes), tuple(measure.masses / measure.masses.sum())
        )
    _, values, scores = _discretised(distribution.name, distribution.shapes)
    values, first = np.unique(distribution.loc + distribution.scale * values, return_index=True)
    return TabulatedDistribution(distribution.name, tuple(values), tuple(scores[first]), None, None)


def measure_of(distribution: Distribution) -> Measure:
    if isinstance(distribution, AtomDistribution):
        return Measure(np.array(distribution.values), np.array(distribution.probabilities))
    if isinstance(distribution, TabulatedDistribution):
        normal = normal_measure(MAX_SCORE, 4001)
        return Measure(distribution.ppf(ndtr(normal.nodes)), normal.masses)
    standard = standard_measure(distribution.name, distribution.shapes)
    return Measure(
        distribution.loc + distribution.scale * standard.nodes, standard.masses, standard.tail_index
    )


@lru_cache(maxsize=1)
def _gauss_rule() -> tuple[np.ndarray, np.ndarray]:
    return roots_legendre(200)
