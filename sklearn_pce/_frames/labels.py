"""Hold the labels of a table's columns and rows against those of other arguments."""

import re
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._marginals.resolve import one_entry_per_input
from .._types import Floats
from .._warnings import warn
from .columns import is_frame

# What pandas and polars call the row numbers that were written into a file, and the usual names.
_UNNAMED = re.compile(r"Unnamed: \d+(\.\d+)?|")
_COUNTER = re.compile(r"(index|idx|id|(run|case|row|sample)[ _-]?(id|no|number)?)", re.IGNORECASE)
_LEAST_COUNTED = 10  # fewer whole numbers can be in order by design


def column_labels(data: Any) -> list[Any] | None:
    return list(data.columns) if is_frame(data) else None


def check_column_order(data: Any, expected: Sequence[Any] | None, what: str) -> None:
    labels = column_labels(data)
    if labels and expected and set(labels) == set(expected) and labels != list(expected):
        raise ValueError(
            f"{what} has the columns of X in another order: {labels}. Select {list(expected)}."
        )


def by_position(declared: Any, labels: Sequence[Any] | None) -> Any:
    """Turn keys that are X's own integer labels into positions, unless they could be either."""
    if not isinstance(declared, Mapping) or not labels:
        return declared
    keys = [key for key in declared if isinstance(key, Integral)]
    if not (moved := [key for key in keys if key in labels and labels.index(key) != key]):
        return declared
    if all(key in labels for key in keys) and not all(key in range(len(labels)) for key in keys):
        return {labels.index(k) if k in keys else k: entry for k, entry in declared.items()}
    raise ValueError(
        f"The key {moved[0]} of marginals is ambiguous: X has a column with that label, at "
        f"position {labels.index(moved[0])}. Name the columns with text, or give a list."
    )


def warn_of_other_row_order(X: Any, **others: Any) -> None:
    if not hasattr(X, "iloc"):
        return
    for name, other in others.items():
        differs = hasattr(other, "iloc") and not other.index.equals(X.index)
        if differs and len(other) == len(X) and set(other.index) == set(X.index):
            warn(
                f"{name} has the index of X in another order, but rows are matched by position. "
                f"To match them by label, pass {name}.loc[X.index]."
            )


def warn_of_counters(X: Floats, names: Sequence[str], declared: Any) -> None:
    """Name any undeclared column that only numbers the runs."""
    if X.shape[1] < 2:
        return
    entries = one_entry_per_input(declared, names)
    for j in np.flatnonzero(X[0] == np.round(X[0])).tolist():
        x = X[:, j]
        counts = len(x) >= _LEAST_COUNTED and x[0] in (0, 1) and (np.diff(x) == 1).all()
        is_named_so = _COUNTER.fullmatch(names[j]) and len(np.unique(np.round(x))) == len(x)
        if entries[j] is None and (counts or is_named_so or _UNNAMED.fullmatch(names[j])):
            warn(
                f"The column {names[j]!r} looks like a run counter, and is fitted as an input. "
                "Drop it (index_col=0 in read_csv), or declare its marginal if it is one."
            )


def output_names(y: Any) -> tuple[str, ...]:
    """Return the labels of a frame or the name of a series, unless they only number the outputs."""
    labels = column_labels(y) or [getattr(y, "name", None)]
    if labels in ([None], [""], list(range(len(labels)))) or len(set(map(str, labels))) < len(
        labels
    ):
        return ()
    return tuple(map(str, labels))
