"""How high each input's degree may go on the data at hand."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr

from .._basis.tables import Tables
from .._marginals.inferred import count_levels
from .._marginals.marginal import Marginal, degree_caps
from .._types import Floats, Ints
from .task import Design, Slopes

_MANY_LEVELS = 30
_LARGEST_VALUE = 1e10
_LEAST_PIVOT = 1e-4


def usable_degrees(
    marginals: Sequence[Marginal], X: Floats, z: Floats, slopes: list[Slopes | None]
) -> tuple[Ints, Ints]:
    """Return the caps for least squares, and the looser ones for a fit with a prior.

    Values at k levels determine k - 1 degrees, and each level with a derivative one more. A prior
    can carry more terms than that, and may where no value repeats.
    """
    finite = _degrees_in_range(marginals, z)
    levels = np.array([count_levels(column) for column in X.T])
    determined = levels - 1
    if None not in slopes:
        known = np.all([one.weights > 0 for one in slopes if one], axis=0)
        determined += [len(np.unique(x[rows])) for x, rows in zip(X.T, known, strict=True)]
    caps = np.minimum(finite, determined)
    return caps, np.where(levels >= max(_MANY_LEVELS, len(X)), finite, caps)


def distinguishable_degrees(design: Design) -> Ints:
    """Return, per input, the last degree that adds something new on the rows to the lower ones."""
    degrees = design.caps.copy()
    for position in np.flatnonzero(degrees).tolist():
        z = design.z[position, None, :5000]
        values = Tables([design.marginals[position]], degrees[[position]]).values(z)
        pivots = np.abs(qr(values.T, mode="raw")[1].diagonal()) / np.sqrt(z.size)
        degrees[position] = max(1, int(np.argmax(np.r_[pivots, 0] < _LEAST_PIVOT)) - 1)
    return degrees


def _degrees_in_range(marginals: Sequence[Marginal], z: Floats) -> Ints:
    """Stop where data far outside their marginal would make the polynomials overflow."""
    caps, ends = degree_caps(marginals), np.column_stack([z.min(axis=1), z.max(axis=1)])
    tables = Tables(marginals, caps)
    with np.errstate(all="ignore"):
        in_range = np.abs(tables.values(ends[tables.inputs])).max(axis=1) < _LARGEST_VALUE
    inputs, degrees = tables.labels()
    np.minimum.at(caps, inputs[~in_range[1:]], np.maximum(degrees[~in_range[1:]] - 1, 1))
    return caps
