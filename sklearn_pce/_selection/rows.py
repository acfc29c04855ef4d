"""Merge repeated runs, drop weightless ones, and draw the folds."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.model_selection import KFold, PredefinedSplit, check_cv

from .._checks import check_integer
from .._types import Bools, Floats, Ints


def _distinct(X: Floats) -> tuple[Ints, Ints]:
    """Return where each distinct row first appears, and which of those each row is."""
    if len(np.unique(X[:, -1])) == len(X):  # as usual; this saves comparing whole rows
        return np.arange(len(X)), np.arange(len(X))
    rows = np.ascontiguousarray(X + 0.0)  # adding zero turns -0.0 into 0.0
    as_bytes = rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[inverse]


class DistinctRows:
    """The distinct rows of X that have weight, in order of first appearance.

    Least squares on their weighted mean outputs is least squares on all rows, and a run can no
    longer be validated against its own twin.
    """

    def __init__(self, X: Floats, weights: Floats) -> None:
        self._all = X
        self._kept = kept = np.flatnonzero(weights)
        rows = X if len(kept) == len(X) else X[kept]
        first, group = _distinct(rows)
        self._group = np.full(len(X), -1)
        self._group[kept] = group
        self.X = rows if len(first) == len(rows) else rows[first]
        scaled = weights[kept] / weights.max()
        scaled *= len(first) / scaled.sum()
        self._row_weights = scaled
        self._sums = sparse.csr_array((scaled, (self._group[kept], kept)), (len(first), len(X)))
        self.weights = np.bincount(self._group[kept], scaled)  # their mean is one

    def average(self, values: Floats) -> tuple[Floats, Floats]:
        """Return weighted means over twins, skipping NaN, and the weight behind each mean."""
        known = ~np.isnan(values)
        weights = self._sums @ known.astype(float)
        return self._sums @ np.where(known, values, 0) / np.where(weights > 0, weights, 1), weights

    def scatter(self, Y: Floats) -> Floats:
        """Return the mean squared difference between runs and the mean of their twins."""
        if len(self.X) == len(self._kept):
            return np.zeros(Y.shape[1])
        differences = Y[self._kept] - self.average(Y)[0][self._group[self._kept]]
        return self._row_weights @ np.square(differences) / len(self.X)

    def folds(self, cv: Any, y: Floats, groups: Any, random_state: Any) -> "Folds":
        n_rows = len(self.X)
        if n_rows < 2:
            raise ValueError(
                "Cross-validation needs at least 2 distinct rows with positive weight, "
                "but there is only 1 sample."
            )
        if cv is None or isinstance(cv, Integral):
            n_splits = 5 if cv is None else int(cv)
            check_integer(n_splits, "cv", 2)
            if groups is not None:
                raise ValueError("groups needs a splitter that uses them, such as cv=GroupKFold().")
            splitter = KFold(min(n_splits, n_rows), shuffle=True, random_state=random_state)
            return Folds.of(splitter.split(self.X), n_rows)
        # Given splits number all rows; a splitter never sees the weightless ones.
        given = isinstance(cv, PredefinedSplit) or not hasattr(cv, "split")
        rows = np.arange(len(self._all)) if given else self._kept
        if groups is not None and len(groups) != len(self._all):
            raise ValueError(f"groups has {len(groups)} entries for {len(self._all)} rows.")
        labels = None if groups is None else np.asarray(groups)[rows]
        splits = check_cv(cv).split(self._all[rows], y[rows], labels)
        return Folds.of((self._regroup(rows, *split) for split in splits), n_rows)

    def _regroup(self, rows: Ints, train: Ints, test: Ints) -> tuple[Ints, Ints]:
        try:
            train, test = (np.setdiff1d(self._group[rows[part]], -1) for part in (train, test))
        except IndexError as error:
            raise ValueError(f"cv holds a split that does not fit {len(rows)} rows.") from error
        unseen = np.setdiff1d(train, test)
        if len(unseen):
            return unseen, test
        # Every training row has a twin in the test rows, so only half of them can be tested.
        return train[::2], np.setdiff1d(test, train[::2])


@dataclass(frozen=True, eq=False)
class Folds:
    """Masks of shape (n_folds, n_rows)."""

    train: Bools
    test: Bools

    @classmethod
    def of(cls, splits: Any, n_rows: int) -> "Folds":
        usable = [(train, test) for train, test in splits if len(train) and len(test)]
        if not usable:
            raise ValueError(
                "cv gave no split with both training and test rows of positive weight."
            )
        masks = np.zeros((2, len(usable), n_rows), dtype=bool)
        for fold, (train, test) in enumerate(usable):
            masks[0, fold, train] = masks[1, fold, test] = True
        return cls(*masks)

    @classmethod
    def none(cls, n_rows: int) -> "Folds":
        return cls(*np.zeros((2, 0, n_rows), dtype=bool))

    def merged(self, most: int) -> "Folds":
        """Return at most so many folds, each of which tests the rows of several of these."""
        parts = np.array_split(np.arange(len(self.train)), min(most, len(self.train)))
        train = np.array([self.train[part].all(axis=0) for part in parts])
        if train.sum(axis=1).min() < self.train.sum(axis=1).min() / 2:  # as with repeated folds
            return Folds(self.train[:most], self.test[:most])
        return Folds(train, np.array([self.test[part].any(axis=0) for part in parts]))

    def splits(self) -> list[tuple[Ints, Ints]]:
        return [
            (np.flatnonzero(a), np.flatnonzero(b))
            for a, b in zip(self.train, self.test, strict=True)
        ]

    def within(self, rows: Ints) -> "Folds":
        """Return the folds among `rows` alone; failing that, draw new ones."""
        splits = Folds(self.train[:, rows], self.test[:, rows]).splits()
        if not any(len(train) and len(test) for train, test in splits):
            splits = list(KFold(min(len(rows), 10), shuffle=True, random_state=0).split(rows))
        return Folds.of(splits, len(rows))
