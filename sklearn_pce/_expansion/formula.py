"""Rewrite an expansion in powers of the user's own variables."""

import warnings
from collections.abc import Sequence

import numpy as np

from .._indices.growth import with_ancestors
from .._indices.index_set import RADIX, IndexSet, input_keys
from .._marginals.marginal import Marginal, parts
from .._types import Floats

MAX_MONOMIALS = 100_000  # megabytes of text, which nobody reads


def _powers(marginal: Marginal, degree: int) -> Floats:
    """Return the matrix whose row k holds polynomial k's coefficients by rising power."""
    loc, scale = parts(marginal).variable.loc, parts(marginal).variable.scale
    a, b = parts(marginal).polynomials.recurrence(degree)
    matrix = np.zeros((degree + 1, degree + 1))
    matrix[0, 0] = 1
    for k in range(degree):
        times_z = (np.roll(matrix[k], 1) - loc * matrix[k]) / scale
        matrix[k + 1] = (times_z - a[k] * matrix[k] - (b[k - 1] * matrix[k - 1] if k else 0)) / b[k]
    return matrix


def to_monomials(
    marginals: Sequence[Marginal], terms: IndexSet, coefficients: Floats, digits: int = 15
) -> tuple[IndexSet, Floats]:
    """Return the powers and coefficients, warning if `digits` digits cannot carry them."""
    one_term_too_many = np.log(terms.degrees + 1).sum(axis=1).max() > np.log(MAX_MONOMIALS)
    powers = terms if one_term_too_many else with_ancestors(terms, MAX_MONOMIALS)
    if one_term_too_many or ((powers.parents() < 0) & (powers.factors > 0)).any():
        raise ValueError(f"The explicit form has more than {MAX_MONOMIALS:,} monomials.")
    coef = np.zeros((len(powers), *coefficients.shape[:-1], 1)).reshape(len(powers), -1)
    coef[powers.find(terms.keys)] = np.atleast_2d(coefficients).T
    deviation = np.hypot.reduce(coef[1:], axis=0, initial=0)
    rows, inputs, degrees = powers.entries()
    typical = np.ones(len(powers))  # the size of each monomial at a typical point
    with np.errstate(all="ignore"):
        for position in np.unique(inputs).tolist():
            source, degree = rows[inputs == position], degrees[inputs == position]
            matrix = _powers(marginals[position], int(degree.max()))
            variable = parts(marginals[position]).variable
            typical[source] *= (abs(variable.loc) + variable.scale) ** degree
            old = coef[source]
            coef[source] = 0
            for drop in range(len(matrix)):
                able = degree >= drop
                step = input_keys(powers.n_inputs)[[position]] * np.uint64(drop)
                keys = powers.keys[source[able]] - step
                share = matrix[degree[able], degree[able] - drop]
                np.add.at(coef, powers.find(keys), old[able] * share[:, None])
        sizes = np.abs(coef) * typical[:, None]
    if not np.isfinite(sizes).all():
        raise ValueError("The monomial coefficients overflow at the scale of these inputs.")
    if (sizes[1:].sum(axis=0) * 10.0**-digits > 1e-3 * deviation).any():
        warnings.warn(
            f"The monomials cancel heavily, so {digits} digits do not reproduce the expansion. "
            "Call the expansion itself to predict, or centre the inputs before fitting.",
            stacklevel=3,
        )
    # Round-off is judged against the output's spread, so dropping it cannot change a prediction.
    coef[sizes <= 1e-11 * deviation] = 0
    kept = np.union1d(np.nonzero(coef)[0], 0)
    return powers[kept], coef[kept].T.reshape(*coefficients.shape[:-1], -1)


def write_formula(
    marginals: Sequence[Marginal], names: Sequence[str], powers: IndexSet, coef: Floats, digits: int
) -> str:
    symbols = [
        parts(marginal).variable.written(name if name.isidentifier() else f"`{name}`")
        for marginal, name in zip(marginals, names, strict=True)
    ]
    pieces: list[str] = []
    for factors, value in zip(powers.factors.tolist(), coef.tolist(), strict=True):
        if value:
            product = "".join(
                f"*{symbols[factor // RADIX]}"
                + (f"**{factor % RADIX}" if factor % RADIX > 1 else "")
                for factor in factors
                if factor
            )
            sign = (" - " if value < 0 else " + ") if pieces else "-" * (value < 0)
            pieces.append(f"{sign}{abs(value):.{digits}g}{product}")
    return "".join(pieces) or "0"
