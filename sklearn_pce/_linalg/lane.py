"""One greedy path on a tall system, as a pivoted Cholesky factorisation of its Gram matrix.

Many steps are taken by one matrix product. For an exact path they are planned among the leading
columns alone, which is cheap, and kept as far as they prove right. Chosen columns move to the
front, so that later steps work on the others only. A "place" is a column's position in that order.
"""

import numpy as np
from scipy.linalg import blas, lapack

from .._types import Floats, Ints
from .gram import Gram
from .selection_rules import DEPENDENT, TIED_SCORES

_MOST_STEPS = 96  # to one matrix product, which then runs at full speed
# A batch has one step for so many that were taken. Before the first, plans are as quick.
_TAKEN_PER_STEP = 12
_FIRST_BATCH = 96
# A plan has twice the steps that held in the last, at least so many, and so many columns for each.
_LEAST_PLAN = 16
_LEADERS_PER_STEP = 4


class Lane:
    """The path on the rows of `gram.masks[number]`, which can be taken further at any time."""

    def __init__(self, gram: Gram, number: int, selection: str) -> None:
        self._gram = gram
        self._number = number
        self._is_stepwise = selection == "stepwise"
        system = gram.system
        norms = gram.norms[number]
        self.rows = gram.masks[number]
        self._exact = system.resolution**2 * (self.rows @ system.weights)
        self.projections = np.empty(0)
        # Everything below is by place.
        self._columns = np.arange(len(norms))
        least = DEPENDENT * system.squared_norms + 1e-300
        self._state = np.array([gram.correlations[number], norms, least, norms])
        self._correlations, self._remaining, self._least, self._centred = self._state
        self._factor = np.empty((1, len(norms)))
        self._outside: Floats | None = None  # the columns on the rows left out
        if system.has_constant and norms[0] > least[0]:
            self._take(*self._steps(np.zeros(1, dtype=int)))
        self._centred[:] = np.maximum(self._remaining, 1e-300)
        self._given = system.first_picks
        self._last_run = 0

    def __len__(self) -> int:
        return len(self.projections)

    def extend(self, length: int) -> "Lane":
        length = min(length, len(self._columns))
        if length > len(self._factor):  # with room to spare, which is free until it is touched
            known = self._factor
            self._factor = np.empty((2 * length, len(self._columns)))
            self._factor[: len(self)] = known[: len(self)]
        while self._given and len(self) < length:
            places = np.argsort(self._columns)[self._given[: min(_MOST_STEPS, length - len(self))]]
            steps = self._steps(places)
            self._take(*steps)
            self._given = self._given[max(len(steps[0]), 1) :]  # a dependent one is passed over
        while (size := len(self)) < length:
            scores = self._scores(*self._state[:, size:])
            ranked = size + np.argsort(-scores)[: np.count_nonzero(scores > self._exact)]
            if not len(ranked):
                break
            if self._gram.system.allows_batches and size >= _FIRST_BATCH:
                count = min(1 + size // _TAKEN_PER_STEP, _MOST_STEPS, length - size)
                self._gram.expect(self._columns[ranked], count)
                self._take(*self._steps(ranked[:count]))
            else:
                self._follow_plan(ranked, length - size)
        return self

    def _follow_plan(self, ranked: Ints, n_wanted: int) -> None:
        count = min(max(2 * self._last_run, _LEAST_PLAN), _MOST_STEPS, n_wanted)
        self._gram.expect(self._columns[ranked], _LEADERS_PER_STEP * count)
        steps = self._steps(self._plan(ranked[: _LEADERS_PER_STEP * count], count))
        self._last_run = self._n_right(*steps)
        self._take(*(part[: self._last_run] for part in steps))

    def _scores(
        self, correlations: Floats, remaining: Floats, least: Floats, centred: Floats
    ) -> Floats:
        norms = np.maximum(remaining, 1e-300) if self._is_stepwise else centred
        return np.square(correlations) * (remaining > least) / norms

    def _reduced(self, places: Ints, others: Ints | slice) -> Floats:
        """Return a block of the lane's Gram matrix, less what the chosen columns account for."""
        gram = self._gram
        columns = self._columns
        known = self._factor[: len(self)].T
        block = gram.block(columns[places], columns[others], self._number)
        if self._number in gram.left_out or self.rows.all():
            self._outside = None
        elif self._outside is None:  # first needed before any column has moved
            self._outside = gram.system.columns.compress(~self.rows, axis=1)
        for factor in [known] if self._outside is None else [known, self._outside]:
            own = factor[places]
            block -= own @ (own if others is places else factor[others]).T
        return block

    def _plan(self, leaders: Ints, n_steps: int) -> Ints:
        """Return the places that the path would pick next if there were no columns but these."""
        leaders = leaders[np.argsort(self._columns[leaders])]  # the first wins a tie
        block = self._reduced(leaders, leaders)
        steps = np.empty((n_steps, len(leaders)))
        correlations, remaining, least, centred = self._state[:, leaders]
        picks: list[int] = []
        for step in range(n_steps):
            scores = self._scores(correlations, remaining, least, centred)
            best = scores[scores.argmax()]
            if best <= self._exact:
                break
            picks.append(pick := int((scores >= best * (1 - TIED_SCORES)).argmax()))
            pivot = remaining[pick] ** 0.5
            steps[step] = row = (block[pick] - steps[:step, pick] @ steps[:step]) / pivot
            correlations -= correlations[pick] / pivot * row
            remaining -= row * row
            remaining[pick] = 0
        return leaders[picks]

    def _steps(self, places: Ints) -> tuple[Ints, Floats, Floats]:
        """Return the places up to a dependent one, their rows of the factor and projections."""
        rows = self._reduced(places, np.s_[len(self) :])
        block = rows[:, places - len(self)]
        np.fill_diagonal(block, self._remaining[places])
        upper, failed = lapack.dpotrf(block)
        is_new = np.square(upper.diagonal()) > self._least[places]
        is_new[0] = self._remaining[places[0]] > self._least[places[0]]  # without round-off
        count = int(np.append(is_new[: failed - 1] if failed else is_new, False).argmin())
        places = places[:count]
        upper = upper[:count, :count]
        if not count:
            return places, rows[:0], np.empty(0)
        rows = blas.dtrsm(1.0, upper, rows[:count].T, side=1, overwrite_b=True).T
        return places, rows, blas.dtrsv(upper, self._correlations[places], trans=1)

    def _n_right(self, places: Ints, rows: Floats, projections: Floats) -> int:
        """Count the planned steps before the first at which another column would have led."""
        size = len(self)
        before = np.tri(len(places), k=-1)
        correlations = self._correlations[size:] - (before * projections) @ rows
        remaining = self._remaining[size:] - before @ rows**2
        scores = self._scores(correlations, remaining, self._least[size:], self._centred[size:])
        scores[:, places - size] *= 1 - before
        is_tied = scores >= scores.max(axis=1, keepdims=True) * (1 - TIED_SCORES)
        winners = np.where(is_tied, self._columns[size:], len(self._columns)).min(axis=1)
        return 1 + int(np.append(winners[1:] == self._columns[places[1:]], False).argmin())

    def _take(self, places: Ints, rows: Floats, projections: Floats) -> None:
        size = len(self)
        end = len(self) + len(places)
        self._factor[size:end, size:] = rows
        self._correlations[size:] -= projections @ rows
        self._remaining[size:] -= np.einsum("ij,ij->j", rows, rows)
        self._remaining[places] = 0
        self.projections = np.append(self.projections, projections)
        is_displaced = np.ones(len(places), dtype=bool)
        is_displaced[places[places < end] - size] = False
        old = np.append(places, size + np.flatnonzero(is_displaced))
        new = np.append(np.arange(size, end), places[places >= end])
        outside = [] if self._outside is None else [self._outside.T]
        for array in self._columns, self._state, self._factor[:end], *outside:
            array[..., new] = array[..., old]

    def solve(self, projections: Floats) -> Floats:
        """Return the coefficients of the chosen columns, for each column of `projections`."""
        if not len(self):
            return projections
        # The whole rows are passed, as the triangle alone would be copied.
        return lapack.dtrtrs(self._factor[: len(self)].T, projections, lower=True, trans=1)[0]

    def gains(self) -> Floats:
        """Return what each column that is left would take off the squared residual, if alone."""
        left = self._remaining > self._least
        return np.square(self._correlations[left]) / self._remaining[left]

    @property
    def order(self) -> Ints:
        return self._columns[: len(self)].copy()

    @property
    def dependent(self) -> Ints:
        """The columns that were given up, as the chosen ones account for them."""
        rest = np.s_[len(self) :]
        return np.sort(self._columns[rest][self._remaining[rest] <= self._least[rest]])

    @property
    def triangle(self) -> Floats:
        return np.triu(self._factor[: len(self), : len(self)])
