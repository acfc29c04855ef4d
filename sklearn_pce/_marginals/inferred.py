"""Infer a marginal from one column of data."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from .._types import Floats
from .construct import from_atoms, from_named
from .laws import NamedLaw
from .marginal import Marginal
from .variables import LogVariable

_FEW_VALUES = 10
# The log-likelihood by which a lognormal must win: a logarithm makes linear effects nonlinear.
_CLEAR_EVIDENCE = 10.0
# Limits on the Cramer-von Mises statistic that a correct fit exceeds about once in 1,000 times.
_UNIFORM_MISFIT, _NORMAL_MISFIT = 1.17, 0.26


def empirical(column: Floats, weights: Floats) -> Marginal:
    """Return the data's own measure."""
    return from_atoms("empirical", *_atoms(column, weights))


def infer(column: Floats, weights: Floats) -> Marginal:
    """Return the likeliest of uniform, normal and lognormal, or else the data's own measure."""
    values, masses = _atoms(column, weights)
    few = len(values) <= _FEW_VALUES or len(values) <= min(3 * _FEW_VALUES, len(column) / 3)
    fitted = None if few else _best_fit(values, masses)
    return replace(fitted or from_atoms("empirical", values, masses), _inferred=True)


def count_levels(column: Floats) -> int:
    return len(_atoms(column, np.ones(len(column)))[0])


def _atoms(column: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Merge values that differ by round-off only."""
    order = np.argsort(column)
    ordered = column[order]
    is_new = np.r_[True, np.diff(ordered) > 4 * np.spacing(np.abs(ordered[1:]))]
    return ordered[is_new], np.add.reduceat(weights[order], np.flatnonzero(is_new)) / weights.sum()


def _best_fit(values: Floats, masses: Floats) -> Marginal | None:
    size = 1 / float(masses @ masses)  # the effective number of values
    midpoints = np.cumsum(masses) - masses / 2

    def misfit(cdf: Floats) -> float:
        return float(size * (masses @ (cdf - midpoints) ** 2))

    def normal_fit(x: Floats) -> tuple[float, float, float, bool]:
        mean, span = float(masses @ x), x[-1] - x[0]
        deviation = float(span * np.sqrt(masses @ ((x - mean) / span) ** 2))
        likelihood = -np.log(deviation) - np.log(2 * np.pi * np.e) / 2
        return mean, deviation, likelihood, misfit(ndtr((x - mean) / deviation)) < _NORMAL_MISFIT

    # A sample's range falls short of the support by about one gap at each end.
    gap = (values[-1] - values[0]) / (len(values) - 1)
    low, width = float(values[0] - gap), float(values[-1] - values[0] + 2 * gap)
    fits = []
    if misfit((values - low) / width) < _UNIFORM_MISFIT:
        fits.append((-np.log(width), NamedLaw("uniform", (), low, width)))
    mean, deviation, normal_likelihood, plausible = normal_fit(values)
    if plausible:
        fits.append((normal_likelihood, NamedLaw("norm", (), mean, deviation)))
    if values[0] > 0 and values[-1] > 1.001 * values[0]:
        mean, deviation, likelihood, plausible = normal_fit(np.log(values))
        likelihood -= mean + _CLEAR_EVIDENCE / size
        if plausible and likelihood > normal_likelihood:
            fits.append((likelihood, NamedLaw("lognorm", (deviation,), 0.0, float(np.exp(mean)))))
    if not fits:
        return None
    marginal = from_named(max(fits, key=lambda fit: fit[0])[1])
    if isinstance(variable := marginal._variable, LogVariable):
        # Nobody promised that this input is positive, so predictions must exist below zero too.
        floor = float(min(values[0], np.exp(variable.loc - 6 * variable.scale)))
        return replace(marginal, _variable=replace(variable, floor=floor))
    return marginal
