"""Find runs that stand far from the rest, by their held-out residuals."""

import numpy as np
from scipy.linalg import qr

from .._basis.basis import Basis
from .._indices.index_set import IndexSet
from .._indices.truncation import Truncation
from .._types import Floats, Ints
from .runs import Runs

# Runs are judged by least squares on at most this many of the fit's leading terms.
_MOST_TERMS = 40
# That least-squares fit has at most this many terms a run, so that most runs are left to check it.
_TERMS_PER_RUN = 0.25
# With fewer runs than this, none is named as an outlier.
_LEAST_RUNS = 15
# The most runs that are left out as suspects.
_MOST_SUSPECTS = 20
# The largest share of the runs that are left out as suspects, though two always may be.
_SUSPECT_SHARE = 0.1
# An outlier's residual must be over this many times the root mean square of the other residuals.
_OVER_TYPICAL = 15.0
# An outlier's residual must also be over this many times the largest of the other residuals.
_OVER_LARGEST = 4.0
# An outlier's residual must also be over this many standard deviations of the other runs' y.
_OVER_SPREAD = 1.0
# Where the fit is already extreme, a skewed output overshoots it. Such a run is no outlier if its
# residual is under this many times the fit's distance from the mean.
_OVERSHOOT = 6.0
# A run with a higher leverage determines a term by itself, and so cannot be left out.
_MOST_LEVERAGE = 0.999


def outlying_runs(runs: Runs, y: Floats, terms: IndexSet, coef: Floats, usual: Floats) -> Ints:
    """Return the distinct rows that lie far from a fit to the others, the worst first.

    y is in the user's units: beside a value such as 1e30, the rest would not survive centring.
    `usual` is the range of all outputs in a typical run.
    """
    if len(y) < _LEAST_RUNS or not np.ptp(y):
        return np.zeros(0, dtype=int)
    n_terms = int(min(_MOST_TERMS, _TERMS_PER_RUN * len(y)))
    # A gross outlier can leave the fit without terms, or with wild ones, so low degrees go first.
    first_degree = 1 if len(runs.caps) < n_terms else 0
    first_terms = Truncation(runs.caps, first_degree).build(len(runs.caps) + 1)
    priority = np.log(np.abs(coef) + 1e-300) - terms.total_degrees
    leading_terms = terms[np.argsort(-priority)[:n_terms]]
    terms = runs.admit(first_terms).followed_by(leading_terms)[:n_terms]
    basis = Basis(runs.marginals, terms)
    matrix = basis.values(runs.z[basis.inputs]).T
    orthonormal, triangle, _ = qr(matrix, mode="economic", pivoting=True)
    is_independent = np.abs(triangle.diagonal()) > 1e-8 * abs(triangle[0, 0])
    outliers = _peel(orthonormal[:, is_independent], y / np.abs(y).max())
    if len(outliers) and _is_a_rare_event(y[outliers], np.delete(y, outliers), usual):
        return np.zeros(0, dtype=int)
    return outliers


def _is_a_rare_event(suspects: Floats, others: Floats, usual: Floats) -> bool:
    """Tell whether the other runs are just where nothing happens, as beside a moving pulse."""
    if not np.ptp(others):
        return True
    sizes = np.abs(suspects)
    largest = np.abs(others).max()
    gap = largest / max(sizes.min(), 1e-300)
    # The suspects may end a long tail, if the others spread over more decades than the gap.
    is_tail = gap < 1 and np.median(np.abs(others)) / largest < gap * 1e-3
    # Or the others are practically zero, and the suspects are no larger than other outputs.
    is_pulse = gap < 1e-6 and sizes.max() <= 2 * np.abs(usual).max()
    return bool(is_tail or is_pulse)


def _peel(orthonormal: Floats, y: Floats) -> Ints:
    """Return the outliers from least squares on these columns.

    The worst run is left out again and again, as one outlier can hide another.
    """
    inverse_gram = np.eye(orthonormal.shape[1])
    kept = np.ones(len(y), dtype=bool)
    leverages = np.vecdot(orthonormal, orthonormal)
    suspects: list[int] = []
    n_outliers = 0
    max_suspects = int(np.clip(_SUSPECT_SHARE * len(y), 2, _MOST_SUSPECTS))
    for _ in range(max_suspects + 1):
        fitted = orthonormal @ (inverse_gram @ ((y * kept) @ orthonormal))
        residuals = y - fitted
        # For kept runs and suspects alike, this standardises the residual of a fit without the run.
        deviations = np.sqrt(np.where(kept, np.maximum(1 - leverages, 1e-3), 1 + leverages))
        scores = np.abs(residuals) / deviations
        if suspects and scores[suspects].min() > _least_outlying_score(scores[kept], y[kept]):
            rises = fitted[suspects] - y[kept].mean()
            has_same_sign = rises * residuals[suspects] > 0
            is_moderate = np.abs(residuals[suspects]) < _OVERSHOOT * np.abs(rises)
            if not (has_same_sign & is_moderate).any():
                n_outliers = len(suspects)
        worst = int(np.argmax(scores * kept))
        if leverages[worst] > _MOST_LEVERAGE:
            break
        # Take the worst run out of the fit, by the Sherman-Morrison formula.
        direction = inverse_gram @ orthonormal[worst]
        hat_column = orthonormal @ direction
        complement = 1 - leverages[worst]
        leverages = leverages + hat_column**2 / complement
        inverse_gram += np.outer(direction, direction / complement)
        kept[worst] = False
        suspects.append(worst)
    return np.array(suspects[:n_outliers], dtype=int)


def _least_outlying_score(scores: Floats, y: Floats) -> float:
    """Return the standardised residual that an outlier must exceed, given the other runs."""
    root_mean_square = np.sqrt(scores @ scores / len(scores))
    return max(
        _OVER_TYPICAL * root_mean_square, _OVER_LARGEST * scores.max(), _OVER_SPREAD * y.std()
    )
