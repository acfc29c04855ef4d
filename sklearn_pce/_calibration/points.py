"""Read a curve that was measured at its own points, which label its values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._expansion.data import Contents
from .._frames.arrays import as_floats
from .._frames.columns import columns_of, is_frame
from .._frames.grid import are_whole, numbers_in
from .._frames.names import labels_of
from .._types import Floats
from .._warnings import warn


def points_of(observed: Any, contents: Contents) -> Floats | None:
    """Return the points that label the measurements, or None if the labels mean the outputs."""
    grid = contents.grid
    labels = labels_of(observed) or []
    points = numbers_in(labels)
    if points is None or not (grid and grid.is_curve) or contents.n_outputs == 1:
        return None
    knots = grid.points
    is_within = bool(((knots.min() <= points) & (points <= knots.max())).all())
    is_from_labels = grid.is_spelled_by(contents.output_names)
    texts = set(map(str, labels))
    if len(texts) == len(labels) and texts <= set(contents.output_names):
        if is_within and not is_from_labels and len(labels) < contents.n_outputs:
            raise ValueError(
                "The labels of observed could be names of outputs or points of the grid, which "
                "differ. Fit y without its labels, or give a value for every output."
            )
        return None
    if not are_whole(labels):
        return points
    if np.array_equal(points, np.arange(len(points))):  # a default index only counts
        return None
    # Whole numbers picked columns by position before labels gave a grid, and they still do.
    are_positions = bool(((points >= 0) & (points < contents.n_outputs)).all())
    if is_from_labels and are_positions and len(texts) == len(labels):
        if is_within:
            warn(
                "The labels of observed are whole numbers, and are taken as positions of columns. "
                "If they are points of the grid, give them as floats."
            )
        return None
    return points


def unlabelled(given: Any, points: Floats, what: str) -> Any:
    """Return values that are labelled by the points as an array, with those along its last axis.

    Anything without such labels is returned as it is.
    """
    labels = numbers_in(labels_of(given))
    if labels is None:
        return given
    if isinstance(given, Mapping):
        columns = [as_floats(values, what) for values in given.values()]
        if len({column.shape for column in columns} - {()}) > 1:
            raise ValueError(f"{what} needs as many values at each point; NaN marks a gap.")
        array = np.stack(np.broadcast_arrays(*columns), axis=-1)
    elif is_frame(given):
        array = np.column_stack([as_floats(column, what) for column in columns_of(given)])
    else:
        array = as_floats(given, what)
    if np.array_equal(labels, points) or np.array_equal(labels, np.arange(len(points))):
        return array
    if not np.array_equal(np.sort(labels), np.sort(points)):
        raise ValueError(f"{what} is labelled by other points than observed.")
    order = np.argsort(labels, kind="stable")[np.argsort(np.argsort(points, kind="stable"))]
    is_covariance = is_frame(given) and list(getattr(given, "index", ())) == list(given.columns)
    return array[np.ix_(order, order)] if is_covariance else array[..., order]
