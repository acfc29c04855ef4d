"""Hold the labels of a table's columns and rows against those of other arguments."""

import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._marginals.resolve import one_entry_per_input
from .._notes import FIT, Note
from .._types import Floats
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
        problem = f"{what} has the columns of X in another order: {labels}."
        raise ValueError(f"{problem} Select {list(expected)}.")


def _positions(keys: Sequence[Any], labels: Sequence[Any], what: str) -> dict[Any, int]:
    """Return the positions of keys that are X's own integer labels, unless they could be either."""
    keys = [key for key in keys if isinstance(key, Integral)]
    if not (moved := [key for key in keys if key in labels and labels.index(key) != key]):
        return {}
    if all(key in labels for key in keys) and not all(key in range(len(labels)) for key in keys):
        return {key: labels.index(key) for key in keys}
    raise ValueError(
        f"The key {moved[0]} of {what} is ambiguous: X has a column with that label, at position "
        f"{labels.index(moved[0])}. Name the columns with text, or give a list or matrix."
    )


def by_position(declared: Any, labels: Sequence[Any] | None) -> Any:
    if not isinstance(declared, Mapping) or not labels:
        return declared
    positions = _positions(list(declared), labels, "marginals")
    return {positions.get(key, key): entry for key, entry in declared.items()}


def pairs_by_position(correlation: Any, labels: Sequence[Any] | None) -> Any:
    own = column_labels(correlation)
    if labels and own and set(own) <= set(labels) and not isinstance(own[0], str):
        names = {label: f"x{labels.index(label)}" for label in own}
        return correlation.rename(index=names, columns=names)
    is_pairs = isinstance(correlation, Mapping) and all(type(key) is tuple for key in correlation)
    if not (labels and is_pairs):
        return correlation
    positions = _positions([key for pair in correlation for key in pair], labels, "correlation")
    return {tuple(positions.get(k, k) for k in pair): r for pair, r in correlation.items()}


def notes_on_row_order(X: Any, **others: Any) -> Iterator[Note]:
    if not hasattr(X, "iloc"):
        return
    for name, other in others.items():
        differs = hasattr(other, "iloc") and not other.index.equals(X.index)
        if differs and len(other) == len(X) and set(other.index) == set(X.index):
            text = f"{name} has the index of X in another order, but rows are matched by position."
            yield Note(f"{text} To match them by label, pass {name}.loc[X.index].", (FIT,))


def notes_on_counters(X: Floats, names: Sequence[str], declared: Any) -> Iterator[Note]:
    """Name any undeclared column that only numbers the runs."""
    if X.shape[1] < 2:
        return
    entries = one_entry_per_input(declared, names)
    for j in np.flatnonzero(X[0] == np.round(X[0])).tolist():
        x = X[:, j]
        counts = len(x) >= _LEAST_COUNTED and x[0] in (0, 1) and (np.diff(x) == 1).all()
        is_named_so = _COUNTER.fullmatch(names[j]) and len(np.unique(np.round(x))) == len(x)
        if entries[j] is None and (counts or is_named_so or _UNNAMED.fullmatch(names[j])):
            text = f"The column {names[j]!r} looks like a run counter, and is fitted as an input."
            remedy = "Drop it (index_col=0 in read_csv), or declare its marginal if it is one."
            yield Note(f"{text} {remedy}", (FIT,))


def output_names(y: Any) -> tuple[str, ...]:
    """Return the labels of a frame or the name of a series, unless they only number the outputs."""
    labels = column_labels(y) or [getattr(y, "name", None)]
    is_repeated = len(set(map(str, labels))) < len(labels)
    if is_repeated or labels in ([None], [""], list(range(len(labels)))):
        return ()
    return tuple(map(str, labels))
