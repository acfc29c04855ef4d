"""Write cells, so that only our own formulas are ever taken for formulas."""

import re
import string
from collections.abc import Iterable
from typing import Any

_MOST_FORMULA = 8192  # Excel's limit on the characters of a formula
_MOST_TEXT = 32_767  # Excel's limit on the characters in a cell
_FUNCTIONS = {"fmin": "MIN", "fmax": "MAX", "log": "LN"}
_LIKE_A_CELL = re.compile(r"[A-Za-z]{1,3}\d+|[RrCc]\d*([Cc]\d*)?|(?i:true|false)")


class Formula(str):
    """Marks a formula. Any other string is written as text, whatever it starts with."""


def formula(expression: str) -> Formula:
    text = re.sub(
        r"\b[a-z]+(?=\()", lambda name: _FUNCTIONS.get(name[0], name[0].upper()), expression
    )
    text = text.replace(" ", "")
    if len(text) >= _MOST_FORMULA:
        raise ValueError("A formula would be too long for a workbook. Export to .c or .py instead.")
    return Formula(f"={text}")


def column(position: int) -> str:
    """Return the letters of a column, where position 0 is A."""
    prefix = column(position // 26 - 1) if position >= 26 else ""
    return prefix + string.ascii_uppercase[position % 26]


def cell_name(name: str, taken: set[str]) -> str:
    """Return the nearest name that a workbook allows and that is not `taken`, and add it there."""
    # The letters of any alphabet are allowed.
    plain = "".join(c if c.isalpha() or c in string.digits else "_" for c in name)[:200]
    if not plain or plain[0].isdigit() or _LIKE_A_CELL.fullmatch(plain):
        plain = f"_{plain}"
    while plain.lower() in taken:
        plain += "_"
    taken.add(plain.lower())
    return plain


class Sheet:
    """Rows are numbered from one, as in formulas."""

    def __init__(self, book: Any, title: str, *widths: float) -> None:
        self._sheet = book.create_sheet(title)
        self.next = 1
        for position, width in enumerate(widths):
            self._sheet.column_dimensions[column(position)].width = width

    def add(self, *values: Any, is_heading: bool = False) -> int:
        for position, value in enumerate(values, 1):
            cell = self._sheet.cell(self.next, position)
            if is_heading:
                cell.style = "Headline 3"
            if isinstance(value, str) and not isinstance(value, Formula):
                text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in value)
                cell.value = text[:_MOST_TEXT]
                cell.data_type = "s"
                cell.quotePrefix = True
            else:
                cell.value = str(value) if isinstance(value, Formula) else value
        self.next += 1
        return self.next - 1

    def add_all(self, rows: Iterable[Any]) -> tuple[int, int]:
        """Return the first row's number and the last's."""
        numbers = [self.add(*row) for row in rows]
        return numbers[0], numbers[-1]

    def mark_as_input(self, row: int) -> None:
        self._sheet.cell(row, 2).style = "Input"
