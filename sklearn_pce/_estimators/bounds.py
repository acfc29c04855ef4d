"""Read the `output_bounds` argument, and check that the runs lie within it."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._checks import listing
from .._expansion.bounds import Bounds
from .._expansion.notes import of_output
from .._frames.names import Names
from .._types import Floats


def declared_bounds(declared: Any, names: Sequence[str], Y: Floats, weights: Floats) -> Bounds:
    """Return the bounds of each output, or raise if a run of positive weight is outside them."""
    ends = np.tile([[-np.inf], [np.inf]], Y.shape[1])
    if isinstance(declared, Mapping):
        outputs = Names.of_outputs(names, Y.shape[1])
        for position, pair in outputs.entries(declared, "output_bounds").items():
            ends[:, position] = _ends(pair)
    elif declared is not None:
        ends[:] = _ends(declared)[:, None]
    bounds = Bounds(low=ends[0], high=ends[1])
    if bounds:
        _check_within(bounds, names, Y, weights)
    return bounds


def _check_within(bounds: Bounds, names: Sequence[str], Y: Floats, weights: Floats) -> None:
    rows = np.flatnonzero(weights)
    is_outside = np.abs(bounds.sides(Y[rows])) > 1
    if is_outside.any():
        k = int(np.argmax(is_outside.any(axis=0)))  # the first output with such a run
        outside = rows[is_outside[:, k]].tolist()
        raise ValueError(
            f"The runs{of_output(names, k, Y.shape[1])} lie outside output_bounds, "
            f"[{bounds.low[k]:g}, {bounds.high[k]:g}], in row {listing(outside)}, counted from 0; "
            f"the first is {Y[outside[0], k]:.10g}. Drop those runs, or widen the bounds."
        )


def _ends(pair: Any) -> Floats:
    """Return a declared pair as (low, high), with an infinite bound in place of None."""
    is_pair = isinstance(pair, list | tuple | np.ndarray) and np.iterable(pair) and len(pair) == 2
    if not is_pair or not all(isinstance(end, Real | None) for end in pair):
        wanted = "a pair (low, high) of numbers or None, or a dict of such pairs by output name"
        raise ValueError(f"output_bounds must be {wanted}; got {pair!r}.")
    low = -np.inf if pair[0] is None else pair[0]
    high = np.inf if pair[1] is None else pair[1]
    if not low < high:
        raise ValueError(f"output_bounds needs a lower bound below the upper one, got {pair!r}.")
    return np.array([low, high], dtype=float)
