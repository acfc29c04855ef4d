"""What every result can become: text, a data frame, and HTML for a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import product
from typing import Any

import numpy as np

from .._frames.names import default_output_names
from .._indices.index_set import IndexSet

# An HTML table is shown whole up to this number of rows.
_HTML_ROWS = 60
# A longer table shows only this number of its first rows.
_HTML_START = 12
# The labels of the rows, by the name of each axis that the rows run over.
Index = Mapping[str, Sequence[Any]]
# The values of each column, by its name.
Columns = Mapping[str, Any]


class Text(str):
    """A string that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self)}</pre>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]], n_left: int = 1) -> str:
    """Align the first `n_left` columns to the left and the others to the right."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    styles = [f"{'<' if k < n_left else '>'}{width}" for k, width in enumerate(widths)]
    return "\n".join("  ".join(map(format, line, styles)).rstrip() for line in lines)


def term_names(terms: IndexSet, names: Sequence[str]) -> list[str]:
    """Name each term, as in ``P2(x0)*P1(x3)``; the constant is ``1``."""
    return [
        "*".join(f"P{degree}({names[j]})" for j, degree in term) or "1" for term in terms.pairs()
    ]


def grid(**axes: Sequence[Any] | None) -> Index:
    """Label the rows of flattened arrays, given the labels of each axis. None skips an axis."""
    given = {name: labels for name, labels in axes.items() if labels is not None}
    return dict(zip(given, zip(*product(*given.values()), strict=True), strict=False))


def by_axes(values: Any) -> Index:
    return grid(**{f"axis {k}": range(length) for k, length in enumerate(np.shape(values))})


def output_labels(names: Sequence[str], values: Any, n_axes: int) -> Sequence[str] | None:
    """Return the outputs' names, if `values` has an axis for them before its last `n_axes`."""
    if np.ndim(values) <= n_axes:
        return None
    return names or default_output_names(len(values))


class Tabular:
    def _tabulated(self) -> tuple[Index, Columns]:
        raise NotImplementedError

    def to_frame(self: Any) -> Any:
        """Return a pandas data frame."""
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("to_frame needs pandas: pip install pandas") from error
        index, columns = self._tabulated()
        rows = None
        if index:
            rows = pd.MultiIndex.from_arrays(list(index.values()), names=list(index))
            if len(index) == 1:
                rows = rows.get_level_values(0)
        return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, rows)

    def _repr_html_(self: Any) -> str:
        index, columns = self._tabulated()
        rows = list(zip(*index.values(), *map(np.ravel, columns.values()), strict=True))
        return html_table([*index, *columns], rows)


def html_table(header: Sequence[str], rows: Sequence[Sequence[Any]], caption: str = "") -> str:
    shown = rows if len(rows) <= _HTML_ROWS else rows[:_HTML_START]
    head = _line(header, "th")
    body = "".join(map(_line, shown))
    n_hidden = len(rows) - len(shown)
    rest = f"<p>... and {n_hidden} more rows</p>" if n_hidden else ""
    title = f"<caption>{escape(caption)}</caption>" if caption else ""
    return f"<table>{title}<thead>{head}</thead><tbody>{body}</tbody></table>{rest}"


def _line(cells: Sequence[Any], tag: str = "td") -> str:
    texts = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)
    return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"
