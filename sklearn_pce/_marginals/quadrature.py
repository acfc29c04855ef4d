"""Nodes and masses on which the moments of a law's polynomials can be summed."""

import warnings
from functools import lru_cache

import numpy as np
from scipy import stats
from scipy.special import ndtr, roots_legendre

from .discretise import Measure, discretise_continuous, discretise_lattice
from .laws import MAX_SCORE, AtomLaw, Law, NamedLaw, TabulatedLaw


def normal_measure(reach: float = 20.0, n_nodes: int = 801) -> Measure:
    """The trapezoid rule, which is exact to round-off for smooth functions of a normal."""
    scores = np.linspace(-reach, reach, n_nodes)
    masses = np.exp(-(scores**2) / 2)
    return Measure(scores, masses / masses.sum())


@lru_cache(maxsize=64)
def standard_measure(name: str, shapes: tuple[float, ...]) -> Measure:
    """Treat a SciPy law at loc 0 and scale 1, which loses no digits."""
    if name in ("norm", "lognorm"):
        normal = normal_measure()
        return Measure(np.exp(shapes[0] * normal.nodes), normal.masses) if shapes else normal
    if name in ("loguniform", "reciprocal"):
        nodes, weights = _gauss_rule()
        low, high = np.log(shapes)
        return Measure(np.exp(low + (high - low) * (nodes + 1) / 2), weights / 2)
    distribution = getattr(stats, name)(*shapes)
    with warnings.catch_warnings(action="ignore"):
        if NamedLaw(name).discrete:
            return discretise_lattice(distribution)
        return discretise_continuous(distribution)[0]


def measure_of(law: Law) -> Measure:
    if isinstance(law, AtomLaw):
        return Measure(np.array(law.values), np.array(law.probabilities))
    if isinstance(law, TabulatedLaw):
        normal = normal_measure(MAX_SCORE, 4001)
        return Measure(law.ppf(ndtr(normal.nodes)), normal.masses)
    standard = standard_measure(law.name, law.shapes)
    return Measure(law.loc + law.scale * standard.nodes, standard.masses, standard.tail_index)


@lru_cache(maxsize=1)
def _gauss_rule() -> tuple[np.ndarray, np.ndarray]:
    return roots_legendre(200)
