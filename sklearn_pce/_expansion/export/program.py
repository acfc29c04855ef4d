"""What the exported forms share: the steps of a prediction, and the words that open each file.

Expressions use fmin, fmax, cos, log, atan and tanh, which every form has or can rename.
"""

import json
from dataclasses import dataclass

import numpy as np

from ..._marginals import variables
from ..._marginals.marginal import blaming, parts
from ..._marginals.polynomials import FREE_DEGREE
from ..._types import Floats
from ..bounds import Bounds
from ..data import Contents
from .pieces import Pieces

_MOST_LISTED, _ACROSS = 50, 4  # outputs in the preface; numbers on a line
OPEN = 1e300  # in place of infinity, which a workbook lacks


def number(value: float) -> str:
    return f"({float(value)!r})" if value < 0 else repr(abs(float(value)))


def quoted(text: object) -> str:
    """Return plain ASCII in quotes, with nothing that could end a comment or splice two lines."""
    return json.dumps(str(text)).replace("??", r"\u003f\u003f").replace("*/", r"*\/")


def listed(values: Floats, brackets: str) -> str:
    """Write the entries of an array for C or Python, with `brackets` round each row of a matrix."""
    (opening, closing), lines = list(brackets if values.ndim > 1 else "  "), []
    for row in np.atleast_2d(values).tolist():
        some = [", ".join(map(repr, row[k : k + _ACROSS])) for k in range(0, len(row), _ACROSS)]
        lines.append(f"    {opening}" + ",\n     ".join(some) + closing.strip())
    return ",\n".join(lines)


def clipped(value: str, low: str, high: str) -> str:
    return f"fmin(fmax({value}, {low}), {high})"


def levelled(step: str, half: str) -> str:
    kept = clipped(step, f"-{half}", half)
    return f"{kept} + {half} * tanh(({step} - {kept}) / {half})"


def under_ceiling(value: str, ceiling: str) -> str:
    kept = clipped(value, f"-{ceiling}", ceiling)
    return f"{kept} + {ceiling} / 2 * tanh(2 * ({value} - {kept}) / {ceiling})"


@dataclass(frozen=True, eq=False)
class Input:
    """One input that the terms use. Its polynomials of degree 1 and up start at row `first`."""

    position: int
    variable: variables.Variable
    pieces: Pieces | None
    first: int
    a: Floats
    b: Floats
    ceilings: Floats  # of each degree; OPEN for none

    def z(self, x: str, piecewise: str) -> str:
        """Return the standardised variable, given expressions for x and for the pieces at x."""
        v = self.variable
        if isinstance(v, variables.LevelVariable):
            x = f"-cos({np.pi!r} * ({x} + 0.5) / {float(v.n_levels)!r})"
        elif isinstance(v, variables.LogVariable):
            x = x if v.floor is None else f"fmax({x}, {number(v.floor)})"
            x = f"log({x} - {number(v.shift)})"
        elif isinstance(v, variables.BentVariable):
            sign, gap = number(np.sign(v.edge - v.pole)), number(abs(v.edge - v.pole))
            along = f"{sign} * ({x} - {number(v.edge)})"
            past = f"fmax(-{along}, 0.0)"
            x = f"{sign} * (log({gap} + fmax({along}, 0.0)) - {past} / ({gap} + {past}))"
        elif isinstance(v, variables.RankVariable):
            steps = zip(map(number, v.centres), map(number, v.widths), strict=True)
            x = " + ".join(f"atan(({x} - {centre}) / {width})" for centre, width in steps)
        return piecewise if self.pieces else f"({x} - {number(v.loc)}) / {number(v.scale)}"

    @property
    def has_ceilings(self) -> bool:
        return bool((self.ceilings < OPEN).any())


def _ends(bounds: Bounds | None) -> Floats | None:
    return np.transpose([bounds.low, bounds.high]).clip(-OPEN, OPEN) if bounds else None


class Program:
    """Row 0 of the table of polynomials is one, and each term multiplies the rows in `factors`."""

    def __init__(self, contents: Contents) -> None:
        self.contents, self.inputs, self.n_rows = contents, list[Input](), 1
        terms, firsts = contents.terms, np.zeros(len(contents.names), dtype=int)
        for j, degree in enumerate(terms.max_degrees().tolist()):
            if degree:
                firsts[j] = self.n_rows
                self.inputs.append(self._input(j, degree))
                self.n_rows += degree
        self.factors = (firsts[terms.inputs] + terms.degrees - 1) * (terms.factors > 0)
        self.coefficients, mixture = contents.polynomials.T, contents.mixture
        # For each input its box; for each polynomial the ends of its anchor, and half its reach.
        self.box: Floats | None = None
        if contents.reach and contents.extent:
            self.box = contents.reach.box.T
            self.reach = np.array(contents.extent.outputs) * [1, 1, 0.5]
            if not contents.extent.is_table:
                self.reach[:, :2] = -OPEN, OPEN
        # For each output its offset, then its loadings.
        self.mixture = np.c_[mixture.offsets, mixture.matrix] if mixture else None
        self.inner_bounds = _ends(mixture.bounds if mixture else None)
        self.bounds = _ends(contents.bounds)

    def _input(self, j: int, degree: int) -> Input:
        _, variable, polynomials, _, _ = parts(self.contents.marginals[j])
        pieces = None
        if isinstance(variable, variables.CdfVariable | variables.ScoreVariable):
            with blaming(self.contents.names[j]):
                pieces = Pieces.of(variable)
        ceilings = np.r_[[OPEN] * FREE_DEGREE, polynomials.ceilings, [OPEN] * degree][:degree]
        return Input(j, variable, pieces, self.n_rows, *polynomials.recurrence(degree), ceilings)

    def tables(self) -> dict[str, Floats]:
        found = {"FACTORS": self.factors, "COEFFICIENTS": self.coefficients, "BOX": self.box}
        found |= {"REACH": None if self.box is None else self.reach, "MIXTURE": self.mixture}
        found |= {"INNER_BOUNDS": self.inner_bounds, "BOUNDS": self.bounds}
        for own in self.inputs:
            each = {"A": own.a, "B": own.b, "CEILINGS": own.ceilings if own.has_ceilings else None}
            if own.pieces:
                each |= {"EDGES": own.pieces.edges, "PIECES": own.pieces.coefficients}
            found |= {f"{name}{own.position}": values for name, values in each.items()}
        return {name: values for name, values in found.items() if values is not None}

    def preface(self, levels_by_position: bool = False) -> list[str]:
        contents, errors = self.contents, self.contents.errors()
        lines = ["A polynomial chaos surrogate, exported by sklearn_pce.", ""]
        lines.append("Inputs, in this order:")
        for j, (name, marginal) in enumerate(zip(contents.names, contents.marginals, strict=True)):
            if levels := marginal.levels:
                each = (f"{k} for " * levels_by_position + quoted(v) for k, v in enumerate(levels))
                lines.append(f"  {j}: {quoted(name)}, one of {', '.join(each)}")
            else:
                low, high = contents.extent.inputs[j] if contents.extent else marginal.support()
                source = "the runs cover" if contents.extent else "its law covers"
                lines.append(f"  {j}: {quoted(name)}; {source} {low:.6g} to {high:.6g}")
        lines.append("Outputs, in this order:")
        for k, name in enumerate(contents.outputs[:_MOST_LISTED]):
            error = "is not known" if errors is None else f"is {errors[k]:.3g}"
            lines.append(f"  {k}: {quoted(name)}; its held-out root mean square error {error}")
        if (rest := contents.n_outputs - _MOST_LISTED) > 0:
            worst = "" if errors is None else f"; the largest error of all is {errors.max():.3g}"
            lines.append(f"  and {rest} more{worst}")
        return [*lines, "", "Beyond the ranges of the inputs, a prediction is a guess."]
