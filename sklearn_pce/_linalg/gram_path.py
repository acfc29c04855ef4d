"""Greedy paths for tall systems, where a step must not cost a pass over the rows.

A lane's path is a pivoted Cholesky factorisation of its Gram matrix, of which only the rows that
it picks are ever computed. Tall matrices of orthonormal polynomials are well conditioned, and both
the held-out errors and the final coefficients are taken from residuals on the real rows, so
errors near round-off stay within reach.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from .._threads import side_by_side
from .._types import Bools, Floats, Ints
from .lockstep import Path
from .selection_rules import DEPENDENT, MOST_COPIED_ENTRIES, first_of_best
from .system import INDEPENDENT, System

_SHORTLIST = 16  # rows to a matrix product; up to twice that once the factor outgrows the cache
# Once this share of the rows is needed, all come cheaper by symmetry, in up to 290 MB.
_WHOLE_SHARE, _MOST_WHOLE = 0.2, 6000
_ROWS_AT_ONCE = 4096  # bounds the copies of the columns
_WORTHWHILE = 0.05  # a column counts as missed if it gains this share
# Past the first steps, the error changes too slowly to need checking at each.
_CHECKED_SIZES = np.unique(np.r_[np.arange(40), 40 * 1.04 ** np.arange(200)].astype(int))
# A few folds, with about so many held-out rows, find out how long the path must be.
_PILOT_ROWS, _MOST_PILOTS = 300, 10
# It goes this many steps, and this share, past their best one.
_STEPS_PAST, _SHARE_PAST = 12, 0.12
# The best of n columns gains up to 2 log(n) times the noise by chance. Well above that, a path goes
# on whatever the pilots say.
_SIGNIFICANT = 3.0


class _Gram:
    """The rows of the Gram matrix of all samples that any lane has asked for."""

    def __init__(self, system: System) -> None:
        self.system, self.correlations = system, system.columns @ system.y
        self._rows: dict[int, Floats] = {}
        self.of_folds: dict[bytes, Floats] = {}  # by the mask of the rows that a fold leaves out

    def _whole(self) -> Floats:
        """Add up the matrices of large folds, which spares their lanes many passes over rows."""
        columns, masks = self.system.columns, ~self.system.train
        are_large = 2 * columns.shape[1] >= len(masks) * len(columns)
        would_fit = len(masks) * len(columns) ** 2 <= MOST_COPIED_ENTRIES
        if not (are_large and would_fit and (masks.sum(axis=0) == 1).all()):
            return self.system.gram
        for mask in masks:
            part = columns.compress(mask, axis=1)
            self.of_folds[mask.tobytes()] = part @ part.T
        return reduce(np.add, self.of_folds.values())

    @property
    def is_whole(self) -> bool:
        return len(self._rows) == len(self.system.columns)

    def rows(self, wanted: list[int], scores: Floats | None = None) -> Floats:
        """If the columns must be read anyway, the rows with the next best `scores` come too."""
        if new := [j for j in wanted if j not in self._rows]:
            columns = self.system.columns
            is_worth_it = len(self._rows) + len(new) > _WHOLE_SHARE * len(columns)
            if is_worth_it and len(columns) <= _MOST_WHOLE:
                self._rows = dict(enumerate(self._whole()))
                return self.rows(wanted)
            if scores is not None:
                likely = np.argsort(-scores)[: 2 * _SHORTLIST + len(self._rows) // 2].tolist()
                new = [j for j in dict.fromkeys(new + likely) if j not in self._rows]
            self._rows |= zip(new, columns[new] @ columns.T, strict=True)
        return np.array([self._rows[j] for j in wanted])


class _Lane:
    """The path on all rows but those `left_out`, which can be taken further at any time."""

    def __init__(self, gram: _Gram, left_out: Bools, selection: str) -> None:
        self._gram, self._is_stepwise, system = gram, selection == "stepwise", gram.system
        self._outside, y = system.columns.compress(left_out, axis=1), system.y[left_out]
        self._fold = left_out.tobytes()
        self._correlations = gram.correlations - self._outside @ y
        self.remaining = system.squared_norms - np.vecdot(self._outside, self._outside)
        self.least = DEPENDENT * system.squared_norms + 1e-300
        self._exact = system.resolution**2 * (~left_out @ system.weights)
        self._factor = np.empty((0, len(self.remaining)))
        self.order: list[int] = []
        self.projections: list[float] = []
        self._shortlist: dict[int, tuple[Floats, int]] = {}
        norms = self.remaining.copy()
        if system.has_constant and norms[0] > self.least[0]:
            self._factor = np.empty((1, len(norms)))
            self._take(0, self._gram_rows([0])[0])
        norms -= np.square(self._factor[:1]).sum(axis=0)
        self._inverse_norms = 1 / np.maximum(norms, 1e-300)

    def _gram_rows(self, wanted: list[int], scores: Floats | None = None) -> Floats:
        rows = self._gram.rows(wanted, scores)
        if self._fold in self._gram.of_folds:
            rows -= self._gram.of_folds[self._fold][wanted]
        elif self._outside.size:
            rows -= self._outside[wanted] @ self._outside.T
        return rows

    def _take(self, pick: int, reduced_row: Floats) -> None:
        pivot = np.sqrt(self.remaining[pick])
        row = np.divide(reduced_row, pivot, out=self._factor[len(self.order)])
        self.projections.append(self._correlations[pick] / pivot)
        self._correlations -= self.projections[-1] * row
        self.remaining -= np.square(row)
        self.remaining[pick] = 0
        self.order.append(pick)

    def extend(self, length: int) -> "_Lane":
        if length > len(self._factor):
            more = np.empty((length - len(self._factor), len(self.least)))
            self._factor = np.concatenate([self._factor, more])
        factor, remaining, correlations = self._factor, self.remaining, self._correlations
        while (size := len(self.order)) < length:
            scores = np.square(correlations)
            if self._is_stepwise:
                scores /= np.maximum(remaining, 1e-300)
            else:
                scores *= self._inverse_norms
            given = self._gram.system.first_picks[size - 1 : size + 2 * _SHORTLIST]
            scores[given] = 1e200 / np.arange(1, len(given) + 1)
            scores *= remaining > self.least
            if scores[pick := int(first_of_best(scores))] <= self._exact:
                break
            if pick not in self._shortlist:
                self._refill(pick, scores, length - size)
            row, reduced_by = self._shortlist.pop(pick)
            self._take(pick, row - factor[reduced_by:size, pick] @ factor[reduced_by:size])
        return self

    def _refill(self, pick: int, scores: Floats, n_steps: int) -> None:
        """The likely next picks are reduced by all earlier steps in one matrix product."""
        size, scores[list(self._shortlist)], scores[pick] = len(self.order), 0, np.inf
        count = min(max(_SHORTLIST, size // 32), 2 * _SHORTLIST, 2 * n_steps, len(scores))
        likely = np.argpartition(-scores, count - 1)[:count].tolist()
        reduced = self._gram_rows(likely, scores)
        reduced -= self._factor[:size, likely].T @ self._factor[:size]
        self._shortlist |= {j: (row, size) for j, row in zip(likely, reduced, strict=True)}

    def gains(self) -> Floats:
        """Return what each column that is left would take off the squared residual, if alone."""
        left = self.remaining > self.least
        return np.square(self._correlations[left]) / self.remaining[left]

    @property
    def triangle(self) -> Floats:
        return np.triu(self._factor[: len(self.order), self.order])

    def fits(self, sizes: Ints) -> "_Fits":
        leading = np.arange(len(self.order))[:, None] < sizes
        projections = leading * np.array(self.projections)[:, None]
        coef = solve_triangular(self.triangle, projections, check_finite=False)
        return _Fits(self._gram.system, list(self.order), coef)

    def squared_residuals(self, rows: Bools, sizes: Ints) -> Floats:
        return self.fits(sizes).squared_residuals(rows)


class _Fits(NamedTuple):
    """Some fits along one path, each in a column of `coef`. They outlive the lane's matrices."""

    system: System
    order: list[int]
    coef: Floats

    def residuals(self, rows: Bools, which: slice = slice(None)) -> Iterator[Floats]:
        chosen, columns = np.flatnonzero(rows), self.system.columns
        for block in np.split(chosen, np.arange(_ROWS_AT_ONCE, len(chosen), _ROWS_AT_ONCE)):
            yield self.system.y[block] - self.coef.T[which] @ _entries(columns, self.order, block)

    def squared_residuals(self, rows: Bools) -> Floats:
        return np.sum([np.vecdot(block, block) for block in self.residuals(rows)], axis=0)


def _entries(columns: Floats, picked: list[int], rows: Ints) -> Floats:
    """Gather along one axis at a time where that copies little more, as it is far quicker."""
    if len(rows) and rows[-1] - rows[0] < len(rows):
        return columns[picked, rows[0] : rows[-1] + 1]
    if 2 * len(picked) > len(columns):
        return columns.take(rows, axis=1)[picked]
    return columns[np.ix_(np.array(picked), rows)]


def _is_starved(system: System, lane: _Lane) -> bool:
    """Tell whether a column that was given up as dependent would still explain the residual."""
    lost = np.setdiff1d(np.flatnonzero(lane.remaining <= lane.least), lane.order)
    if not len(lost) or not lane.order:
        return False
    chosen, triangle = system.columns[lane.order], lane.triangle
    rests = np.vstack([system.y, system.columns[lost[:_SHORTLIST]]])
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


def _all_columns_would_help(system: System, full: _Lane, noise: float) -> bool:
    """Many equal effects are explained only together, but show in the sum of their gains."""
    if len(system.columns) >= system.train.sum(axis=1).min():
        return False
    gains = full.gains()
    return bool(gains.sum() - len(gains) * noise > noise * len(system.y) / 2)


def _n_pilots(system: System) -> int:
    needed = np.searchsorted(np.cumsum(system.test.sum(axis=1)), _PILOT_ROWS)
    # Each keeps a copy of the rows that it leaves out, which with gradients are many more.
    affordable = np.searchsorted(np.cumsum((~system.train).sum(axis=1)), _ROWS_AT_ONCE)
    return min(1 + int(min(needed, affordable)), _MOST_PILOTS)


def _explore(system: System, full: _Lane, pilots: list[_Lane], max_size: int) -> None:
    """Extend the full path and its pilots until their held-out error has clearly turned up."""
    length, tests = len(full.order), system.test[: len(pilots)]
    wanted, everything = length + 1, np.ones(len(system.y), dtype=bool)
    while length < (wanted := min(wanted, max_size)):
        length = min(max(wanted, int(length * (1 + _SHARE_PAST)) + _STEPS_PAST), max_size)
        if len(full.extend(length).order) < length:
            return
        sizes = _checked_sizes(system, length)
        both = zip(pilots, tests, strict=True)
        errors = np.sum([lane.extend(length).squared_residuals(t, sizes) for lane, t in both], 0)
        if errors.min() <= system.good_enough / 2 * (tests @ system.weights).sum():
            return
        noise = full.squared_residuals(everything, sizes[-1:])[0] / max(len(system.y) - length, 1)
        by_chance = np.log(len(system.columns) + 1) * noise
        significant = np.square(full.projections) > _SIGNIFICANT * by_chance
        # Late in a path the residual is overfitted, so that every gain looks significant.
        last = np.flatnonzero(np.r_[True, significant[: len(system.y) // 4]])[-1]
        wanted = int(max(sizes[errors.argmin()] * (1 + _SHARE_PAST), last)) + _STEPS_PAST
        if wanted <= length and _all_columns_would_help(system, full, noise):
            full.extend(max_size)


def gram_path(system: System, selection: str, max_size: int, endless: bool = False) -> Path | None:
    """Return None if the columns are so nearly dependent that the path would end too soon."""
    gram, everything = _Gram(system), np.ones(len(system.y), dtype=bool)
    full = _Lane(gram, ~everything, selection)
    pilots = [_Lane(gram, ~train, selection) for train in system.train[: _n_pilots(system)]]
    if endless:
        full.extend(max_size)
    else:
        _explore(system, full, pilots, max_size)
    if not full.order or _is_starved(system, full):
        return None
    order, triangle, projections = np.array(full.order), full.triangle, np.array(full.projections)
    sizes = _checked_sizes(system, len(order))

    def held_out(fold: int) -> tuple[_Fits, Floats]:
        lane = pilots[fold] if fold < len(pilots) else _Lane(gram, ~system.train[fold], selection)
        own = lane.extend(len(order)).fits(sizes)
        return own, own.squared_residuals(system.test[fold])

    # While rows of the Gram matrix are still added, their round-off depends on who asks first.
    folds = range(len(system.train))
    done = side_by_side(held_out, folds) if gram.is_whole else map(held_out, folds)
    fits, squares = zip(*done, strict=True)
    errors = np.sum(squares, axis=0) / system.test_weight
    # Summing the gains from the end avoids the cancellation in subtracting them from |y|².
    still_to_gain = np.cumsum(np.r_[np.square(projections), 0][::-1])[::-1]
    tolerances = np.sqrt(full.squared_residuals(everything, sizes[-1:]) + still_to_gain[sizes])

    def solve(size: int) -> Floats:
        coef, chosen = np.zeros(len(system.columns)), order[:size]
        for _ in range(3):  # iterative refinement
            correlations = system.columns @ (system.y - coef @ system.columns)
            coef[chosen] += cho_solve((triangle[:size, :size], False), correlations[chosen])
        return coef[chosen]

    def misses(step: int) -> Floats:
        pairs, which = zip(fits, system.test, strict=True), slice(step, step + 1)
        return np.hstack([block for own, test in pairs for block in own.residuals(test, which)])[0]

    return Path(order, sizes, tolerances, errors, triangle, projections, solve, misses)
