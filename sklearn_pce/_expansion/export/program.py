"""What the exported forms share: the steps of a prediction, and the words that open each file.

Expressions use fmin, fmax, cos, log, atan and tanh, which every form has or can rename.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._marginals import variables
from ..._marginals.marginal import blaming, parts
from ..._marginals.polynomials import FREE_DEGREE
from ..._types import Floats
from ..bounds import Bounds
from ..data import Contents
from ..loadings import Loadings
from ..origin import Origin
from .pieces import Pieces

# outputs in the preface; numbers on a line
_MOST_LISTED = 50
_ACROSS = 4
OPEN = 1e300  # in place of infinity, which a workbook lacks


def number(value: float) -> str:
    return f"({float(value)!r})" if value < 0 else repr(abs(float(value)))


def quoted(text: object) -> str:
    """Return plain ASCII in quotes, with nothing that could end a comment or splice two lines."""
    return json.dumps(str(text)).replace("??", r"\u003f\u003f").replace("*/", r"*\/")


def listed(values: Floats, brackets: str) -> str:
    """Write the entries of an array for C or Python, with `brackets` round each row of a matrix."""
    opening, closing = list(brackets if values.ndim > 1 else "  ")
    lines = []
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
    tag: str  # ends the names of its tables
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
            sign = number(np.sign(v.edge - v.pole))
            gap = number(abs(v.edge - v.pole))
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


class Fit:
    """The polynomials of one origin, with its rule beyond the runs.

    Row 0 of the table of one-dimensional polynomials is one, and each term multiplies the rows in
    `factors`. Coefficients have a row for each term, and a column for each polynomial.
    """

    def __init__(self, origin: Origin, names: Sequence[str], tag: str) -> None:
        self.tag = tag  # ends the names of its tables and functions
        self.names = origin.names
        self.marginals = origin.marginals
        self.n_given = len(names)
        # For each of its inputs, the position among the `names` or else the value that is held.
        held = {name: float(value) for name, value in origin.held}
        self.sources = [held[name] if name in held else names.index(name) for name in origin.names]
        self.inputs: list[Input] = []
        self.n_rows = 1
        terms = origin.terms
        firsts = np.zeros(len(origin.names), dtype=int)
        for j, degree in enumerate(terms.max_degrees().tolist()):
            if degree:
                firsts[j] = self.n_rows
                self.inputs.append(self._input(j, degree))
                self.n_rows += degree
        self.factors = (firsts[terms.inputs] + terms.degrees - 1) * (terms.factors > 0)
        self.coefficients = origin.coefficients.T
        self.untrusted: Floats | None = None
        # For each input its box; for each polynomial the ends of its anchor, and half its reach.
        self.box: Floats | None = None
        if reach := origin.reach:
            self.box = reach.region.box.T
            self.reach = np.transpose([*reach.anchor_limits, reach.reach / 2]).clip(-OPEN, OPEN)
            if not reach.is_trusted.all():
                self.untrusted = self.coefficients * ~reach.is_trusted.T
                self.coefficients = self.coefficients * reach.is_trusted.T

    @property
    def n_polynomials(self) -> int:
        return self.coefficients.shape[1]

    def _input(self, j: int, degree: int) -> Input:
        _, variable, polynomials, _, _ = parts(self.marginals[j])
        pieces = None
        if isinstance(variable, variables.CdfVariable | variables.ScoreVariable):
            with blaming(self.names[j]):
                pieces = Pieces.of(variable)
        ceilings = np.r_[[OPEN] * FREE_DEGREE, polynomials.ceilings, [OPEN] * degree][:degree]
        a, b = polynomials.recurrence(degree)
        return Input(j, f"{j}{self.tag}", variable, pieces, self.n_rows, a, b, ceilings)

    def tables(self) -> dict[str, Floats | None]:
        own = {"FACTORS": self.factors, "COEFFICIENTS": self.coefficients, "HIGH": self.untrusted}
        own |= {"BOX": self.box, "REACH": None if self.box is None else self.reach}
        found = {f"{name}{self.tag}": values for name, values in own.items()}
        for one in self.inputs:
            each = {"A": one.a, "B": one.b, "CEILINGS": one.ceilings if one.has_ceilings else None}
            if one.pieces:
                each |= {"EDGES": one.pieces.edges, "PIECES": one.pieces.coefficients}
            found |= {f"{name}{one.tag}": values for name, values in each.items()}
        return found


@dataclass(frozen=True, eq=False)
class Summand:
    """What the polynomials from `start` up to `stop` add to each output."""

    tag: str
    start: int
    stop: int
    table: Floats  # for each output its offset, then its loadings
    bounds: Floats | None


def _summands(loadings: Loadings) -> list[Summand]:
    matrix, offsets = loadings.unclipped_part()
    found = [Summand("", 0, matrix.shape[1], np.c_[offsets, matrix], None)]
    for k, one in enumerate(loadings.clipped, 1):
        table = np.c_[one.offsets, loadings.matrix[:, one.columns]]
        found.append(Summand(f"_{k}", one.start, one.stop, table, _ends(one.bounds)))
    return found


class Program:
    """An output is a polynomial of the `fits`, or else the sum of its `summands`, then clipped."""

    def __init__(self, contents: Contents) -> None:
        self.contents = contents
        self.fits = [
            Fit(origin, contents.names, f"_{k}" if k else "")
            for k, origin in enumerate(contents.all_origins)
        ]
        self.summands = _summands(contents.loadings) if contents.loadings else []
        self.bounds = _ends(contents.bounds)

    def tables(self) -> dict[str, Floats]:
        found: dict[str, Floats | None] = {}
        for fit in self.fits:
            found |= fit.tables()
        for summand in self.summands:
            found[f"MIXTURE{summand.tag}"] = summand.table
            found[f"BOUNDS{summand.tag}"] = summand.bounds
        found["BOUNDS"] = self.bounds
        return {name: values for name, values in found.items() if values is not None}

    def preface(self, levels_by_position: bool = False) -> list[str]:
        contents = self.contents
        errors = self.contents.errors()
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
