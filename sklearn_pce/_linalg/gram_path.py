"""Greedy paths for tall systems, where a step must not cost a pass over the rows.

A lane's path is a pivoted Cholesky factorisation of its Gram matrix, of which only the rows that
it picks are ever computed. Tall matrices of orthonormal polynomials are well conditioned, and both
the held-out errors and the final coefficients are taken from residuals on the real rows, so
errors near round-off stay within reach.
"""

from collections.abc import Iterator
from functools import cached_property, reduce
from operator import iadd
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular

from .._threads import side_by_side
from .._types import Bools, Floats, Ints
from .lockstep import Path
from .selection_rules import DEPENDENT, MOST_COPIED_ENTRIES, first_of_best
from .system import INDEPENDENT, System

_SHORTLIST = 16  # rows to a matrix product; up to twice that once the factor outgrows the cache
# Once this share of the rows is needed, all come cheaper by symmetry, in up to 290 MB.
_WHOLE_SHARE, _MOST_WHOLE = 0.2, 6000
_ROWS_AT_ONCE = 4096  # bounds the copies of the columns
# A path that resumes an earlier one takes several columns a step: one for so many that it has, and
# up to this many. A column waits if those before it in the step take over this share of its norm.
_HELD_PER_PICK, _MOST_PICKS, _TWIN = 20, 128, 0.5
_ROWS_TO_HURRY = 4  # for each column taken; with fewer, every pick changes the next
_THIN = 0.08  # a row with a smaller share of entries is cheaper to add entry by entry
_WORTHWHILE = 0.05  # a column counts as missed if it gains this share
# Past the first steps, the error changes too slowly to need checking at each.
_CHECKED_SIZES = np.unique(np.r_[np.arange(40), 40 * 1.04 ** np.arange(200)].astype(int))
# A few folds, with about so many held-out rows, find out how long the path must be.
_PILOT_ROWS, _MOST_PILOTS = 300, 10
# It goes this many steps, and this share, past their best one.
_STEPS_PAST, _SHARE_PAST = 12, 0.12
_BEATEN = 1.3  # the other folds are spared if these have so many times a rival's squared error
# The best of n columns gains up to 2 log(n) times the noise by chance. Well above that, a path goes
# on whatever the pilots say.
_SIGNIFICANT = 3.0


def _blocks(rows: Bools) -> list[Ints]:
    chosen = np.flatnonzero(rows)
    return np.split(chosen, np.arange(_ROWS_AT_ONCE, len(chosen), _ROWS_AT_ONCE))


def _gram_of(columns: Floats) -> Floats:
    """A derivative's row is zero in every term without its input, and so are its neighbours."""
    is_thin = np.count_nonzero(columns[::8], axis=0) < _THIN * len(columns[::8])
    dense = columns.compress(~is_thin, axis=1) if is_thin.any() else columns
    gram, thin = dense @ dense.T, np.flatnonzero(is_thin)
    for start in range(0, len(thin), _MOST_PICKS):
        part = columns.take(thin[start : start + _MOST_PICKS], axis=1)
        part = part[used := np.flatnonzero(part.any(axis=1))]
        gram[np.ix_(used, used)] += part @ part.T
    return gram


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
        whole = np.zeros((len(columns), len(columns)))
        for mask in masks:
            parts = (_gram_of(columns.take(rows, axis=1)) for rows in _blocks(mask))
            self.of_folds[mask.tobytes()] = own = reduce(iadd, parts)
            whole += own
        return whole

    @property
    def is_whole(self) -> bool:
        return len(self._rows) == len(self.system.columns)

    def rows(self, wanted: list[int], scores: Floats | None = None) -> Floats:
        """If the columns must be read anyway, the rows with the next best `scores` come too."""
        if new := [j for j in wanted if j not in self._rows]:
            columns = self.system.columns
            expected = max(len(self._rows) + len(new), 3 * len(self.system.first_picks))
            if expected > _WHOLE_SHARE * len(columns) and len(columns) <= _MOST_WHOLE:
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
        self._left_out, self._fold = left_out, left_out.tobytes()
        self._correlations, self.remaining = gram.correlations.copy(), system.squared_norms.copy()
        for rows in _blocks(left_out):
            outside = system.columns.take(rows, axis=1)
            self._correlations -= outside @ system.y[rows]
            self.remaining -= np.vecdot(outside, outside)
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

    @cached_property
    def _outside(self) -> Floats:
        return self._gram.system.columns.compress(self._left_out, axis=1)

    def _gram_rows(self, wanted: list[int], scores: Floats | None = None) -> Floats:
        rows = self._gram.rows(wanted, scores)
        if self._fold in self._gram.of_folds:
            rows -= self._gram.of_folds[self._fold][wanted]
        elif self._left_out.any():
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

    def _take_together(self, picks: Ints, scores: Floats) -> None:
        size, reduced = len(self.order), self._gram_rows(picks.tolist(), scores)
        reduced -= self._factor[:size, picks].T @ self._factor[:size]
        block = reduced[:, picks]
        np.fill_diagonal(block, self.remaining[picks])
        upper, failed = lapack.dpotrf(block)
        is_new = np.square(upper.diagonal()) > _TWIN * self.remaining[picks]
        count = int(np.r_[is_new[: failed - 1] if failed else is_new, False].argmin())
        picks, whitener = picks[:count], lapack.dtrtri(upper[:count, :count])[0].T
        rows = np.matmul(whitener, reduced[:count], out=self._factor[size : size + count])
        projections = whitener @ self._correlations[picks]
        self._correlations -= projections @ rows
        self.remaining -= np.einsum("ij,ij->j", rows, rows)
        self.remaining[picks] = 0
        self.order += picks.tolist()
        self.projections += projections.tolist()

    def extend(self, length: int) -> "_Lane":
        if length > len(self._factor):  # with room to spare, which is free until it is touched
            known, self._factor = self._factor, np.empty((2 * length, len(self.least)))
            self._factor[: len(self.order)] = known[: len(self.order)]
        factor, remaining, correlations = self._factor, self.remaining, self._correlations
        resumed = self._gram.system.first_picks
        while (size := len(self.order)) < length:
            scores = np.square(correlations)
            if self._is_stepwise:
                scores /= np.maximum(remaining, 1e-300)
            else:
                scores *= self._inverse_norms
            given = resumed[size - 1 : size - 1 + _MOST_PICKS]
            scores[given] = 1e200 / np.arange(1, len(given) + 1)
            scores *= remaining > self.least
            if scores[pick := int(first_of_best(scores))] <= self._exact:
                break
            if given or (resumed and _ROWS_TO_HURRY * size < len(self._left_out)):
                count = min(len(given) or 1 + size // _HELD_PER_PICK, _MOST_PICKS, length - size)
                best = np.argsort(-scores, kind="stable")[:count]
                self._take_together(best[scores[best] > self._exact], scores)
                continue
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
        """Only its upper half means anything."""
        return self._factor[: len(self.order)].take(self.order, axis=1)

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
        columns = self.system.columns
        for block in _blocks(rows):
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
    wanted, everything = (
        max(length + 1, len(system.first_picks)),
        np.ones(len(system.y), dtype=bool),
    )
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
    gram, everything = _Gram(system), np.ones(len(system.y), dtype=bool)
    full = _Lane(gram, ~everything, selection)
    pilots = [_Lane(gram, ~train, selection) for train in system.train[: _n_pilots(system)]]
    if endless:
        full.extend(max_size)
    else:
        _explore(system, full, pilots, max_size)
    if not full.order or _is_starved(system, full):
        return None
    order, projections = np.array(full.order), np.array(full.projections)
    triangle = np.triu(full.triangle)
    sizes = _checked_sizes(system, len(order))

    def held_out(fold: int) -> tuple[_Fits, Floats]:
        lane = pilots[fold] if fold < len(pilots) else _Lane(gram, ~system.train[fold], selection)
        own = lane.extend(len(order)).fits(sizes)
        return own, own.squared_residuals(system.test[fold])

    done = [held_out(fold) for fold in range(len(pilots))]
    if (errors := _errors_if_beaten(system, [squares for _, squares in done])) is None:
        # While rows of the Gram matrix are still added, their round-off depends on who asks first.
        folds = range(len(pilots), len(system.train))
        done += side_by_side(held_out, folds) if gram.is_whole else map(held_out, folds)
        errors = np.sum([squares for _, squares in done], axis=0) / system.test_weight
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
        pairs, which = zip(done, system.test, strict=False), slice(step, step + 1)
        found = np.hstack([part for (own, _), test in pairs for part in own.residuals(test, which)])
        return np.r_[found[0], np.full(system.test[len(done) :].sum(), np.nan)]

    return Path(order, sizes, tolerances, errors, triangle, projections, solve, misses)
