"""Cross-validation folds, drawn once for a whole fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.model_selection import KFold

from .._types import Bools, Ints


@dataclass(frozen=True, eq=False)
class Folds:
    """Masks of shape (n_folds, n_rows)."""

    train: Bools
    test: Bools

    @classmethod
    def of(cls, splits: Any, n_rows: int) -> "Folds":
        usable = [(train, test) for train, test in splits if len(train) and len(test)]
        if not usable:
            raise ValueError("cv gave no split with training and test rows of positive weight.")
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
        masks = zip(self.train, self.test, strict=True)
        return [(np.flatnonzero(train), np.flatnonzero(test)) for train, test in masks]

    def within(self, rows: Ints) -> "Folds":
        """Return the folds among `rows` alone; failing that, draw new ones."""
        splits = Folds(self.train[:, rows], self.test[:, rows]).splits()
        if not any(len(train) and len(test) for train, test in splits):
            splits = list(KFold(min(len(rows), 10), shuffle=True, random_state=0).split(rows))
        return Folds.of(splits, len(rows))
