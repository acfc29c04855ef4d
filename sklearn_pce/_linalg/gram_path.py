"""Greedy paths for tall systems, where a step must not cost a pass over the rows.

Each lane works on its Gram matrix. Tall matrices of orthonormal polynomials are well conditioned,
and both the held-out errors and the final coefficients are taken from residuals on the real rows,
so errors near round-off stay within reach.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from .._threads import side_by_side
from .._types import Bools, Floats, Ints
from .gram import ROWS_AT_ONCE, Gram, blocks_of
from .lane import Lane
from .lockstep import Path
from .system import INDEPENDENT, System

_MOST_REVIVED = 16  # of the columns given up, so many are looked at again
_SURE_REST = 1e-8  # a smaller share of the squares of y is lost in subtracting the gains
_WORTHWHILE = 0.05  # a column counts as missed if it gains this share
# Past the first steps, the error changes too slowly to need checking at each.
_CHECKED_SIZES = np.unique(np.r_[np.arange(40), 40 * 1.04 ** np.arange(200)].astype(int))
# A few folds, with about so many held-out rows, find out how long the path must be.
_PILOT_ROWS = 300
_MOST_PILOTS = 10
# It goes this many steps, and this share, past their best one.
_STEPS_PAST = 12
_SHARE_PAST = 0.12
_BEATEN = 1.3  # the other folds are spared if these have so many times a rival's squared error
# The best of n columns gains up to 2 log(n) times the noise by chance. Well above that, a path goes
# on whatever the pilots say.
_SIGNIFICANT = 3.0


class _Fits(NamedTuple):
    """Some fits along one path, each in a column of `coef`. They outlive the lane's matrices."""

    system: System
    order: Ints
    coef: Floats

    @classmethod
    def along(cls, system: System, lane: Lane, sizes: Ints) -> "_Fits":
        leading = np.arange(len(lane))[:, None] < sizes
        projections = leading * lane.projections[:, None]
        return cls(system, lane.order, lane.solve(projections))

    def residuals(self, rows: Bools, which: slice = slice(None)) -> Iterator[Floats]:
        columns = self.system.columns
        for block in blocks_of(rows):
            yield self.system.y[block] - self.coef.T[which] @ _gathered(columns, self.order, block)

    def squared_residuals(self, rows: Bools) -> Floats:
        return np.sum([np.vecdot(block, block) for block in self.residuals(rows)], axis=0)


def _gathered(columns: Floats, picked: Ints, rows: Ints) -> Floats:
    """Gather along one axis at a time where that copies little more, as it is far quicker."""
    if len(rows) and rows[-1] - rows[0] < len(rows):
        return columns[picked, rows[0] : rows[-1] + 1]
    if 2 * len(picked) > len(columns):
        return columns.take(rows, axis=1)[picked]
    return columns[np.ix_(picked, rows)]


def _is_starved(system: System, lane: Lane) -> bool:
    """Tell whether a column that was given up as dependent would still explain the residual."""
    lost = lane.dependent
    if not len(lost) or not len(lane):
        return False
    chosen = system.columns[lane.order]
    triangle = lane.triangle
    rests = np.vstack([system.y, system.columns[lost[:_MOST_REVIVED]]])
    norms = np.linalg.norm(rests, axis=1)
    for _ in range(3):
        rests -= cho_solve((triangle, False), chosen @ rests.T).T @ chosen
    left = np.linalg.norm(rests, axis=1)
    is_new = left[1:] > INDEPENDENT * norms[1:]
    gains = np.square(rests[1:][is_new] @ rests[0] / left[1:][is_new])
    is_exact = left[0] <= 100 * system.resolution * norms[0]
    return bool(not is_exact and (gains > _WORTHWHILE * left[0] ** 2).any())


def _checked_sizes(system: System, length: int) -> Ints:
    sizes = _CHECKED_SIZES[int(system.has_constant) :]
    return np.r_[sizes[sizes < length], length]


def _all_columns_would_help(system: System, full: Lane, noise: float) -> bool:
    """Many equal effects are explained only together, but show in the sum of their gains."""
    if len(system.columns) >= system.train.sum(axis=1).min():
        return False
    gains = full.gains()
    return bool(gains.sum() - len(gains) * noise > noise * len(system.y) / 2)


def _unexplained(system: System, lane: Lane) -> float:
    """Return the squared residual at the end of the path, on the lane's own rows."""
    total = np.square(system.y) @ lane.rows
    if (rest := total - np.square(lane.projections).sum()) > _SURE_REST * total:
        return float(rest)
    last = _Fits.along(system, lane, np.array([len(lane)]))
    return float(last.squared_residuals(lane.rows)[0])


def _n_pilots(system: System) -> int:
    needed = np.searchsorted(np.cumsum(system.test.sum(axis=1)), _PILOT_ROWS)
    # Each keeps a copy of the rows that it leaves out, which with gradients are many more.
    affordable = np.searchsorted(np.cumsum((~system.train).sum(axis=1)), ROWS_AT_ONCE)
    return min(1 + int(min(needed, affordable)), _MOST_PILOTS)


def _explore(system: System, full: Lane, pilots: list[Lane], max_size: int) -> None:
    """Extend the full path and its pilots until their held-out error has clearly turned up."""
    length = len(full)
    tests = system.test[: len(pilots)]
    wanted = max(length + 1, len(system.first_picks))
    sizes = np.empty(0, int)
    errors = np.empty(0)
    while length < (wanted := min(wanted, max_size)):
        length = min(max(wanted, int(length * (1 + _SHARE_PAST)) + _STEPS_PAST), max_size)
        if len(full.extend(length)) < length:
            return
        n_known = len(sizes[:-1])
        sizes = _checked_sizes(system, length)
        fits = [_Fits.along(system, lane.extend(length), sizes[n_known:]) for lane in pilots]
        errors = np.r_[errors[:n_known], sum(map(_Fits.squared_residuals, fits, tests))]
        if errors.min() <= system.good_enough / 2 * (tests @ system.weights).sum():
            return
        noise = _unexplained(system, full) / max(len(system.y) - length, 1)
        by_chance = np.log(len(system.columns) + 1) * noise
        significant = np.square(full.projections) > _SIGNIFICANT * by_chance
        # Late in a path the residual is overfitted, so that every gain looks significant.
        last = np.flatnonzero(np.r_[True, significant[: len(system.y) // 4]])[-1]
        wanted = int(max(sizes[errors.argmin()] * (1 + _SHARE_PAST), last)) + _STEPS_PAST
        if wanted <= length and _all_columns_would_help(system, full, noise):
            full.extend(max_size)


def _errors_if_beaten(system: System, squares: list[Floats]) -> Floats | None:
    """If the first folds show that a path cannot win, scale their errors up to all folds."""
    if system.rival is None or (residuals := system.rival.residuals) is None:
        return None
    theirs = system.test @ (system.weights * np.nan_to_num(residuals) ** 2)
    share = theirs[: len(squares)].sum() / (theirs.sum() + 1e-300) + 1e-100
    errors = np.sum(squares, axis=0) / (share * system.test_weight)
    return errors if errors.min() > _BEATEN * system.rival.loss else None


def gram_path(system: System, selection: str, max_size: int, endless: bool = False) -> Path | None:
    """Return None if the columns are so nearly dependent that the path would end too soon."""
    gram = Gram(system)
    n_folds = len(system.train)
    full = Lane(gram, n_folds, selection)
    pilots = [Lane(gram, fold, selection) for fold in range(min(_n_pilots(system), n_folds))]
    if endless:
        full.extend(max_size)
    else:
        _explore(system, full, pilots, max_size)
    if not len(full) or _is_starved(system, full):
        return None
    order = full.order
    projections = full.projections
    triangle = full.triangle
    sizes = _checked_sizes(system, len(order))

    def held_out(fold: int) -> tuple[_Fits, Floats]:
        lane = pilots[fold] if fold < len(pilots) else Lane(gram, fold, selection)
        own = _Fits.along(system, lane.extend(len(order)), sizes)
        return own, own.squared_residuals(system.test[fold])

    done = [held_out(fold) for fold in range(len(pilots))]
    if (errors := _errors_if_beaten(system, [squares for _, squares in done])) is None:
        # While rows of the Gram matrix are still added, their round-off depends on who asks first.
        folds = range(len(pilots), n_folds)
        done += side_by_side(held_out, folds) if gram.is_whole else map(held_out, folds)
        errors = np.sum([squares for _, squares in done], axis=0) / system.test_weight
    # Summing the gains from the end avoids the cancellation in subtracting them from |y|².
    still_to_gain = np.cumsum(np.r_[np.square(projections), 0][::-1])[::-1]
    tolerances = np.sqrt(_unexplained(system, full) + still_to_gain[sizes])

    def solve(size: int) -> Floats:
        coef = np.zeros(len(system.columns))
        chosen = order[:size]
        for _ in range(3):  # iterative refinement
            correlations = system.columns @ (system.y - coef @ system.columns)
            coef[chosen] += cho_solve((triangle[:size, :size], False), correlations[chosen])
        return coef[chosen]

    def weighted_residuals(step: int) -> Floats:
        pairs = zip(done, system.test, strict=False)
        which = slice(step, step + 1)
        found = np.hstack([part for (own, _), test in pairs for part in own.residuals(test, which)])
        return np.r_[found[0], np.full(system.test[len(done) :].sum(), np.nan)]

    return Path(order, sizes, tolerances, errors, triangle, projections, solve, weighted_residuals)
