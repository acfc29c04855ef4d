"""A curve in a few stretches, for its summary. Neighbouring columns would all say the same."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._expansion.data import Contents
from .._linalg.scaling import root_mean_squares
from .._types import Floats
from .record import FitRecord, pooled_error

# The number of stretches, each with about as many columns.
_N_STRETCHES = 8


class Stretch(NamedTuple):
    label: str
    error: float  # the relative cross-validated error of its columns together
    mean: float
    deviation: float  # the root mean square of its columns' standard deviations
    indices: Floats  # of each input, with the columns weighted by their variances


def column_labels(contents: Contents) -> list[str]:
    """Call each output by its point on a curve, or else by its name or its position."""
    if contents.grid and contents.grid.is_curve:
        return contents.grid.texts()
    return list(contents.output_names or map(str, range(contents.n_outputs)))


def stretches(record: FitRecord, indices: Floats) -> Iterator[Stretch]:
    """`indices` has a row for each column of the curve."""
    assert record.errors
    labels = column_labels(record.contents)
    sizes = record.errors.comparable
    relative = record.errors.relative
    spreads = sizes / np.where(relative > 0, relative, np.inf)
    means = record.expansion.mean
    variances = record.expansion.variance
    for columns in np.array_split(np.arange(len(labels)), _N_STRETCHES):
        first = labels[columns[0]]
        last = labels[columns[-1]]
        weights = variances[columns] / (variances[columns].sum() or 1)
        yield Stretch(
            label=f"{first} to {last}" if len(columns) > 1 else first,
            error=pooled_error(sizes[columns], spreads[columns], np.ones(1)),
            mean=float(means[columns].mean()),
            deviation=float(root_mean_squares(np.sqrt(variances[columns]))),
            indices=weights @ indices[columns],
        )
