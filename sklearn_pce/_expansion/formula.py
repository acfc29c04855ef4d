"""Rewrite an expansion in powers of the user's own variables."""

from collections.abc import Sequence
from keyword import iskeyword

import numpy as np

from .._indices.contrasts import with_first_contrasts, with_last_contrasts
from .._indices.growth import with_ancestors
from .._indices.index_set import RADIX, IndexSet, input_keys
from .._marginals.marginal import Marginal, parts
from .._types import Floats
from .._warnings import warn
from .bounds import Bounds
from .data import Contents

MAX_MONOMIALS = 100_000  # megabytes of text, which nobody reads
# By default, a formula reproduces the output to this many digits of its standard deviation.
_GOOD_DIGITS = 7
# A formula that keeps fewer digits of the standard deviation than this draws a warning.
_LEAST_DIGITS = 3
# By default, coefficients are written with at least this many digits.
_USUAL_DIGITS = 10
# Monomials are sized this many standard deviations out, where a uniform distribution ends.
_EDGE = 3**0.5
# A monomial below this share of the output's standard deviation is round-off, and is dropped.
_NEGLIGIBLE_MONOMIAL = 1e-11


def _powers(marginal: Marginal, degree: int) -> Floats:
    """Return the matrix whose row k holds polynomial k's coefficients by rising power."""
    if marginal.levels:  # power l stands for the indicator of level l; level 0 is the baseline
        z = parts(marginal).variable(np.arange(len(marginal.levels)))
        values = parts(marginal).polynomials.values(z, degree)
        return values - np.outer(values[:, 0], np.arange(len(z)) > 0)
    loc = parts(marginal).variable.loc
    scale = parts(marginal).variable.scale
    a, b = parts(marginal).polynomials.recurrence(degree)
    matrix = np.zeros((degree + 1, degree + 1))
    matrix[0, 0] = 1
    for k in range(degree):
        times_z = (np.roll(matrix[k], 1) - loc * matrix[k]) / scale
        previous = b[k - 1] * matrix[k - 1] if k else 0
        matrix[k + 1] = (times_z - a[k] * matrix[k] - previous) / b[k]
    return matrix


def _monomials_of(marginals: Sequence[Marginal], terms: IndexSet) -> IndexSet:
    """Return the powers of all monomials that can occur when the terms are multiplied out."""
    n_indicators = np.array(
        [len(marginal.levels) - 1 if marginal.levels else 0 for marginal in marginals]
    )
    widest = with_last_contrasts(terms, n_indicators)
    has_huge_term = np.log(widest.degrees + 1).sum(axis=1).max() > np.log(MAX_MONOMIALS)
    powers = terms if has_huge_term else with_ancestors(widest, MAX_MONOMIALS)
    is_cut_short = ((powers.parents() < 0) & (powers.factors > 0)).any()
    if has_huge_term or is_cut_short or len(powers) > MAX_MONOMIALS:
        raise ValueError(f"The explicit form has more than {MAX_MONOMIALS:,} monomials.")
    return powers


def _checked_digits(relative_sizes: Floats, digits: int | None) -> int:
    """Return `digits`, or by default enough of them. Warn if cancellation leaves too few.

    `relative_sizes` has a row for each monomial, in standard deviations of each output.
    """
    digits_lost = np.log10(relative_sizes.sum(axis=0).max() + 1e-300)
    digits_cancelled = np.log10(relative_sizes[1:].sum(axis=0).max() + 1e-300)
    carried = min(digits or 16, 16)
    if carried < digits_cancelled + _LEAST_DIGITS:
        warn(
            f"The monomials cancel heavily, so {carried} digits do not reproduce the expansion. "
            "Call the expansion itself to predict, or use export(), which stays accurate."
        )
    return digits or int(np.clip(np.ceil(digits_lost) + _GOOD_DIGITS, _USUAL_DIGITS, 17))


def to_monomials(
    marginals: Sequence[Marginal], terms: IndexSet, coefficients: Floats, digits: int | None = None
) -> tuple[IndexSet, Floats, int]:
    """Return powers, coefficients and enough digits for them. Warn if there cannot be enough."""
    powers = _monomials_of(marginals, terms)
    coef = np.zeros((len(powers), *coefficients.shape[:-1], 1)).reshape(len(powers), -1)
    coef[powers.find(terms.keys)] = np.atleast_2d(coefficients).T
    deviation = np.hypot.reduce(coef[1:], axis=0, initial=0)
    rows, inputs, degrees = powers.entries()
    # The size of each monomial at the edge of the inputs' distributions.
    at_edge = np.ones(len(powers))
    with np.errstate(all="ignore"):
        # Each pass replaces the polynomials of one input by its powers.
        for position in np.unique(inputs).tolist():
            source = rows[inputs == position]
            degree = degrees[inputs == position]
            marginal = marginals[position]
            key = input_keys(powers.n_inputs)[[position]]
            if not marginal.levels:
                variable = parts(marginal).variable
                at_edge[source] *= (abs(variable.loc) + _EDGE * variable.scale) ** degree
            exists = degree <= marginal.max_degree
            source = source[exists]
            degree = degree[exists]
            matrix = _powers(marginal, int(degree.max()))
            old = coef[source]
            coef[source] = 0
            keys_without_input = powers.keys[source] - key * degree.astype(np.uint64)
            for power, weights in enumerate(matrix.T[:, degree]):
                occurs = weights != 0
                targets = powers.find(keys_without_input[occurs] + key * np.uint64(power))
                np.add.at(coef, targets, (old * weights[:, None])[occurs])
        sizes = np.abs(coef) * at_edge[:, None]
    if not np.isfinite(sizes).all():
        raise ValueError("The monomial coefficients overflow at the scale of these inputs.")
    digits = _checked_digits(sizes / np.where(deviation, deviation, np.inf), digits)
    # Round-off is judged against the output's spread, so dropping it cannot change a prediction.
    coef[sizes <= _NEGLIGIBLE_MONOMIAL * deviation] = 0
    kept = np.union1d(np.nonzero(coef)[0], 0)
    return powers[kept], coef[kept].T.reshape(*coefficients.shape[:-1], -1), digits


def quoted(name: str) -> str:
    """Put a name in backticks unless it is an identifier, and escape what could end them."""
    if name.isidentifier() and not iskeyword(name):
        return name
    escaped = "".join(c if c.isprintable() else repr(c)[1:-1] for c in name)
    return "`" + escaped.replace("`", r"\x60") + "`"


def write_formula(
    marginals: Sequence[Marginal], names: Sequence[str], powers: IndexSet, coef: Floats, digits: int
) -> str:
    def written(position: int, power: int) -> str:
        name = quoted(names[position])
        levels = marginals[position].levels
        if levels:
            return f"({name} == {levels[power]!r})"
        variable = parts(marginals[position]).variable.written(name)
        return f"{variable}**{power}" if power > 1 else variable

    # The indicators of one input stand together, whatever their levels.
    is_categorical = np.array([bool(marginal.levels) for marginal in marginals], dtype=int)
    alike = with_first_contrasts(powers, is_categorical)
    order = np.argsort(alike.union().find(alike.keys), kind="stable")
    pieces: list[str] = []
    for factors, value in zip(powers.factors[order].tolist(), coef[order].tolist(), strict=True):
        if not value:
            continue
        product = "".join(f"*{written(*divmod(code, RADIX))}" for code in factors if code)
        minus, plus = (" - ", " + ") if pieces else ("-", "")
        sign = minus if value < 0 else plus
        pieces.append(f"{sign}{abs(value):.{digits}g}{product}")
    return "".join(pieces) or "0"


def _clipped(formulas: list[str], bounds: Bounds | None) -> list[str]:
    """Wrap the formula of each output in max and min, where it has such bounds."""
    if not bounds:
        return formulas
    clipped = []
    for text, low, high in zip(formulas, bounds.low.tolist(), bounds.high.tolist(), strict=True):
        if np.isfinite(low):
            text = f"max({text}, {low!r})"
        if np.isfinite(high):
            text = f"min({text}, {high!r})"
        clipped.append(text)
    return clipped


def formulas_of(contents: Contents, digits: int | None) -> list[str]:
    """Return the formula of each output."""
    loadings = contents.loadings
    if not (loadings and loadings.clipped):
        lines = _written(contents, np.atleast_2d(contents.of_outputs()), digits)
        return _clipped(lines, contents.bounds)
    matrix, offsets = loadings.unclipped_part()
    blocks = [matrix @ contents.polynomials]
    blocks[0][:, 0] += offsets
    for summand in loadings.clipped:
        blocks.append(loadings.matrix[:, summand.columns] @ contents.polynomials[summand.columns])
        blocks[-1][:, 0] += summand.offsets
    n_outputs = contents.n_outputs
    written = _written(contents, np.vstack(blocks), digits)
    summands = [written[:n_outputs]]
    for k, summand in enumerate(loadings.clipped, 1):
        summands.append(_clipped(written[k * n_outputs : (k + 1) * n_outputs], summand.bounds))
    lines = []
    for texts in zip(*summands, strict=True):
        nonzero = [text for text in texts if text != "0"]
        lines.append(" + ".join(nonzero) or "0")
    return _clipped(lines, contents.bounds)


def _written(contents: Contents, coef: Floats, digits: int | None) -> list[str]:
    powers, coef, digits = to_monomials(contents.marginals, contents.terms, coef, digits)
    return [write_formula(contents.marginals, contents.names, powers, row, digits) for row in coef]
