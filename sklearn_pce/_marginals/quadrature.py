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

# SciPy takes seconds for a million quantiles of these, but is quick enough for a design.
_SLOW_FOR_MANY = ("skewnorm", "nct", "ncf", "ncx2", "wald", "invgauss")
# SciPy integrates or differences to get these densities, so they are slow and have few digits.
_NOISY_DENSITIES = ("ksone", "kstwo", "levy_stable", "studentized_range")


def normal_measure(max_score: float = 20.0, n_nodes: int = 801) -> Measure:
    """Return the trapezoid rule for a standard normal: exact to round-off on smooth functions."""
    scores = np.linspace(-max_score, max_score, n_nodes)
    masses = np.exp(-(scores**2) / 2)
    return Measure(scores, masses / masses.sum())


@lru_cache(maxsize=64)
def standard_measure(name: str, shapes: tuple[float, ...]) -> Measure:
    """Return the measure of a SciPy distribution at loc 0 and scale 1, where no digits are lost."""
    if name == "norm":
        return normal_measure()
    if name == "lognorm":
        normal = normal_measure()
        return Measure(np.exp(shapes[0] * normal.nodes), normal.masses)
    if name in ("loguniform", "reciprocal"):
        nodes, weights = _gauss_rule()
        low, high = np.log(shapes)
        return Measure(np.exp(low + (high - low) * (nodes + 1) / 2), weights / 2)
    if NamedDistribution(name).discrete:
        with ignoring_scipy():
            return discretise_lattice(getattr(stats, name)(*shapes))
    measure, _, _ = _discretised(name, shapes)
    return measure


@lru_cache(maxsize=64)
def _discretised(name: str, shapes: tuple[float, ...]) -> tuple[Measure, Floats, Floats]:
    with ignoring_scipy():
        return discretise_continuous(
            getattr(stats, name)(*shapes), refine=name not in _NOISY_DENSITIES
        )


@lru_cache(maxsize=64)
def quick_distribution(distribution: Distribution, for_many: bool = False) -> Distribution:
    """Return the distribution itself, or a tabulated copy if SciPy's quantiles are slow."""
    if not isinstance(distribution, NamedDistribution):
        return distribution
    is_slow = distribution.is_slow or (for_many and distribution.name in _SLOW_FOR_MANY)
    if not is_slow:
        return distribution
    if distribution.discrete:
        measure = measure_of(distribution)
        probabilities = measure.masses / measure.masses.sum()
        return AtomDistribution(distribution.name, tuple(measure.nodes), tuple(probabilities))
    _, values, scores = _discretised(distribution.name, distribution.shapes)
    values, kept = np.unique(distribution.loc + distribution.scale * values, return_index=True)
    return TabulatedDistribution(
        distribution.name, tuple(values), tuple(scores[kept]), mean=None, deviation=None
    )


def measure_of(distribution: Distribution) -> Measure:
    if isinstance(distribution, AtomDistribution):
        return Measure(np.array(distribution.values), np.array(distribution.probabilities))
    if isinstance(distribution, TabulatedDistribution):
        normal = normal_measure(MAX_SCORE, n_nodes=4001)
        return Measure(distribution.ppf(ndtr(normal.nodes)), normal.masses)
    standard = standard_measure(distribution.name, distribution.shapes)
    nodes = distribution.loc + distribution.scale * standard.nodes
    return Measure(nodes, standard.masses, standard.tail_index)


@lru_cache(maxsize=1)
def _gauss_rule() -> tuple[np.ndarray, np.ndarray]:
    return roots_legendre(200)
