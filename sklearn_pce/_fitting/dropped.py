"""Give a field's error model the patterns that its components leave out."""

from dataclasses import replace

import numpy as np

from .._expansion.data import Contents
from .._expansion.loadings import Loadings
from .._linalg.components import PrincipalComponents
from .._linalg.scaling import norms, root_mean_squares
from .._types import Floats

# Each pattern lengthens a saved field by a number for each column.
_MOST_PATTERNS = 12
# The patterns that are left over may hold this share of the squared error.
_LEFT_OVER = 0.002
# A field with an error below this, in its `units`, is exact.
_ROUND_OFF = 1e-10


def with_dropped_patterns(contents: Contents, remainder: Floats, units: Floats) -> Contents:
    """`remainder` is what the components cannot show of the residuals of the kept runs.

    It is smooth along the field, so it does not average out as noise would. Its leading patterns
    therefore become further polynomials, which are zero but have an error. The rest is `lost`.
    """
    held_out = contents.held_out
    loadings = contents.loadings
    assert held_out
    assert loadings
    assert contents.extent
    weights = np.full(len(remainder), 1 / len(remainder))
    patterns = PrincipalComponents.of(remainder, weights, units)
    patterns = replace(patterns, mean=np.zeros(len(units)))  # a bias is an error too
    error = np.hypot(norms(root_mean_squares(held_out.residuals), 0), norms(patterns.sizes, 0))
    count = int(np.count_nonzero(np.cumsum(patterns.sizes[::-1] ** 2) > _LEFT_OVER * error**2))
    patterns = patterns.leading(min(count, _MOST_PATTERNS) if error > _ROUND_OFF else 0)
    scores = patterns.scores(remainder)
    count = scores.shape[1]
    table = np.hstack([loadings.matrix, patterns.loadings]).reshape(*contents.shape, -1)
    lost = root_mean_squares(remainder - patterns.rows(scores))
    extent = contents.extent
    optimism = held_out.optimism
    return replace(
        contents,
        coefficients=np.pad(contents.polynomials, ((0, count), (0, 0))),
        loadings=Loadings(table, loadings.offsets, lost),
        extent=replace(
            extent,
            outputs=extent.outputs + ((0.0, 0.0, 1.0),) * count,
            degrees=extent.degrees + (None,) * count,
        ),
        held_out=replace(
            held_out,
            observed=np.hstack([held_out.observed, scores]),
            predicted=np.pad(held_out.predicted, ((0, 0), (0, count))),
            scatter=None if held_out.scatter is None else np.pad(held_out.scatter, (0, count)),
            optimism=None if optimism is None else np.r_[optimism, np.ones(count)],
            are_components=True,
        ),
    )
