"""A workbook whose outputs are live formulas of named input cells."""

import io

import numpy as np

from ..._marginals.marginal import quantiles
from ..reach import FROM_INSIDE
from .pieces import DEGREE
from .program import OPEN, Fit, Input, Program, Summand, clipped, levelled, number, under_ceiling
from .sheets import Sheet, cell_name, column, formula

_MOST_CELLS = 1_000_000  # a larger workbook takes minutes to open
_MOST_COLUMNS = 16_384  # Excel's limit
# The points at which the steps are worked out. Each has a column, from B on.
_POINTS = "at the inputs", "within the runs", "a step inside", "two steps inside"
_FIRST_COEFFICIENT = 1 + len(_POINTS)  # the column in which the coefficients start


def _point_columns(fit: Fit) -> str:
    """Return the letters of the columns for those of the points that this fit needs."""
    if fit.box is None:
        return "B"
    return "BC" if fit.untrusted is None else "BCDE"


class _Workbook:
    def __init__(self, program: Program) -> None:
        import openpyxl
        from openpyxl.workbook.defined_name import DefinedName

        self.program = program
        self.book = openpyxl.Workbook()
        self.book.remove(self.book.active)
        self._front = Sheet(self.book, "Surrogate", 24, 18)
        self._steps = Sheet(self.book, "Steps", 24, *[16] * len(_POINTS))
        self._terms = Sheet(self.book, "Terms")
        self._tables = Sheet(self.book, "Tables")
        usage = "Change the coloured cells. The other sheets do the work."
        self._front.add_all([line] for line in [*program.preface(), usage, None])
        names = program.contents.names
        self._front.add("input", "value", is_heading=True)
        self._cells = [f"Surrogate!$B${self._input_cell(j)}" for j in range(len(names))]
        taken: set[str] = set()
        for name, cell in zip(names, self._cells, strict=True):
            name = cell_name(name, taken)
            self.book.defined_names[name] = DefinedName(name, attr_text=cell)
        self._steps.add("step", *_POINTS, is_heading=True)
        self._terms.add("term", *_POINTS, "coefficients", is_heading=True)
        self._row_of_ones = self._steps.add("one", *[1] * len(_POINTS))
        results = []
        for fit in program.fits:
            self._columns = _point_columns(fit)
            rows = [row for feature in fit.inputs for row in self._polynomials(fit, feature)]
            results += self._sums(fit, [self._row_of_ones, *rows])
        labelled = ((f"result {k}", formula(value)) for k, value in enumerate(results))
        self._outputs(self._steps.add_all(labelled)[0])

    def _input_cell(self, j: int) -> int:
        marginal = self.program.contents.marginals[j]
        name = self.program.contents.names[j]
        median = float(quantiles(marginal, np.array(0.5)))
        row = self._front.add(name, marginal.levels[int(median)] if marginal.levels else median)
        self._front.mark_as_input(row)
        return row

    def _step(self, label: str, expression: str) -> int:
        """Add a row of steps and return its number. In `expression`, @ stands for the column."""
        formulas = [formula(expression.replace("@", letter)) for letter in self._columns]
        return self._steps.add(label, *formulas)

    def _as_a_number(self, source: int | float) -> str:
        if isinstance(source, float):
            return number(source)
        cell = self._cells[source]
        levels = self.program.contents.marginals[source].levels
        if not levels:
            return f"IF(ISNUMBER({cell}),{cell},NA())"
        first, last = self._tables.add_all((level, k) for k, level in enumerate(levels, 1))
        labels = f"Tables!$A${first}:$A${last}"
        places = f"Tables!$B${first}:$B${last}"
        place = f"SUMPRODUCT(EXACT({labels},{cell})*{places})"
        return f"IF({place}=0,NA(),{place}-1)"

    def _piecewise(self, feature: Input, x: int) -> str:
        """Return an expression for the pieces at the value in row `x`, by Horner's rule."""
        pieces = feature.pieces
        if not pieces:
            return ""
        table = np.c_[pieces.edges[:-1], pieces.edges[1:], pieces.coefficients]
        first, last = self._tables.add_all(table.tolist())
        ends = f"Tables!$A${first}", f"Tables!$B${last}"
        x = self._step("within the table", clipped(f"@{x}", *ends))
        columns = [f"Tables!${c}${first}:${c}${last}" for c in map(column, range(DEGREE + 3))]
        piece = self._step("piece", f"MATCH(@{x},{columns[0]},1)")
        low, high, value, *rest = (f"INDEX({cells},@{piece})" for cells in columns)
        u = self._step("place in it", f"2*(@{x}-{low})/({high}-{low})-1")
        for coefficient in rest:
            value = f"({value})*@{u}+{coefficient}"
        return value

    def _polynomials(self, fit: Fit, feature: Input) -> list[int]:
        """Add the steps for one input, and return the rows of its polynomials from degree 1 on."""
        x = self._steps.next
        values = [self._as_a_number(fit.sources[feature.position])]
        if fit.box is not None:
            low, high = fit.box[feature.position]
            longest = number((high - low) / 2)
            way = clipped(f"B{x}-C{x}", f"-{longest}", longest)
            values.append(clipped(f"B{x}", number(low), number(high)))
            values += [f"C{x}-{k}*{way}" for k in range(1, len(self._columns) - 1)]
        self._steps.add(fit.names[feature.position], *map(formula, values))
        z = self._step("standardised", feature.z(f"@{x}", self._piecewise(feature, x)))
        rows = [self._row_of_ones]
        for k, (a, b) in enumerate(
            zip(map(number, feature.a), map(number, feature.b), strict=True)
        ):
            before = f"-{number(feature.b[k - 1])}*@{rows[-2]}" if k else ""
            rows.append(self._step(f"degree {k + 1}", f"((@{z}-{a})*@{rows[-1]}{before})/{b}"))
        for k in np.flatnonzero(feature.ceilings < OPEN).tolist():
            lowered = under_ceiling(f"@{rows[k + 1]}", number(feature.ceilings[k]))
            rows[k + 1] = self._step("under its ceiling", lowered)
        return rows[1:]

    def _sums(self, fit: Fit, rows: list[int]) -> list[str]:
        """Return an expression for each finished polynomial."""
        first = self._terms.next
        table = fit.coefficients
        if fit.untrusted is not None:
            table = np.c_[table, fit.untrusted]
        for term, factors in enumerate(fit.factors.tolist()):
            product = "*".join(f"Steps!@{rows[factor]}" for factor in factors if factor) or "1"
            products = [
                formula(product.replace("@", letter)) if letter in self._columns else None
                for letter in "BCDE"
            ]
            last = self._terms.add(term, *products, *table[term].tolist())

        def total(label: str, k: int) -> int:
            coef = f"${column(_FIRST_COEFFICIENT + k)}"
            ranges = f"Terms!@{first}:@{last},Terms!{coef}{first}:{coef}{last}"
            return self._step(label, f"SUMPRODUCT({ranges})")

        expressions = []
        for k in range(fit.n_polynomials):
            row = total(f"polynomial {k}", k)
            value = f"B{row}"
            nearest = f"C{row}"
            if fit.untrusted is not None:
                row = total("its terms of high degree", fit.n_polynomials + k)
                pairs = zip(FROM_INSIDE, "CDE", strict=True)
                value += "".join(f"+{number(weight)}*{letter}{row}" for weight, letter in pairs)
                nearest += f"+C{row}"
            if fit.box is not None:
                low, high, half = map(number, fit.reach[k])
                anchor = self._steps.add("anchor", formula(clipped(nearest, low, high)))
                value = f"B{anchor}+{levelled(f'({value}-B{anchor})', half)}"
            expressions.append(value)
        return expressions

    def _outputs(self, first: int) -> None:
        """Add the outputs, from the finished polynomials in the steps from row `first` on."""
        program = self.program
        self._front.add()
        self._front.add("output", "value", is_heading=True)
        # Each summand gets its polynomials in a row, as a column would need an array formula.
        across = []
        for summand in program.summands:
            cells = [formula(f"Steps!B{first + k}") for k in range(summand.start, summand.stop)]
            across.append(self._tables.add(1, *cells))
        for k, name in enumerate(program.contents.outputs):
            pairs = zip(program.summands, across, strict=True)
            summands = [self._summand(summand, row, k) for summand, row in pairs]
            value = "+".join(summands) or f"Steps!B{first + k}"
            if program.bounds is not None:
                value = clipped(value, *map(number, program.bounds[k]))
            self._front.add(name, formula(value))

    def _summand(self, summand: Summand, across: int, output: int) -> str:
        end = column(summand.stop - summand.start)
        row = self._tables.add(*summand.table[output].tolist())
        value = f"SUMPRODUCT(Tables!A{across}:{end}{across},Tables!A{row}:{end}{row})"
        if summand.bounds is None:
            return value
        return clipped(value, *map(number, summand.bounds[output]))


def as_workbook(program: Program) -> bytes:
    size = sum(values.size for values in program.tables().values())
    widths = (fit.n_polynomials * (1 if fit.untrusted is None else 2) for fit in program.fits)
    width = _FIRST_COEFFICIENT + max(len(program.contents.polynomials), *widths)
    if width > _MOST_COLUMNS or size > _MOST_CELLS:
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
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
