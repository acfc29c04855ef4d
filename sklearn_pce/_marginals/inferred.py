"""Infer a marginal from one column of data."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from .._types import Bools, Floats
from .construct import from_atoms, from_named
from .distributions import FAR_SCORE, AtomDistribution, NamedDistribution
from .marginal import Marginal
from .variables import LogVariable

_FEW_VALUES = 10  # too few to tell one smooth distribution from another
# The log-likelihood by which a distribution in log x must win: a logarithm makes linear effects nonlinear.
_CLEAR_EVIDENCE = 10.0
# Limits on the Cramer-von Mises statistic that a correct fit exceeds about once in 1,000 times.
_UNIFORM_MISFIT = 1.17
_NORMAL_MISFIT = 0.26
# Greenwood's statistic, n times the sum of squared gaps, is 2 for a correct fit. It sees clusters
# that the other misses, and exceeds the first of these plus the second / root n as rarely.
_CLUSTERED = 3.0
_CLUSTERED_LUCK = 8.0
# The variance of a lognormal with a larger sigma comes from values that no sample reaches.
_WIDEST_LOGNORMAL = 2.0
# How many standard deviations below its mean log x is held constant.
_FLOOR_DEVIATIONS = {"lognorm": 4.0, "loguniform": 2.0}
_TAIL_POINTS = 8  # quantiles of an exponential tail; the last lies nearly three means out


def empirical(column: Floats, weights: Floats) -> Marginal:
    """Return the data's own measure."""
    return from_atoms("empirical", *_atoms(column, weights))


def infer(column: Floats, weights: Floats) -> Marginal:
    """Return the likeliest (log-)uniform or (log-)normal distribution, or else the data's own measure."""
    values, masses = _atoms(column, weights)
    is_few = has_few_levels(len(values), len(column))
    distribution = None if is_few else _best_fit(values, masses, _effective_rows(weights))
    marginal = from_named(distribution) if distribution else from_atoms("empirical", values, masses)
    if isinstance(variable := marginal._variable, LogVariable):
        # Nobody promised that this input is positive, so predictions must exist below zero too.
        reach = _FLOOR_DEVIATIONS[marginal.name]
        floor = float(min(values[0], np.exp(variable.loc - reach * variable.scale)))
        marginal = replace(marginal, _variable=replace(variable, floor=floor))
    return replace(marginal, _inferred=True)


def spread_evenly(column: Floats) -> Marginal:
    """Return a uniform distribution for distinct values that are too few to tell any other."""
    gap = np.ptp(column) / (len(column) - 1)
    distribution = NamedDistribution(
        "uniform", (), float(column.min() - gap), float(np.ptp(column) + 2 * gap)
    )
    return replace(from_named(distribution), _inferred=True)


def tamed(marginal: Marginal) -> Marginal:
    """Give ceilings to the polynomials of a distribution from data, for use without a `Reach`."""
    distribution = marginal._distribution
    polynomials = marginal._polynomials
    if isinstance(distribution, AtomDistribution):
        z = marginal._variable(np.array(distribution.values))
    else:
        z = np.linspace(-1, 1, 1001) * (FAR_SCORE if marginal.family == "hermite" else 3**0.5)
    return replace(marginal, _polynomials=polynomials.tamed(z))


def without_ceilings(marginal: Marginal) -> Marginal:
    return replace(marginal, _polynomials=replace(marginal._polynomials, ceilings=()))


def beyond_data(column: Floats) -> tuple[Floats, Floats]:
    """Return values past each end of a sample, with their probabilities.

    A new value passes an end of n others once in n + 1 times, whatever the distribution. How far it goes is
    judged from the outermost values, as a fitted distribution that suits the bulk can miss the tail.
    """
    ordered = np.sort(column)
    n_outer = min(int(len(column) ** 0.5), len(column) - 1)
    below = ordered[n_outer] - ordered[:n_outer].mean()
    above = ordered[-n_outer:].mean() - ordered[-n_outer - 1]
    excess = -np.log((np.arange(_TAIL_POINTS) + 0.5) / _TAIL_POINTS)
    x = np.r_[ordered[0] - below * excess, ordered[-1] + above * excess]
    return x, np.full(len(x), 1 / _TAIL_POINTS / (len(column) + 1))


def has_few_levels(n_levels: int, n_rows: int) -> bool:
    return n_levels <= _FEW_VALUES or n_levels <= min(3 * _FEW_VALUES, n_rows / 3)


def count_levels(column: Floats) -> int:
    return int(np.count_nonzero(_is_new(np.sort(column))))


def _is_new(ordered: Floats) -> Bools:
    is_new = np.ones(len(ordered), dtype=bool)
    is_new[1:] = ordered[1:] - ordered[:-1] > 4 * np.spacing(np.abs(ordered[1:]))
    return is_new


def _atoms(column: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Merge values that differ by round-off only."""
    order = np.argsort(column)
    ordered = column[order]
    is_new = _is_new(ordered)
    return ordered[is_new], np.add.reduceat(weights[order], np.flatnonzero(is_new)) / weights.sum()


def _effective_rows(weights: Floats) -> float:
    """Count rows, not values, or rounding would blunt every test of fit."""
    # One often repeated row must not hide the weight of the rest.
    rest = np.delete(weights, weights.argmax()) / weights.sum()
    return float(rest.sum() / (rest @ rest))


def _best_fit(values: Floats, masses: Floats, size: float) -> NamedDistribution | None:
    midpoints = np.cumsum(masses) - masses / 2
    # A value that is repeated is a jump in the data's CDF, which no smooth distribution can follow.
    jumps = float((masses**3).sum() / 12)

    def misfit(cdf: Floats) -> float:
        greenwood = len(cdf) * np.square(np.diff(cdf)).sum()
        if greenwood > _CLUSTERED + _CLUSTERED_LUCK / len(cdf) ** 0.5:
            return np.inf
        return size * (float(masses @ (cdf - midpoints) ** 2) + jumps)

    def uniform_fit(x: Floats) -> tuple[float, float, float, bool]:
        # A sample's range falls short of the support by about one gap at each end.
        gap = (x[-1] - x[0]) / (len(x) - 1)
        low = float(x[0] - gap)
        width = float(x[-1] - x[0] + 2 * gap)
        return low, width, -np.log(width), misfit((x - low) / width) < _UNIFORM_MISFIT

    def normal_fit(x: Floats) -> tuple[float, float, float, bool]:
        mean = float(masses @ x)
        span = x[-1] - x[0]
        deviation = float(span * np.sqrt(masses @ ((x - mean) / span) ** 2))
        likelihood = -np.log(deviation) - np.log(2 * np.pi * np.e) / 2
        return mean, deviation, likelihood, misfit(ndtr((x - mean) / deviation)) < _NORMAL_MISFIT

    fits = []
    low, width, likelihood, plausible = uniform_fit(values)
    if plausible:
        fits.append((likelihood, NamedDistribution("uniform", (), low, width)))
    mean, deviation, normal_likelihood, plausible = normal_fit(values)
    if plausible:
        fits.append((normal_likelihood, NamedDistribution("norm", (), mean, deviation)))
    if values[0] > 0 and values[-1] > 1.001 * values[0]:
        logs = np.log(values)
        handicap = float(masses @ logs) + _CLEAR_EVIDENCE / size
        mean, deviation, likelihood, plausible = normal_fit(logs)
        is_likelier = likelihood - handicap > normal_likelihood
        if plausible and is_likelier and deviation < _WIDEST_LOGNORMAL:
            distribution = NamedDistribution("lognorm", (deviation,), 0.0, float(np.exp(mean)))
            fits.append((likelihood - handicap, distribution))
        low, width, likelihood, plausible = uniform_fit(logs)
        if plausible:
            distribution = NamedDistribution(
                "loguniform", (float(np.exp(low)), float(np.exp(low + width)))
            )
            fits.append((likelihood - handicap, distribution))
    return max(fits, key=lambda fit: fit[0])[1] if fits else None
