"""How high each input's degree may go on the data at hand."""

from collections.abc import Sequence

import numpy as np

from .._basis.tables import Tables
from .._marginals.inferred import has_few_levels
from .._marginals.marginal import Marginal, count_contrasts, degree_caps, parts
from .._marginals.polynomials import FREE_DEGREE
from .._types import Bools, Floats, Ints

# A column with this many values, none repeated, is a sample of a continuum.
_MANY_LEVELS = 30
_GRID_POINTS = 128  # three for each wiggle of the highest degree
# Between a column's values, a polynomial may be this many times as large as on them.
_SWING = 10.0
# Products of polynomials above this could overflow single precision.
_LARGEST_VALUE = 1e10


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


def tame_degrees(marginals: Sequence[Marginal], z: Floats, levels: Ints) -> Ints:
    """Return the last degree at which a sample's own polynomials keep still in its gaps."""
    caps = degree_caps(marginals)
    for j, marginal in enumerate(marginals):
        # Few levels may be codes, each of which deserves its own value.
        if marginal.name == "empirical" and not has_few_levels(levels[j], z.shape[1]):
            grid = np.linspace(z[j].min(), z[j].max(), _GRID_POINTS)
            with np.errstate(over="ignore", invalid="ignore"):
                tables = (parts(marginal).polynomials.values(at, caps[j]) for at in (z[j], grid))
                on, between = (np.abs(table).max(axis=1) for table in tables)
            is_tame = (between <= _SWING * on) | (np.arange(len(on)) <= FREE_DEGREE)
            caps[j] = np.argmin(np.r_[is_tame, False]) - 1
    return caps


def _degrees_in_range(marginals: Sequence[Marginal], z: Floats) -> Ints:
    """Stop where data far outside their marginal would make the polynomials overflow."""
    caps = degree_caps(marginals)
    ends = np.column_stack([z.min(axis=1), z.max(axis=1)])
    tables = Tables(marginals, caps)
    with np.errstate(all="ignore"):
        in_range = np.abs(tables.values(ends[tables.inputs])).max(axis=1) < _LARGEST_VALUE
    inputs, degrees = tables.labels()
    np.minimum.at(caps, inputs[~in_range[1:]], np.maximum(degrees[~in_range[1:]] - 1, 1))
    return caps
