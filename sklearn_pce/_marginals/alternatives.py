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

_CDF_WIDTHS = (1.0, 1.6, 2.5)  # from the CDF most of the way to the normal score
# Distances from the pole of a logarithm to the distribution's bound, over that from the bound to the mean.
_POLE_DISTANCES = (0.1, 1.0)
# The moments of a lognormal grow so fast that higher degrees in x would live where no run lies.
# Degree k lives 2 k sigma normal scores out, and must stay within reach of the quadrature.
_LOGNORMAL_DEGREE = 3
_LOGNORMAL_REACH = 14.0
# Values count as evenly spread while their CDF keeps this close, in mean square, to a line.
_EVEN = 0.09**2
_RANK_STEPS = 8  # enough for a few clusters, and still smooth

Map = AffineVariable | BentVariable | RankVariable


def alternative_variables(marginal: Marginal) -> list[Map | CdfVariable]:
    """Return the variables worth trying beside the classical one; none for an even distribution."""
    distribution = marginal._distribution
    if marginal.name in ("uniform", "categorical") or marginal.max_degree < 2:
        return []
    if isinstance(distribution, AtomDistribution) or distribution.discrete:
        ranks = distribution.name == "empirical" or not np.isfinite(distribution.support()).all()
        return list(_for_atoms(measure_of(distribution), ranks))
    low, high = distribution.support()
    first, median, third = quick_distribution(distribution).ppf(np.array([0.1, 0.5, 0.9]))
    skew = (first + third - 2 * median) / (third - first)
    if np.isfinite(high - low) and abs(skew) < 0.1 and third - first > (high - low) / 2:
        return []
    # Widening suits tails. A bounded distribution has none, and Legendre polynomials are in a CDF already.
    n_widths = int(marginal.family != "legendre") if np.isfinite(high - low) else None
    variables: list[Map | CdfVariable] = [
        CdfVariable(distribution, w) for w in _CDF_WIDTHS[:n_widths]
    ]
    if isinstance(marginal._variable, LogVariable) and _degree_in_x(marginal):
        variables.append(AffineVariable(0.0, 1.0))
    bound, typical = (low, third) if skew > 0 else (high, first)
    if np.isfinite(bound) and abs(skew) > 0.05:
        poles = (bound - distance * (typical - bound) / 2 for distance in _POLE_DISTANCES)
        variables += [BentVariable(float(pole), bound) for pole in poles]
    return variables


def in_variable(
    marginal: Marginal, variable: Map | CdfVariable, degree: int = MAX_NUMERICAL_DEGREE
) -> Marginal:
    """Return the same distribution with polynomials, up to `degree`, that are orthonormal in `variable`."""
    if isinstance(variable, CdfVariable):
        loc, scale, polynomials = _in_cdf(variable.width)
    else:
        if isinstance(variable, AffineVariable):
            degree = min(degree, _degree_in_x(marginal))
        measure = measure_of(marginal._distribution)
        loc, scale, polynomials = orthonormalise(variable(measure.nodes), measure.masses, degree)
    placed = replace(variable, loc=loc, scale=scale)
    return replace(marginal, _variable=placed, _polynomials=polynomials, _chosen=True)


def in_x(marginal: Marginal) -> Marginal:
    """Return the same distribution with polynomials in x itself, if it has the moments for any."""
    is_logged = isinstance(marginal._variable, LogVariable) and not marginal._distribution.discrete
    has_moments = is_logged and _degree_in_x(marginal)
    return in_variable(marginal, AffineVariable(0.0, 1.0)) if has_moments else marginal


def unstandardised(marginal: Marginal) -> Marginal:
    """Return the same distribution with x itself in place of z, and so without any polynomials."""
    return Marginal(marginal._distribution, AffineVariable(0.0, 1.0), Polynomials("numerical"))


def _degree_in_x(marginal: Marginal) -> int:
    if marginal.name != "lognorm":
        return MAX_NUMERICAL_DEGREE
    return min(_LOGNORMAL_DEGREE, int(_LOGNORMAL_REACH / (2 * marginal._variable.scale)))


@cache
def _in_cdf(width: float) -> tuple[float, float, Polynomials]:
    """The normal score of every continuous distribution is standard normal, so one answer serves all."""
    if width == 1:
        return 0.5, 12**-0.5, Polynomials("legendre")
    scores = normal_measure()
    return orthonormalise(ndtr(scores.nodes / width), scores.masses)


def unevenness(t: Floats, masses: Floats) -> Floats:
    """Return the mean squared distance from the CDF of increasing `t` to a straight line."""
    midpoints = np.cumsum(masses) - masses / 2
    line = (t - t[..., :1]) / (t[..., -1:] - t[..., :1])
    return np.square(line - (midpoints - midpoints[0]) / np.ptp(midpoints)) @ masses


def _for_atoms(measure: Measure, ranks: bool) -> list[Map]:
    """`ranks` adds smoothed CDFs, which tame the gaps of a sample and the tails of a lattice."""
    likely = measure.masses > 1e-6 * measure.masses.max()
    x = measure.nodes[likely]
    masses = measure.masses[likely] / measure.masses[likely].sum()
    if len(x) < 3 or unevenness(x, masses) < _EVEN:
        return []
    span = x[-1] - x[0]
    gaps = span * np.geomspace(1e-6, 3, 27)
    rising = np.log1p((x - x[0]) / gaps[:, None])
    falling = -np.log1p((x[-1] - x) / gaps[:, None])
    side, best = divmod(int(unevenness(np.vstack([rising, falling]), masses).argmin()), len(gaps))
    edge, sign = (x[-1], -1) if side else (x[0], 1)
    variables: list[Map] = []
    if gaps[best] < span:
        for gap in gaps[best], np.sqrt(gaps[best] * span):
            variables.append(BentVariable(float(edge - sign * gap), float(edge - sign * gap / 2)))
    if 0 < 3 * x[0] < x[-1]:
        variables.append(BentVariable(0.0, float(x[0] / 4)))
    if ranks:
        variables += [_ranks(x, masses, 1), _ranks(x, masses, min(_RANK_STEPS, len(x)))]
    return [v for v in variables if not isinstance(v, BentVariable) or v.pole != v.edge]


def _ranks(x: Floats, masses: Floats, n_steps: int) -> RankVariable:
    """Put one step on each of so many equal parts of the values, as wide as that part."""
    # A repeated value counts for less than its mass, as it needs no resolving.
    shares = np.cumsum(np.sqrt(masses)) / np.sqrt(masses).sum()
    levels = (np.arange(n_steps)[:, None] + [0.1, 0.5, 0.9]) / n_steps
    low, centres, high = x[np.searchsorted(shares[:-1], levels)].T
    nearest = np.minimum(np.r_[np.diff(x), np.inf], np.r_[np.inf, np.diff(x)])
    widths = 2 * np.minimum(centres - low, high - centres) + nearest[np.searchsorted(x, centres)]
    return RankVariable(tuple(centres.tolist()), tuple(widths.tolist()))
