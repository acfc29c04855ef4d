"""The other variables in which the polynomials of a marginal could live."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import ndtr

from .._types import Floats
from .discretise import Measure
from .distributions import AtomDistribution
from .marginal import Marginal
from .polynomials import MAX_NUMERICAL_DEGREE, Polynomials, orthonormalise
from .quadrature import measure_of, normal_measure, quick_distribution
from .variables import AffineVariable, BentVariable, CdfVariable, LogVariable, RankVariable

# The widths of CdfVariable to try. One gives the CDF, and larger ones approach the normal score.
_CDF_WIDTHS = (1.0, 1.6, 2.5)
# How far beyond the distribution's bound to try the pole of a logarithm. The unit is half the
# distance from that bound to the farthest decile.
_POLE_DISTANCES = (0.1, 1.0)
# A bounded distribution with less quantile skewness than this can count as evenly spread.
_MAX_EVEN_SKEWNESS = 0.1
# Logarithms are tried only above this quantile skewness.
_MIN_SKEWNESS_FOR_LOG = 0.05
# The moments of a lognormal grow so fast that higher degrees in x would live where no run lies.
_MAX_LOGNORMAL_DEGREE = 3
# Under a lognormal, the square of degree k in x has its mass near a normal score of 2 k sigma.
# That score must stay below this one, so that the quadrature covers it.
_MAX_LOGNORMAL_SCORE = 14.0
# Values count as evenly spread while their CDF keeps this close, in mean square, to a line.
_MAX_UNEVENNESS = 0.09**2
# The number of steps in a smoothed CDF: enough for a few clusters, and still smooth.
_RANK_STEPS = 8
# Values that are this much less likely than the likeliest have no say in the choice of variables.
_NEGLIGIBLE_MASS_RATIO = 1e-6

Map = AffineVariable | BentVariable | RankVariable


def alternative_variables(marginal: Marginal) -> list[Map | CdfVariable]:
    """Return the variables to try beside the classical one; none for an even distribution."""
    distribution = marginal._distribution
    if marginal.name in ("uniform", "categorical") or marginal.max_degree < 2:
        return []
    if isinstance(distribution, AtomDistribution) or distribution.discrete:
        try_ranks = (
            distribution.name == "empirical" or not np.isfinite(distribution.support()).all()
        )
        return list(_discrete_alternatives(measure_of(distribution), try_ranks))

    low, high = distribution.support()
    is_bounded = np.isfinite(high - low)
    deciles = quick_distribution(distribution).ppf(np.array([0.1, 0.5, 0.9]))
    lower_decile, median, upper_decile = deciles
    spread = upper_decile - lower_decile
    skewness = (lower_decile + upper_decile - 2 * median) / spread
    if is_bounded and abs(skewness) < _MAX_EVEN_SKEWNESS and spread > (high - low) / 2:
        return []

    widths: tuple[float, ...]
    if not is_bounded:
        widths = _CDF_WIDTHS
    elif marginal.family == "legendre":
        widths = ()  # these polynomials are in the CDF already
    else:
        widths = _CDF_WIDTHS[:1]  # the wider ones only help with tails
    variables: list[Map | CdfVariable] = [CdfVariable(distribution, width) for width in widths]
    if isinstance(marginal._variable, LogVariable) and _max_degree_in_x(marginal):
        variables.append(AffineVariable(0.0, 1.0))
    bound = low if skewness > 0 else high
    far_decile = upper_decile if skewness > 0 else lower_decile
    if np.isfinite(bound) and abs(skewness) > _MIN_SKEWNESS_FOR_LOG:
        for distance in _POLE_DISTANCES:
            pole = bound - distance * (far_decile - bound) / 2
            variables.append(BentVariable(float(pole), bound))
    return variables


def in_variable(
    marginal: Marginal, variable: Map | CdfVariable, degree: int = MAX_NUMERICAL_DEGREE
) -> Marginal:
    """Return the same distribution with orthonormal polynomials in `variable`, up to `degree`."""
    if isinstance(variable, CdfVariable):
        loc, scale, polynomials = _polynomials_in_cdf(variable.width)
    else:
        if isinstance(variable, AffineVariable):
            degree = min(degree, _max_degree_in_x(marginal))
        measure = measure_of(marginal._distribution)
        loc, scale, polynomials = orthonormalise(variable(measure.nodes), measure.masses, degree)
    standardised = replace(variable, loc=loc, scale=scale)
    return replace(marginal, _variable=standardised, _polynomials=polynomials, _chosen=True)


def in_x(marginal: Marginal) -> Marginal:
    """Return the same distribution with polynomials in x itself, if it has the moments for any."""
    is_in_log = isinstance(marginal._variable, LogVariable) and not marginal._distribution.discrete
    if is_in_log and _max_degree_in_x(marginal):
        return in_variable(marginal, AffineVariable(0.0, 1.0))
    return marginal


def unstandardised(marginal: Marginal) -> Marginal:
    """Return the same distribution with x itself in place of z, and so without any polynomials."""
    return Marginal(marginal._distribution, AffineVariable(0.0, 1.0), Polynomials("numerical"))


def _max_degree_in_x(marginal: Marginal) -> int:
    if marginal.name != "lognorm":
        return MAX_NUMERICAL_DEGREE
    sigma = marginal._variable.scale
    return min(_MAX_LOGNORMAL_DEGREE, int(_MAX_LOGNORMAL_SCORE / (2 * sigma)))


@cache
def _polynomials_in_cdf(width: float) -> tuple[float, float, Polynomials]:
    """Return the loc, the scale and the polynomials of a `CdfVariable` of this width.

    They suit every continuous distribution, since its normal score is always standard normal.
    """
    if width == 1:
        return 0.5, 12**-0.5, Polynomials("legendre")
    scores = normal_measure()
    return orthonormalise(ndtr(scores.nodes / width), scores.masses)


def unevenness(t: Floats, masses: Floats) -> Floats:
    """Return the mean squared distance from the CDF of increasing `t` to a straight line."""
    midpoints = np.cumsum(masses) - masses / 2
    line = (t - t[..., :1]) / (t[..., -1:] - t[..., :1])
    return np.square(line - (midpoints - midpoints[0]) / np.ptp(midpoints)) @ masses


def _discrete_alternatives(measure: Measure, try_ranks: bool) -> list[Map]:
    """Return variables that spread the values of a discrete distribution more evenly.

    `try_ranks` adds smoothed CDFs, which shrink the gaps of a sample and the tails of a lattice.
    """
    is_likely = measure.masses > _NEGLIGIBLE_MASS_RATIO * measure.masses.max()
    x = measure.nodes[is_likely]
    masses = measure.masses[is_likely] / measure.masses[is_likely].sum()
    if len(x) < 3 or unevenness(x, masses) < _MAX_UNEVENNESS:
        return []

    # Find the shifted logarithm that spreads the values most evenly. Its pole lies one gap below
    # the lowest value, or one gap above the highest.
    span = x[-1] - x[0]
    gaps = span * np.geomspace(1e-6, 3, 27)
    with_pole_below = np.log1p((x - x[0]) / gaps[:, None])
    with_pole_above = -np.log1p((x[-1] - x) / gaps[:, None])
    best = int(unevenness(np.vstack([with_pole_below, with_pole_above]), masses).argmin())
    is_pole_above = best >= len(gaps)
    best_gap = gaps[best % len(gaps)]
    end = x[-1] if is_pole_above else x[0]
    inward = -1 if is_pole_above else 1

    logarithms = []
    if best_gap < span:
        milder_gap = np.sqrt(best_gap * span)
        for gap in best_gap, milder_gap:
            pole = float(end - inward * gap)
            edge = float(end - inward * gap / 2)
            logarithms.append(BentVariable(pole, edge))
    if 0 < 3 * x[0] < x[-1]:
        logarithms.append(BentVariable(pole=0.0, edge=float(x[0] / 4)))
    # Round-off can swallow a small gap.
    variables: list[Map] = [variable for variable in logarithms if variable.pole != variable.edge]
    if try_ranks:
        variables.append(_smoothed_cdf(x, masses, 1))
        variables.append(_smoothed_cdf(x, masses, min(_RANK_STEPS, len(x))))
    return variables


def _smoothed_cdf(x: Floats, masses: Floats, n_steps: int) -> RankVariable:
    """Split the values into `n_steps` equal parts, and put a step as wide as each part on it."""
    # The root makes a repeated value count for less than its mass, as it needs no resolving.
    cumulative = np.cumsum(np.sqrt(masses)) / np.sqrt(masses).sum()
    probabilities = (np.arange(n_steps)[:, None] + [0.1, 0.5, 0.9]) / n_steps
    low, centres, high = x[np.searchsorted(cumulative[:-1], probabilities)].T
    to_neighbour = np.minimum(np.r_[np.diff(x), np.inf], np.r_[np.inf, np.diff(x)])
    half_widths = np.minimum(centres - low, high - centres)
    widths = 2 * half_widths + to_neighbour[np.searchsorted(x, centres)]
    return RankVariable(tuple(centres.tolist()), tuple(widths.tolist()))
