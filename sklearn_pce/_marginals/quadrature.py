"""Nodes and masses on which the moments of a law's polynomials can be summed."""

from functools import lru_cache

import numpy as np
from scipy import stats
from scipy.special import ndtr, roots_legendre

from .._types import Floats
from .._warnings import ignoring_scipy
from .discretise import Measure, discretise_continuous, discretise_lattice
from .laws import MAX_SCORE, AtomLaw, Law, NamedLaw, TabulatedLaw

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
    """Treat a SciPy law at loc 0 and scale 1, which loses no digits."""
    if name in ("norm", "lognorm"):
        normal = normal_measure()
        return Measure(np.exp(shapes[0] * normal.nodes), normal.masses) if shapes else normal
    if name in ("loguniform", "reciprocal"):
        nodes, weights = _gauss_rule()
        low, high = np.log(shapes)
        return Measure(np.exp(low + (high - low) * (nodes + 1) / 2), weights / 2)
    if NamedLaw(name).discrete:
        with ignoring_scipy():
            return discretise_lattice(getattr(stats, name)(*shapes))
    return _discretised(name, shapes)[0]


@lru_cache(maxsize=64)
def _discretised(name: str, shapes: tuple[float, ...]) -> tuple[Measure, Floats, Floats]:
    with ignoring_scipy():
        return discretise_continuous(getattr(stats, name)(*shapes), refine=name not in _NOISY)


@lru_cache(maxsize=64)
def quick_law(law: Law, for_many: bool = False) -> Law:
    """Return the law itself, or a table of it if SciPy is slow to give its quantiles."""
    if not isinstance(law, NamedLaw) or not (law.is_slow or (for_many and law.name in _SLUGGISH)):
        return law
    if law.discrete:
        measure = measure_of(law)
        return AtomLaw(law.name, tuple(measure.nodes), tuple(measure.masses / measure.masses.sum()))
    _, values, scores = _discretised(law.name, law.shapes)
    values, first = np.unique(law.loc + law.scale * values, return_index=True)
    return TabulatedLaw(law.name, tuple(values), tuple(scores[first]), None, None)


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
