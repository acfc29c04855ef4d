"""Merge repeated runs, drop weightless ones, and draw the folds."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.model_selection import KFold, PredefinedSplit, check_cv

from .._checks import check_integer
from .._linalg.scaling import norms
from .._marginals.inferred import count_levels, has_few_levels
from .._random import for_scikit_learn
from .._types import Floats, Ints
from .folds import Folds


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
        self.weightless = np.flatnonzero(weights == 0)
        rows = X if len(kept) == len(X) else X[kept]
        first, group = _distinct(rows)
        self._group = np.full(len(X), -1)
        self._group[kept] = group
        self.X = rows if len(first) == len(rows) else rows[first]
        scaled = weights[kept] / weights.max()
        scaled *= len(first) / scaled.sum()
        self._row_weights = scaled
        self._given = weights[kept]
        self._sums = sparse.csr_array((scaled, (self._group[kept], kept)), (len(first), len(X)))
        self.weights = np.bincount(self._group[kept], scaled)  # their mean is one

    @property
    def n_independent(self) -> float:
        """How many independent runs the weighted rows are worth.

        A repeated run adds nothing. But rows of a few levels meet by chance, so theirs are tallies.
        """
        levels = max(map(count_levels, self.X.T))
        if levels == len(self.X) or not has_few_levels(levels, len(self.X)):
            return float(len(self.X) ** 2 / (self.weights @ self.weights))
        are_counts = np.ptp(self._given) and not (self._given % 1).any()
        return float(self._given.sum() / (1 if are_counts else self._given.min()))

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

    def noise_shares(self, Y: Floats) -> tuple[float, ...]:
        """Return the share of each output's variance that lies between repeated runs."""
        if not (n_repeats := len(self._kept) - len(self.X)):
            return ()
        weights = self._row_weights
        kept = Y[self._kept]
        total = np.average(np.square(kept - np.average(kept, 0, weights)), 0, weights)
        noise = self.scatter(Y) * len(self._kept) / n_repeats
        return tuple(np.minimum(noise / np.where(total > 0, total, 1), 1).tolist())

    def sizes(self, values: Floats) -> Floats:
        """Return each column's weighted root mean square over the user's rows that have a value."""
        known = ~np.isnan(values[self._kept, 0])
        roots = np.sqrt(self._row_weights[known] / self._row_weights[known].sum())
        return norms(values[self._kept[known]] * roots[:, None], 0)

    def to_all(self, values: Floats) -> Floats:
        """Give each of the user's rows the values of its distinct row; NaN if it has no weight."""
        spread = values[self._group]
        spread[self._group < 0] = np.nan
        return spread

    def furthest_twin(self, distinct: int, y: Floats) -> int:
        """Return the user's row that has the most unusual y among those merged into one."""
        twins = np.flatnonzero(self._group == distinct)
        return int(twins[np.argmax(np.abs(y[twins] - np.median(y[self._kept])))])

    def folds(self, cv: Any, y: Floats, groups: Any, random_state: Any) -> Folds:
        n_rows = len(self.X)
        if n_rows < 2:
            problem = "Cross-validation needs at least 2 distinct rows with positive weight"
            raise ValueError(f"{problem}, but there is only 1 sample.")
        if cv is None or isinstance(cv, Integral):
            n_splits = 5 if cv is None else int(cv)
            check_integer(n_splits, "cv", 2)
            if groups is not None:
                raise ValueError("groups needs a splitter that uses them, such as cv=GroupKFold().")
            seed = for_scikit_learn(random_state)
            splitter = KFold(min(n_splits, n_rows), shuffle=True, random_state=seed)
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
