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
# Digits of the output's standard deviation: aimed at, and needed to go without a warning.
_GOOD_DIGITS = 7
_LEAST_DIGITS = 3
_USUAL_DIGITS = 10
_EDGE = 3**0.5  # standard deviations: the end of a uniform distribution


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
        matrix[k + 1] = (times_z - a[k] * matrix[k] - (b[k - 1] * matrix[k - 1] if k else 0)) / b[k]
    return matrix


def to_monomials(
    marginals: Sequence[Marginal], terms: IndexSet, coefficients: Floats, digits: int | None = None
) -> tuple[IndexSet, Floats, int]:
    """Return powers, coefficients and enough digits for them. Warn if there cannot be enough."""
    n_indicators = np.array([len(m.levels) - 1 if m.levels else 0 for m in marginals])
    widest = with_last_contrasts(terms, n_indicators)
    one_term_too_many = np.log(widest.degrees + 1).sum(axis=1).max() > np.log(MAX_MONOMIALS)
    powers = terms if one_term_too_many else with_ancestors(widest, MAX_MONOMIALS)
    is_cut_short = ((powers.parents() < 0) & (powers.factors > 0)).any()
    if one_term_too_many or is_cut_short or len(powers) > MAX_MONOMIALS:
        raise ValueError(f"The explicit form has more than {MAX_MONOMIALS:,} monomials.")
    coef = np.zeros((len(powers), *coefficients.shape[:-1], 1)).reshape(len(powers), -1)
    coef[powers.find(terms.keys)] = np.atleast_2d(coefficients).T
    deviation = np.hypot.reduce(coef[1:], axis=0, initial=0)
    rows, inputs, degrees = powers.entries()
    typical = np.ones(
        len(powers)
    )  # the size of each monomial at the edge of the inputs' distributions
    with np.errstate(all="ignore"):
        for position in np.unique(inputs).tolist():
            source = rows[inputs == position]
            degree = degrees[inputs == position]
            marginal = marginals[position]
            key = input_keys(powers.n_inputs)[[position]]
            if not marginal.levels:
                variable = parts(marginal).variable
                typical[source] *= (abs(variable.loc) + _EDGE * variable.scale) ** degree
            exists = degree <= marginal.max_degree
            source = source[exists]
            degree = degree[exists]
            matrix = _powers(marginal, int(degree.max()))
            old = coef[source]
            coef[source] = 0
            stems = powers.keys[source] - key * degree.astype(np.uint64)
            for power, shares in enumerate(matrix.T[:, degree]):
                targets = powers.find(stems[shares != 0] + key * np.uint64(power))
                np.add.at(coef, targets, (old * shares[:, None])[shares != 0])
        sizes = np.abs(coef) * typical[:, None]
    if not np.isfinite(sizes).all():
        raise ValueError("The monomial coefficients overflow at the scale of these inputs.")
    sizes_over_spread = sizes / np.where(deviation, deviation, np.inf)
    lost, cancelled = (np.log10(sizes_over_spread[k:].sum(axis=0).max() + 1e-300) for k in (0, 1))
    if (carried := min(digits or 16, 16)) < cancelled + _LEAST_DIGITS:
        warn(
            f"The monomials cancel heavily, so {carried} digits do not reproduce the expansion. "
            "Call the expansion itself to predict, or use export(), which stays accurate."
        )
    digits = digits or int(np.clip(np.ceil(lost) + _GOOD_DIGITS, _USUAL_DIGITS, 17))
    # Round-off is judged against the output's spread, so dropping it cannot change a prediction.
    coef[sizes <= 1e-11 * deviation] = 0
    kept = np.union1d(np.nonzero(coef)[0], 0)
    return powers[kept], coef[kept].T.reshape(*coefficients.shape[:-1], -1), digits


def quoted(name: str) -> str:
    """Put whatever is no plain name in backticks, with nothing inside that could end them."""
    if name.isidentifier() and not iskeyword(name):
        return name
    escaped = "".join(c if c.isprintable() else repr(c)[1:-1] for c in name)
    return "`" + escaped.replace("`", r"\x60") + "`"


def write_formula(
    marginals: Sequence[Marginal], names: Sequence[str], powers: IndexSet, coef: Floats, digits: int
) -> str:
    def written(position: int, power: int) -> str:
        name = quoted(names[position])
        if levels := marginals[position].levels:
            return f"({name} == {levels[power]!r})"
        return parts(marginals[position]).variable.written(name) + f"**{power}" * (power > 1)

    # The indicators of one input stand together, whatever their levels.
    alike = with_first_contrasts(powers, np.array([bool(m.levels) for m in marginals], dtype=int))
    order = np.argsort(alike.union().find(alike.keys), kind="stable")
    pieces: list[str] = []
    for factors, value in zip(powers.factors[order].tolist(), coef[order].tolist(), strict=True):
        if value:
            product = "".join(f"*{written(*divmod(f, RADIX))}" for f in factors if f)
            sign = (" - " if value < 0 else " + ") if pieces else "-" * (value < 0)
            pieces.append(f"{sign}{abs(value):.{digits}g}{product}")
    return "".join(pieces) or "0"


def _clipped(formulas: list[str], bounds: Bounds | None) -> list[str]:
    for function, ends in (("max", bounds.low), ("min", bounds.high)) if bounds else ():
        pairs = zip(formulas, ends.tolist(), strict=True)
        formulas = [f"{function}({f}, {end!r})" if np.isfinite(end) else f for f, end in pairs]
    return formulas


def formulas_of(contents: Contents, digits: int | None) -> list[str]:
    """Return one for each output."""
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
    count = contents.n_outputs
    written = _written(contents, np.vstack(blocks), digits)
    summands = [written[:count]]
    for k, summand in enumerate(loadings.clipped, 1):
        summands.append(_clipped(written[k * count : (k + 1) * count], summand.bounds))
    lines = [" + ".join(s for s in each if s != "0") or "0" for each in zip(*summands, strict=True)]
    return _clipped(lines, contents.bounds)


def _written(contents: Contents, coef: Floats, digits: int | None) -> list[str]:
    powers, coef, digits = to_monomials(contents.marginals, contents.terms, coef, digits)
    return [write_formula(contents.marginals, contents.names, powers, row, digits) for row in coef]
