"""How high each input's degree may go on the data at hand."""

from collections.abc import Sequence

import numpy as np

from .._basis.tables import Tables
from .._indices.index_set import RADIX
from .._marginals.inferred import beyond_data, count_levels, has_few_levels
from .._marginals.marginal import Marginal, count_contrasts, degree_caps, parts
from .._marginals.polynomials import FREE_DEGREE
from .._types import Bools, Floats, Ints

# A column with this many values, none repeated, is a sample of a continuum.
_MANY_LEVELS = 30
_GRID_POINTS = 128  # three for each wiggle of the highest degree
# Even a tame polynomial is taken to be a little larger between the runs. In a table of dependent
# columns, that keeps a greedy solver from pairs of terms that cancel only on the rows.
_LEAST_EXCESS = 0.2
# Products of polynomials above this could overflow single precision.
_LARGEST_VALUE = 1e10
# The share of predictions that are taken to be spread evenly over the range of an inferred input.
RANGE_SHARE = 0.3


def usable_degrees(
    marginals: Sequence[Marginal], X: Floats, z: Floats, levels: Ints, with_slope: Bools
) -> tuple[Ints, Ints]:
    """Return the caps for least squares, and the looser ones for a fit with a prior.

    Values at k levels determine k - 1 degrees, and each level with a derivative one more. A prior
    can carry more terms than that, and may where no value repeats.
    """
    finite = _degrees_in_range(marginals, z)
    finite[count_contrasts(marginals) > 0] = 1  # one term of a search stands for all contrasts
    determined = levels - 1
    for j in np.flatnonzero(with_slope.any(axis=1)):
        determined[j] += len(np.unique(X[with_slope[j], j]))
    caps = np.minimum(finite, determined)
    return caps, np.where(levels >= max(_MANY_LEVELS, len(X)), finite, caps)


def across_ranges(marginals: Sequence[Marginal], X: Floats) -> tuple[Floats | None, Ints]:
    """Follow the polynomials of each marginal that was taken from data across and past its column.

    Return their mean squares by factor, and the last degree that is below its ceiling in the range.
    """
    caps, mean_squares = degree_caps(marginals), np.ones((len(marginals), RADIX))
    uneven = [j for j, m in enumerate(marginals) if parts(m).from_data and m.name != "uniform"]
    if not (uneven := [j for j in uneven if caps[j]]):
        return None, caps
    for j in uneven:
        _, variable, polynomials, _, _ = parts(marginals[j])
        # Points evenly spaced in x, one of them past each end; points even in z; and the tails.
        steps = np.arange(-1, _GRID_POINTS - 1) / (_GRID_POINTS - 3)
        z, (tails, masses) = variable(X[:, j].min() + np.ptp(X[:, j]) * steps), beyond_data(X[:, j])
        z = np.r_[z, np.linspace(z[1], z[-2], _GRID_POINTS), variable(tails)]
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.fmin(np.abs(polynomials.values(z, caps[j])), _LARGEST_VALUE)[1:]
        ceilings = np.full((len(sizes), 1), np.inf)
        ceilings[FREE_DEGREE:, 0] = polynomials.ceilings or np.inf
        levelled = np.fmin(sizes, 1.5 * ceilings)
        even_in_x, even_in_z, in_tails = np.hsplit(levelled, [_GRID_POINTS, 2 * _GRID_POINTS])
        excess = RANGE_SHARE * np.maximum(np.square(even_in_x).mean(axis=1) - 1, _LEAST_EXCESS)
        mean_squares[j, 1 : len(sizes) + 1] += excess + np.square(in_tails) @ masses
        # Few levels may be codes, each of which deserves its own value.
        if not has_few_levels(count_levels(X[:, j]), len(X)):
            caps[j] = np.argmin(np.r_[(even_in_z <= ceilings).all(axis=1), False])
    return mean_squares.ravel(), caps


def _degrees_in_range(marginals: Sequence[Marginal], z: Floats) -> Ints:
    """Stop where data far outside their marginal would make the polynomials overflow."""
    caps, ends = degree_caps(marginals), np.column_stack([z.min(axis=1), z.max(axis=1)])
    tables = Tables(marginals, caps)
    with np.errstate(all="ignore"):
        in_range = np.abs(tables.values(ends[tables.inputs])).max(axis=1) < _LARGEST_VALUE
    inputs, degrees = tables.labels()
    np.minimum.at(caps, inputs[~in_range[1:]], np.maximum(degrees[~in_range[1:]] - 1, 1))
    return caps
