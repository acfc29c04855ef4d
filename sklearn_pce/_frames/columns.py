"""Read a table column by column: to encode its categories, or to say what is wrong with it."""

import datetime
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import listing, suggestion
from .._marginals.categorical import as_level
from .._marginals.distributions import Level
from .._marginals.marginal import Marginal, default_names
from .._types import Floats
from .._warnings import FILTERS

Levels = Mapping[int, tuple[Level, ...]]

_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d. ]*\d,\d+([eE][-+]?\d+)?\s*")
_TIMES = datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64
_HEADER_ROWS = 3  # units, descriptions and the like
_MISSING = {"None", "nan", "<NA>", "NaT"}


def is_frame(data: Any) -> bool:
    return hasattr(data, "columns") and hasattr(data, "dtypes")


def column_names(X: Any, n_columns: int) -> tuple[str, ...]:
    labels: list[Any] = list(X.columns) if is_frame(X) else [None]
    return tuple(labels) if all(isinstance(c, str) for c in labels) else default_names(n_columns)


def category_columns(X: Any) -> list[int]:
    """Return the positions of the columns that pandas or polars holds as categories."""
    kinds = [type(dtype).__name__ for dtype in X.dtypes] if is_frame(X) else []
    return [j for j, kind in enumerate(kinds) if kind.startswith(("Categorical", "Enum"))]


def columns_of(data: Any) -> list[np.ndarray]:
    if is_frame(data):
        if hasattr(data, "iloc"):
            return [data.iloc[:, j].to_numpy() for j in range(data.shape[1])]
        return [column.to_numpy() for column in data.iter_columns()]
    array = np.asarray(data, dtype=object if isinstance(data, list | tuple) else None)
    if array.ndim == 1 and any(np.ndim(row) for row in array):
        lengths = [np.size(row) for row in array]
        usual = max(set(lengths), key=lengths.count)
        odd = next((k for k, length in enumerate(lengths) if length != usual), 0)
        problem = f"Row {odd} has {lengths[odd]} values where most have {usual}."
        raise ValueError(f"{problem} Give every row the same number.")
    return list(array.reshape(len(array), -1).T) if array.ndim else []


def levels_in(column: np.ndarray) -> list[Level | None]:
    """Return each value as a level, or None where it is missing."""
    values = column.tolist()
    levels = {v: as_level(v) for v in set(values) if isinstance(v, str) or str(v) not in _MISSING}
    return [levels.get(value) for value in values]


def encode(X: Any, levels: Levels, names: Sequence[str], what: str = "X") -> Floats:
    """Return X as numbers, with the position among its `levels` for each categorical value."""
    columns = columns_of(X)
    if np.ndim(X) != 2 or len(columns) != len(names):
        raise ValueError(f"{what} has shape {np.shape(X)}, but must have {len(names)} features.")
    numbers = np.empty((len(columns[0]), len(columns)))
    for j, (column, name) in enumerate(zip(columns, names, strict=True)):
        if j in levels:
            numbers[:, j] = _positions(levels_in(column), levels[j], name)
        else:
            _refuse_non_numbers(column, f"Column {name!r} of {what}")
            numbers[:, j] = column
    return numbers


def decode(X: Floats, marginals: Sequence[Marginal]) -> np.ndarray:
    """Return X with levels in place of their positions; it holds objects if any level is text."""
    levels = levels_of(marginals)
    is_text = any(isinstance(level, str) for own in levels.values() for level in own)
    table = X.astype(object if is_text else float)
    for j, own in levels.items():
        table[:, j] = np.array(own, dtype=table.dtype)[X[:, j].astype(int)]
    return table


def levels_of(marginals: Sequence[Marginal]) -> Levels:
    return {j: marginal.levels for j, marginal in enumerate(marginals) if marginal.levels}


def refuse_impossible_levels(
    X: Floats, marginals: Sequence[Marginal], names: Sequence[str]
) -> None:
    """A level without probability, as from rows without weight, has no effect to predict."""
    for j, levels in levels_of(marginals).items():
        positions = np.unique(X[:, j])
        for k in positions[marginals[j].cdf(positions) == marginals[j].cdf(positions - 1)]:
            level = levels[int(k)]
            raise ValueError(f"Input {names[j]!r}: the level {level!r} has no probability.")


def _positions(values: list[Level | None], levels: tuple[Level, ...], name: str) -> list[float]:
    # An array that mixes text with numbers has turned them all into text.
    known: dict[Level | None, float] = {str(level): k for k, level in enumerate(levels)}
    known |= {level: k for k, level in enumerate(levels)} | {None: np.nan}
    try:
        return [known[value] for value in values]
    except KeyError as error:
        unseen = error.args[0]
        problem = (
            f"Input {name!r} has the unknown level {unseen!r}. Its levels are {listing(levels)}."
        )
        raise ValueError(problem + suggestion(unseen, levels)) from None


@contextmanager
def explaining(data: Any, what: str) -> Iterator[None]:
    """Replace a failure to read `data` as numbers by an error that names the column."""
    kinds = map(str, data.dtypes if is_frame(data) else [getattr(data, "dtype", "")])
    if any(kind.lower().startswith(("date", "time", "duration")) for kind in kinds):
        _diagnose(data, what)  # these would turn into numbers of some unit without a word
    try:
        with FILTERS:
            yield
    except (ValueError, TypeError):
        if not sparse.issparse(data):
            _diagnose(data, what)
        raise


def _diagnose(data: Any, what: str) -> None:
    columns = columns_of(data)
    for name, column in zip(column_names(data, len(columns)), columns, strict=False):
        is_observational = np.ndim(data) > 1 and (what == "X" or is_frame(data))
        _refuse_non_numbers(column, f"Column {name!r} of {what}" if is_observational else what)


def _refuse_non_numbers(column: np.ndarray, subject: str) -> None:
    if column.dtype.kind in "biuf":
        return
    rows = [k for k, value in enumerate(column) if not _is_number(value)]
    if not rows or (remedy := _remedy(column[rows[0]], rows, len(column))) is None:
        return
    sample = column[rows[0]]
    shown = repr(str(sample)) if isinstance(sample, str) else str(sample)
    raise ValueError(f"{subject} holds {shown} in row {rows[0]}. {remedy}") from None


def _is_number(value: Any) -> bool:
    if isinstance(value, (*_TIMES, complex, np.complexfloating)):
        return False
    try:
        float(np.nan if value is None else value)
    except (TypeError, ValueError):
        return False
    return True


def _remedy(value: Any, rows: list[int], n_rows: int) -> str | None:
    if isinstance(value, complex | np.complexfloating):
        return "Complex data not supported: give the real and imaginary parts as two columns."
    if isinstance(value, _TIMES):
        return "Turn dates and times into numbers, such as days since the first, or drop them."
    if isinstance(value, list | tuple | np.ndarray):
        return "Each cell must be one number: spread such lists over several columns."
    if not isinstance(value, str):
        return "Drop or repeat that run." if str(value) in _MISSING else None
    if _DECIMAL_COMMA.fullmatch(value):
        return "For numbers with decimal commas, read the file with decimal=','."
    if rows[-1] < _HEADER_ROWS and 2 * len(rows) < n_rows:
        return "If that row holds units or headings, skip it when reading the file (skiprows)."
    if 2 * len(rows) < n_rows:
        return f"Its other values are numbers: mend or drop the rows {listing(rows)}."
    return (
        "Text is not a number. If these are levels of an input, use astype('category') or declare "
        "its marginal as 'categorical'; otherwise drop the column."
    )


def table_like(X: Any, rows: Floats, marginals: Sequence[Marginal]) -> Any:
    """Return the rows in the form of X: a frame of its library, with its types where they fit."""
    if not is_frame(X):
        return decode(rows, marginals)
    columns = {
        label: [m.levels[int(k)] for k in x] if m.levels else x.tolist()
        for label, x, m in zip(X.columns, rows.T, marginals, strict=True)
    }
    is_pandas = hasattr(X, "iloc")
    table = type(X)(columns) if is_pandas else type(X)(columns, strict=False)
    for label, dtype in zip(X.columns, X.dtypes, strict=True):
        # A type that would change a value is no type for it, whatever the library says of that.
        with suppress(Exception), FILTERS, warnings.catch_warnings(action="ignore"):
            cast = table.astype({label: dtype}) if is_pandas else table.cast({label: dtype})
            table = cast if cast[label].to_list() == columns[label] else table
    return table
