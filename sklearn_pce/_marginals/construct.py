"""Choose the variable and the polynomials that suit a distribution."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import stats

from .._types import Floats
from .._warnings import ignoring_scipy
from .discretise import Measure, discretise_continuous, discretise_lattice
from .distributions import AtomDistribution, NamedDistribution, TabulatedDistribution
from .marginal import Marginal
from .polynomials import MAX_NUMERICAL_DEGREE, Polynomials, orthonormalise
from .quadrature import standard_measure
from .variables import AffineVariable, LogVariable, ScoreVariable, Variable

# Polynomials in x itself are used only if enough moments exist for this degree.
_MIN_USEFUL_DEGREE = 10

_HERMITE = Polynomials("hermite")
_LEGENDRE = Polynomials("legendre")


def from_named(distribution: NamedDistribution) -> Marginal:
    """Build the marginal of a distribution that SciPy knows by name."""
    if classical := _classical(distribution):
        return Marginal(distribution, *classical)
    variable, polynomials = _standard_form(distribution.name, distribution.shapes)
    if isinstance(variable, AffineVariable):
        variable = AffineVariable(
            distribution.loc + distribution.scale * variable.loc,
            distribution.scale * variable.scale,
        )
    elif isinstance(variable, LogVariable):
        variable = LogVariable(variable.loc, variable.scale, variable.shift + distribution.loc)
    return Marginal(distribution, variable or ScoreVariable(distribution), polynomials)


def from_atoms(name: str, values: Floats, masses: Floats) -> Marginal:
    """Build the marginal of increasing `values` with positive `masses`."""
    loc, scale, polynomials = orthonormalise(values, masses)
    distribution = _atom_distribution(name, values, masses)
    return Marginal(distribution, AffineVariable(loc, scale), polynomials)


def from_unnamed(distribution: Any, discrete: bool) -> Marginal:
    """Build the marginal of any object with the methods of a frozen SciPy distribution."""
    with ignoring_scipy():
        if discrete:
            measure = discretise_lattice(distribution)
            distribution = _atom_distribution("discrete", measure.nodes, measure.masses)
            return Marginal(distribution, *_on_lattice(measure))
        if named := _recognise(distribution):
            return from_named(named)
        measure, values, scores = discretise_continuous(distribution)
    mean, deviation, _ = orthonormalise(measure.nodes, measure.masses, 0)
    tabulated = TabulatedDistribution(
        "continuous",
        tuple(values.tolist()),
        tuple(scores.tolist()),
        mean=mean if measure.tail_index > 1.01 else None,
        deviation=deviation if measure.tail_index > 2.01 else None,
    )
    variable, polynomials = _in_x(measure) or (ScoreVariable(tabulated), _HERMITE)
    return Marginal(tabulated, variable, polynomials)


def _classical(distribution: NamedDistribution) -> tuple[Variable, Polynomials] | None:
    """Return the variable and its family in the Askey scheme (Xiu and Karniadakis, 2002)."""

    def standardised(mean: float, variance: float) -> AffineVariable:
        """Take the moments that the distribution has at loc 0 and scale 1."""
        return AffineVariable(
            distribution.loc + distribution.scale * mean, distribution.scale * variance**0.5
        )

    match distribution.name, distribution.shapes:
        case "uniform", _:
            return standardised(1 / 2, 1 / 12), _LEGENDRE
        case "norm", _:
            return standardised(0, 1), _HERMITE
        case "expon", _:
            return standardised(1, 1), Polynomials("laguerre", (1.0,))
        case "gamma", (shape,):
            return standardised(shape, shape), Polynomials("laguerre", (shape,))
        case "beta", (p, q):
            variance = p * q / ((p + q) ** 2 * (p + q + 1))
            return standardised(p / (p + q), variance), Polynomials("jacobi", (p, q))
        case "lognorm", (sigma,):
            return LogVariable(float(np.log(distribution.scale)), sigma, distribution.loc), _HERMITE
        case "loguniform" | "reciprocal", (a, b):
            low, high = np.log([distribution.scale * a, distribution.scale * b]).tolist()
            variable = LogVariable((low + high) / 2, (high - low) / 12**0.5, distribution.loc)
            return variable, _LEGENDRE
    return None


@lru_cache(maxsize=256)
def _standard_form(name: str, shapes: tuple[float, ...]) -> tuple[Variable | None, Polynomials]:
    """Return the variable and polynomials at loc 0 and scale 1. None means the normal score."""
    measure = standard_measure(name, shapes)
    if NamedDistribution(name).discrete:
        return _on_lattice(measure)
    return _in_x(measure) or (None, _HERMITE)


def _in_x(measure: Measure) -> tuple[Variable, Polynomials] | None:
    """Return polynomials in x itself, or None if the tails are too heavy for enough of them."""
    degree = int(min(MAX_NUMERICAL_DEGREE, (measure.tail_index - 0.99) / 2))
    if degree < _MIN_USEFUL_DEGREE:
        return None
    loc, scale, polynomials = orthonormalise(measure.nodes, measure.masses, degree)
    return AffineVariable(loc, scale), polynomials


def _on_lattice(measure: Measure) -> tuple[Variable, Polynomials]:
    if in_x := _in_x(measure):
        return in_x
    # The CDF of a lattice has no smooth normal score; a logarithm tames its tail as well.
    shift = float(measure.nodes[0] - 1)
    loc, scale, polynomials = orthonormalise(np.log(measure.nodes - shift), measure.masses)
    return LogVariable(loc, scale, shift), polynomials


def _atom_distribution(name: str, values: Floats, masses: Floats) -> AtomDistribution:
    return AtomDistribution(name, tuple(values.tolist()), tuple((masses / masses.sum()).tolist()))


def _recognise(distribution: Any) -> NamedDistribution | None:
    """Recognise a (log-)normal or (log-)uniform distribution by its quantiles alone."""
    probabilities = np.array([0.5, stats.norm.cdf(1), 1e-6, 1e-3, 0.1, 0.3, 0.7, 0.999, 1 - 1e-6])
    quantiles = distribution.ppf(probabilities)
    median, one_sigma = quantiles[:2].tolist()
    low, high = map(float, distribution.support())
    guesses = []
    if np.isfinite(high - low):
        guesses.append(NamedDistribution("uniform", (), low, high - low))
        if low > 0:
            guesses.append(NamedDistribution("loguniform", (low, high)))
    elif low == -np.inf:
        guesses.append(NamedDistribution("norm", (), median, one_sigma - median))
    elif median > low:
        sigma = float(np.log((one_sigma - low) / (median - low)))
        guesses.append(NamedDistribution("lognorm", (sigma,), low, median - low))
    tolerance = 1e-8 * (one_sigma - median)
    for guess in guesses:
        if np.allclose(guess.ppf(probabilities), quantiles, rtol=1e-13, atol=tolerance):
            return guess
    return None
