"""Plain-text tables and names."""

from collections.abc import Iterable, Sequence
from html import escape

from .._indices.index_set import RADIX, IndexSet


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
    factors = ([divmod(f, RADIX) for f in term if f] for term in terms.factors.tolist())
    return ["*".join(f"P{degree}({names[j]})" for j, degree in term) or "1" for term in factors]
