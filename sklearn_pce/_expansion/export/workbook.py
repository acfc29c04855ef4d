"""A workbook whose outputs are live formulas of named input cells."""

import io

import numpy as np

from ..._marginals.marginal import quantiles
from .pieces import DEGREE
from .program import OPEN, Input, Program, clipped, levelled, number, under_ceiling
from .sheets import Sheet, cell_name, column, formula

_MOST_CELLS, _MOST_COLUMNS = 1_000_000, 16_384  # more cells take minutes to open
_SIDES = "at the inputs", "within the runs"


class _Workbook:
    """Each step has two columns: B at the inputs, and C at the nearest row that the runs cover."""

    def __init__(self, program: Program) -> None:
        import openpyxl
        from openpyxl.workbook.defined_name import DefinedName

        self.program, self.book = program, openpyxl.Workbook()
        self.book.remove(self.book.active)
        self._front = Sheet(self.book, "Surrogate", 24, 18)
        self._steps, self._terms = Sheet(self.book, "Steps", 24, 16, 16), Sheet(self.book, "Terms")
        self._tables, self._sides = Sheet(self.book, "Tables"), "B" if program.box is None else "BC"
        usage = "Change the coloured cells. The other sheets do the work."
        self._front.add_all([line] for line in [*program.preface(), usage, None])
        names, taken = program.contents.names, set[str]()
        self._front.add("input", "value", is_heading=True)
        cells = [f"Surrogate!$B${self._input_cell(j)}" for j in range(len(names))]
        for name, cell in zip(names, cells, strict=True):
            name = cell_name(name, taken)
            self.book.defined_names[name] = DefinedName(name, attr_text=cell)
        self._steps.add("step", *_SIDES, is_heading=True)
        self._one = self._steps.add("one", *[1] * len(self._sides))
        rows = [
            row for own in program.inputs for row in self._polynomials(own, cells[own.position])
        ]
        self._outputs(*self._sums([self._one, *rows]))

    def _input_cell(self, j: int) -> int:
        marginal, name = self.program.contents.marginals[j], self.program.contents.names[j]
        median = float(quantiles(marginal, np.array(0.5)))
        row = self._front.add(name, marginal.levels[int(median)] if marginal.levels else median)
        self._front.mark_as_input(row)
        return row

    def _step(self, label: str, expression: str) -> int:
        """In `expression`, @ stands for the column."""
        return self._steps.add(label, *(formula(expression.replace("@", s)) for s in self._sides))

    def _as_a_number(self, own: Input, cell: str) -> str:
        if not (levels := self.program.contents.marginals[own.position].levels):
            return f"IF(ISNUMBER({cell}),{cell},NA())"
        first, last = self._tables.add_all((level, k) for k, level in enumerate(levels, 1))
        labels, places = (f"Tables!${c}${first}:${c}${last}" for c in "AB")
        found = f"SUMPRODUCT(EXACT({labels},{cell})*{places})"
        return f"IF({found}=0,NA(),{found}-1)"

    def _piecewise(self, own: Input, x: int) -> str:
        if not (pieces := own.pieces):
            return ""
        table = np.c_[pieces.edges[:-1], pieces.edges[1:], pieces.coefficients]
        first, last = self._tables.add_all(table.tolist())
        ends = f"Tables!$A${first}", f"Tables!$B${last}"
        x = self._step("within the table", clipped(f"@{x}", *ends))
        columns = [f"Tables!${c}${first}:${c}${last}" for c in map(column, range(DEGREE + 3))]
        piece = self._step("piece", f"MATCH(@{x},{columns[0]},1)")
        low, high, value, *rest = (f"INDEX({own},@{piece})" for own in columns)
        u = self._step("place in it", f"2*(@{x}-{low})/({high}-{low})-1")
        for coefficient in rest:
            value = f"({value})*@{u}+{coefficient}"
        return value

    def _polynomials(self, own: Input, cell: str) -> list[int]:
        box, x, values = self.program.box, self._steps.next, [self._as_a_number(own, cell)]
        values += [] if box is None else [clipped(f"B{x}", *map(number, box[own.position]))]
        self._steps.add(self.program.contents.names[own.position], *map(formula, values))
        z, rows = self._step("standardised", own.z(f"@{x}", self._piecewise(own, x))), [self._one]
        for k, (a, b) in enumerate(zip(map(number, own.a), map(number, own.b), strict=True)):
            before = f"-{number(own.b[k - 1])}*@{rows[-2]}" if k else ""
            rows.append(self._step(f"degree {k + 1}", f"((@{z}-{a})*@{rows[-1]}{before})/{b}"))
        for k in np.flatnonzero(own.ceilings < OPEN).tolist():
            lowered = under_ceiling(f"@{rows[k + 1]}", number(own.ceilings[k]))
            rows[k + 1] = self._step("under its ceiling", lowered)
        return rows[1:]

    def _sums(self, rows: list[int]) -> tuple[int, int]:
        """Return the first and the last row of the finished polynomials."""
        program, found = self.program, []
        self._terms.add("term", *_SIDES, "coefficients", is_heading=True)
        for t, factors in enumerate(program.factors.tolist()):
            product = "*".join(f"Steps!@{rows[f]}" for f in factors if f) or "1"
            sides = [formula(product.replace("@", s)) if s in self._sides else None for s in "BC"]
            last = self._terms.add(t, *sides, *program.coefficients[t].tolist())
        for k in range(program.coefficients.shape[1]):
            total = f"SUMPRODUCT(Terms!@2:@{last},Terms!${column(3 + k)}2:${column(3 + k)}{last})"
            value = f"B{(row := self._step(f'polynomial {k}', total))}"
            if program.box is not None:
                low, high, half = map(number, program.reach[k])
                anchor = self._steps.add("anchor", formula(clipped(f"C{row}", low, high)))
                value = f"B{anchor}+{levelled(f'({value}-B{anchor})', half)}"
            if program.inner_bounds is not None:
                value = clipped(value, *map(number, program.inner_bounds[k]))
            found.append((f"result {k}", formula(value)))
        return self._steps.add_all(found)

    def _outputs(self, first: int, last: int) -> None:
        program, end = self.program, column(last - first + 1)
        self._front.add()
        self._front.add("output", "value", is_heading=True)
        if program.mixture is not None:  # a column would need TRANSPOSE, and so an array formula
            across = self._tables.add(1, *(formula(f"Steps!B{k}") for k in range(first, last + 1)))
        for k, name in enumerate(program.contents.outputs):
            value = f"Steps!B{first + k}"
            if program.mixture is not None:
                row = self._tables.add(*program.mixture[k].tolist())
                value = f"SUMPRODUCT(Tables!A{across}:{end}{across},Tables!A{row}:{end}{row})"
            if program.bounds is not None:
                value = clipped(value, *map(number, program.bounds[k]))
            self._front.add(name, formula(value))


def as_workbook(program: Program) -> bytes:
    size = sum(values.size for values in program.tables().values())
    if (width := program.coefficients.shape[1] + 3) > _MOST_COLUMNS or size > _MOST_CELLS:
        raise ValueError(
            f"A workbook would need {size:,} numbers in {width:,} columns, and holds at most "
            f"{_MOST_CELLS:,} in {_MOST_COLUMNS:,}. Export some outputs alone, or to .c or .py."
        )
    for name, marginal in zip(program.contents.names, program.contents.marginals, strict=True):
        texts = [str(level) for level in marginal.levels or ()]
        if len(set(texts)) < len(texts) or not all(text.isprintable() and text for text in texts):
            raise ValueError(f"Input {name!r} has levels that a cell cannot hold or tell apart.")
    try:
        book = _Workbook(program).book
    except ImportError as error:
        raise ImportError("Exporting a workbook needs openpyxl: pip install openpyxl") from error
    book.save(stream := io.BytesIO())
    return stream.getvalue()
