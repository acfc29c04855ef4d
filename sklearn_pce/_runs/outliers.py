"""Find runs that stand far from the rest, by their held-out residuals."""

import numpy as np
from scipy.linalg import qr

from .._basis.basis import Basis
from .._indices.index_set import IndexSet
from .._indices.truncation import Truncation
from .._types import Floats, Ints
from .runs import Runs

# The yardstick is least squares on the fit's leading terms: few enough to leave most runs spare.
_MOST_TERMS = 40
_TERMS_PER_RUN = 0.25
_LEAST_RUNS = 15
_MOST_SUSPECTS = 20
_SUSPECT_SHARE = 0.1
# A run is named if it misses by this many times the root mean square of the other runs' misses,
# this many times their largest, and this many standard deviations of their outputs.
_OVER_TYPICAL = 15.0
_OVER_LARGEST = 4.0
_OVER_SPREAD = 1.0
# A skewed output overshoots its fit where that is extreme already, by up to this many times.
_OVERSHOOT = 6.0


def outlying_runs(runs: Runs, y: Floats, terms: IndexSet, coef: Floats, usual: Floats) -> Ints:
    """Return the distinct rows that a fit to the others misses grossly, the worst first.

    y is in the user's units: beside a value such as 1e30, the rest would not survive centring.
    `usual` is the range of all outputs in a typical run.
    """
    if len(y) < _LEAST_RUNS or not np.ptp(y):
        return np.zeros(0, dtype=int)
    room = int(min(_MOST_TERMS, _TERMS_PER_RUN * len(y)))
    # A gross outlier can leave the fit without terms, or with wild ones, so low degrees go first.
    linear = Truncation(runs.caps, int(len(runs.caps) < room)).build(len(runs.caps) + 1)
    rank = np.log(np.abs(coef) + 1e-300) - terms.total_degrees
    terms = runs.admit(linear).followed_by(terms[np.argsort(-rank)[:room]])[:room]
    basis = Basis(runs.marginals, terms)
    factor, triangle, _ = qr(basis.values(runs.z[basis.inputs]).T, mode="economic", pivoting=True)
    factor = factor[:, np.abs(triangle.diagonal()) > 1e-8 * abs(triangle[0, 0])]
    found = _peel(factor, y / np.abs(y).max())
    is_rare = len(found) and _is_a_rare_event(y[found], np.delete(y, found), usual)
    return found[:0] if is_rare else found


def _is_a_rare_event(suspects: Floats, others: Floats, usual: Floats) -> bool:
    """Tell whether the other runs are just where nothing happens, as beside a moving pulse."""
    if not np.ptp(others):
        return True
    sizes = np.abs(suspects)
    largest = np.abs(others).max()
    gap = largest / max(sizes.min(), 1e-300)
    # Either the others spread over more decades than that gap, or other outputs are as large.
    is_tail = np.median(np.abs(others)) / largest < gap * 1e-3
    return bool(gap < 1 and is_tail) or bool(gap < 1e-6 and sizes.max() <= 2 * np.abs(usual).max())


def _peel(factor: Floats, y: Floats) -> Ints:
    """Leave out the worst run again and again, as one outlier can hide another."""
    inverse = np.eye(factor.shape[1])
    kept = np.ones(len(y), dtype=bool)
    leverages = np.vecdot(factor, factor)
    suspects: list[int] = []
    found = 0
    for _ in range(int(np.clip(_SUSPECT_SHARE * len(y), 2, _MOST_SUSPECTS)) + 1):
        fitted = factor @ (inverse @ ((y * kept) @ factor))
        # Either is the miss of a fit without that run, over what its position alone would explain.
        spread = np.sqrt(np.where(kept, np.maximum(1 - leverages, 1e-3), 1 + leverages))
        misses = np.abs(y - fitted) / spread
        if suspects:
            others = misses[kept]
            centre = y[kept].mean()
            typical = np.sqrt(others @ others / len(others))
            bar = max(_OVER_TYPICAL * typical, _OVER_LARGEST * others.max())
            if misses[suspects].min() > max(bar, _OVER_SPREAD * y[kept].std()):
                rise = fitted[suspects] - centre
                miss = (y - fitted)[suspects]
                overshoots = (rise * miss > 0) & (np.abs(miss) < _OVERSHOOT * np.abs(rise))
                found = found if overshoots.any() else len(suspects)
        worst = int(np.argmax(misses * kept))
        if leverages[worst] > 0.999:
            break
        direction = inverse @ factor[worst]
        pull = factor @ direction
        slack = 1 - leverages[worst]
        leverages = leverages + pull**2 / slack
        inverse += np.outer(direction, direction / slack)
        kept[worst] = False
        suspects.append(worst)
    return np.array(suspects[:found], dtype=int)
