"""Inner products of a tall system's columns, on all rows and on those that each fold leaves out."""

from functools import reduce
from operator import iadd

import numpy as np

from .._types import Bools, Floats, Ints
from .selection_rules import MOST_COPIED_ENTRIES
from .system import System

ROWS_AT_ONCE = 4096  # bounds the copies of the columns
_CACHED_ROWS = 128  # a slice of the columns that stays in the cache
_GROWTH = 6  # a path that resumes another needs about so many rows for each first pick
# Once this share of the rows is needed, all come cheaper by symmetry, in up to 290 MB.
_WHOLE_SHARE = 0.2
_MOST_WHOLE = 6000
_THIN = 0.08  # a row with a smaller share of entries is cheaper to add entry by entry


def blocks_of(rows: Bools) -> list[Ints]:
    chosen = np.flatnonzero(rows)
    return np.split(chosen, np.arange(ROWS_AT_ONCE, len(chosen), ROWS_AT_ONCE))


def gram_of(columns: Floats) -> Floats:
    """A derivative's row is zero in every term without its input, and so are its neighbours."""
    is_thin = np.count_nonzero(columns[::8], axis=0) < _THIN * len(columns[::8])
    dense = columns.compress(~is_thin, axis=1) if is_thin.any() else columns
    gram = dense @ dense.T
    thin = np.flatnonzero(is_thin)
    for start in range(0, len(thin), _CACHED_ROWS):
        part = columns.take(thin[start : start + _CACHED_ROWS], axis=1)
        part = part[used := np.flatnonzero(part.any(axis=1))]
        gram[np.ix_(used, used)] += part @ part.T
    return gram


class Gram:
    """The rows of the Gram matrix that any lane has asked for. The last lane has all samples."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.masks = np.vstack([system.train, np.ones(len(system.y), dtype=bool)])
        self.correlations, self.norms = np.zeros((2, len(self.masks), len(system.columns)))
        for start in range(0, len(system.y), _CACHED_ROWS):
            rows = slice(start, start + _CACHED_ROWS)
            part = system.columns[:, rows].T
            masks = self.masks[:, rows]
            self.correlations += (masks * system.y[rows]) @ part
            self.norms += masks @ np.square(part)
        self._rows = np.empty((0, len(system.columns)))
        self._slots = np.full(len(system.columns), -1)  # where each column's row is kept
        self.left_out: dict[int, Floats] = {}  # the matrices of the rows that folds leave out

    def _whole(self) -> Floats:
        """Add up the matrices of large folds, which spares their lanes many passes over rows."""
        columns = self.system.columns
        masks = ~self.system.train
        are_large = 2 * columns.shape[1] >= len(masks) * len(columns)
        would_fit = len(masks) * len(columns) ** 2 <= MOST_COPIED_ENTRIES
        if not (are_large and would_fit and (masks.sum(axis=0) == 1).all()):
            return self.system.gram
        whole = np.zeros((len(columns), len(columns)))
        for fold, mask in enumerate(masks):
            parts = (gram_of(columns.take(rows, axis=1)) for rows in blocks_of(mask))
            self.left_out[fold] = own = reduce(iadd, parts)
            whole += own
        return whole

    @property
    def is_whole(self) -> bool:
        return len(self._rows) == len(self.system.columns)

    def expect(self, likely: Ints, n_needed: int) -> None:
        """Compute the first rows of these. If the columns must be read anyway, more come too."""
        if (self._slots[likely[:n_needed]] >= 0).all():
            return
        columns = self.system.columns
        n_known = len(self._rows)
        likely = likely[: n_needed + n_known // 2]
        new = likely[self._slots[likely] < 0]
        expected = max(n_known + len(new), _GROWTH * len(self.system.first_picks))
        if expected > _WHOLE_SHARE * len(columns) and len(columns) <= _MOST_WHOLE:
            self._rows = self._whole()
            self._slots = np.arange(len(columns))
        else:
            self._slots[new] = n_known + np.arange(len(new))
            self._rows = np.vstack([self._rows, columns[new] @ columns.T])

    def block(self, rows: Ints, columns: Ints, lane: int) -> Floats:
        """It is that of all samples, unless the lane is among those `left_out`."""
        self.expect(rows, len(rows))
        block = _entries(self._rows, self._slots[rows], columns)
        if lane in self.left_out:
            block -= _entries(self.left_out[lane], rows, columns)
        return block


def _entries(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
    return matrix.reshape(-1).take(rows[:, None] * matrix.shape[1] + columns)
