"""The dependence that a table shows: to warn of it, to infer it, or to check a declaration."""

from collections.abc import Sequence

import numpy as np
from scipy import stats
from scipy.special import ndtri

from .._types import Floats
from .._warnings import warn
from .copula import LEAST_EIGENVALUE, Pairs, blocks, matrix_of
from .inferred import count_levels, has_few_levels
from .marginal import Marginal, parts
from .quadrature import quick_law

_WEAKEST = 0.2  # a weaker correlation moves an index by a few percent at most
_FALSE_ALARM_RATE = 1e-3  # for a whole table of independent columns
_MAX_ROWS, _MAX_PAIRS = 5000, 3  # enough to see the weakest; few enough to list
# A correlation persists if the first third of the runs shows this share of it, and this many
# standard errors. Beyond this Cramer-von Mises statistic, 1% of samples stray from their law.
_PERSISTENT, _FIRST_RUNS_LUCK, _NOT_A_SAMPLE = 0.6, 2.5, 0.74
_STRONGEST = 0.9999  # keeps an inferred matrix positive definite
_INPUTS_AT_ONCE = 500  # bounds the memory for thousands of inputs


def _thinned(X: Floats) -> Floats:
    return X[:: -(-len(X) // _MAX_ROWS)]


def _was_steered(
    X: Floats, marginals: Sequence[Marginal], pair: list[int], expected: float
) -> bool:
    """Tell whether later runs were placed on purpose, so that they say nothing of the inputs' law.

    They then stray from the marginals, while the first runs show the `expected` correlation.
    """
    columns, n_first = X[:, pair], len(X) // 3
    first, overall = (
        stats.spearmanr(rows)[0] if np.ptp(rows, axis=0).all() else 0
        for rows in (columns[: max(n_first, 3)], columns)
    )
    shift = (first - expected) * np.sign(overall - expected)
    if shift > max(
        _PERSISTENT * abs(overall - expected), _FIRST_RUNS_LUCK / max(n_first, 1) ** 0.5
    ):
        return False
    laws = [quick_law(parts(marginals[j]).law) for j in pair]
    return any(
        not law.discrete and stats.cramervonmises(x, law.cdf).statistic > _NOT_A_SAMPLE
        for law, x in zip(laws, columns.T, strict=True)
    )


def correlated_pairs(X: Floats, marginals: Sequence[Marginal], in_use: np.ndarray) -> Pairs:
    """Return the strongest rank correlations that touch an input in use and are not chance."""
    X = _thinned(X)
    n_rows, n_inputs = X.shape
    if n_rows < 8 or n_inputs < 2 or not len(in_use):
        return ()
    ranks = stats.rankdata(X, axis=0) - (n_rows + 1) / 2
    ranks /= np.maximum(np.linalg.norm(ranks, axis=0), 1e-300)
    n_pairs = n_inputs * (n_inputs - 1) / 2
    chance = np.tanh(stats.norm.isf(_FALSE_ALARM_RATE / n_pairs / 2) * np.sqrt(1.06 / (n_rows - 3)))
    found = {}
    for block in np.split(in_use, np.arange(_INPUTS_AT_ONCE, len(in_use), _INPUTS_AT_ONCE)):
        correlations = ranks[:, block].T @ ranks
        for row, j in np.argwhere(np.abs(correlations) > max(chance, _WEAKEST)).tolist():
            if (i := int(block[row])) != j:
                found[min(i, j), max(i, j)] = round(float(correlations[row, j]), 4)
    strongest = sorted(found, key=lambda pair: -abs(found[pair]))[:_MAX_PAIRS]
    return tuple(
        (i, j, found[i, j]) for i, j in strongest if not _was_steered(X, marginals, [i, j], 0)
    )


def _score_correlations(X: Floats, marginals: Sequence[Marginal]) -> tuple[Floats, float]:
    """Return the correlations of the ranks' normal scores, and the Fisher z of mere chance."""
    scores = ndtri(stats.rankdata(X, axis=0) / (len(X) + 1))
    scores -= scores.mean(axis=0)
    scores *= [not marginal.levels for marginal in marginals]
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-9)
    n_pairs = max(1, X.shape[1] * (X.shape[1] - 1) / 2)
    chance = stats.norm.isf(_FALSE_ALARM_RATE / n_pairs / 2) / np.sqrt(max(len(X) - 3, 1e-9))
    return np.triu(scores.T @ scores, 1).clip(-_STRONGEST, _STRONGEST), float(chance)


def inferred_pairs(X: Floats, marginals: Sequence[Marginal]) -> Pairs:
    """Return the correlations that are not chance."""
    seen, chance = _score_correlations(X, marginals)
    clear = np.argwhere(np.abs(np.arctanh(seen)) > chance).tolist()
    pairs, inferred = tuple((i, j, float(seen[i, j])) for i, j in clear), []
    for block in blocks(pairs):
        matrix, full = matrix_of(pairs, block), seen[np.ix_(block, block)]
        full = full + full.T + np.eye(len(block))
        # Zeros beside strong correlations can be impossible; then those were no chance either.
        least = np.linalg.eigvalsh(full)[0]
        if np.linalg.eigvalsh(matrix)[0] < max(least, 0) / 2 + LEAST_EIGENVALUE:
            matrix = full / (1 + max(0, 1 - _STRONGEST - least))
        entries = np.argwhere(np.triu(matrix, 1))
        inferred += [(int(block[a]), int(block[b]), float(matrix[a, b])) for a, b in entries]
    return tuple(sorted(inferred))


def warn_of_other_correlations(
    pairs: Pairs, X: Floats, marginals: Sequence[Marginal], names: Sequence[str]
) -> None:
    seen, chance = _score_correlations(X, marginals)
    declared = np.triu(matrix_of(pairs, np.arange(len(names))), 1)
    # Ties weaken the correlations of a column with few values, so it can only show too much.
    is_tied = np.array([has_few_levels(count_levels(x), len(x)) for x in X.T])
    excused = (
        (is_tied | is_tied[:, None]) & (seen * declared > 0) & (np.abs(seen) < np.abs(declared))
    )
    gaps = np.abs(np.arctanh(seen) - np.arctanh(declared))
    gaps *= (np.abs(seen - declared) > _WEAKEST) & ~excused
    i, j = np.unravel_index(gaps.argmax(), gaps.shape)
    if gaps[i, j] > chance and not _was_steered(
        X, marginals, [int(i), int(j)], float(declared[i, j])
    ):
        warn(
            f"The data contradict the declared correlation: for {names[i]!r} and {names[j]!r} it "
            f"is {declared[i, j]:.2f}, but the runs show {seen[i, j]:.2f}. Moments and "
            "sensitivities refer to the declaration."
        )
