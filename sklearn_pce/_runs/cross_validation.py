"""The loop that refits a model in each fold, and the weighting of its residuals."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np
from joblib import delayed

from .._linalg.system import mean_by_row
from .._progress import run_jobs
from .._types import Floats, Ints
from .folds import Folds

_Result = TypeVar("_Result")


class Split(NamedTuple):
    train: Ints
    test: Ints


class CrossValidation:
    """The splits of some runs into training and test runs.

    Held-out values are listed fold after fold, so a run that two folds test comes twice.
    A weighted residual is observed minus predicted, times the root of its run's share of the
    weight. So the squares of such residuals sum to a mean squared error.
    """

    def __init__(self, folds: Folds, weights: Floats, least_training: int = 1) -> None:
        self.n_runs = len(weights)
        splits = (Split(*split) for split in folds.splits())
        self.splits = [split for split in splits if len(split.train) >= least_training]
        self.tested = np.concatenate([np.zeros(0, int), *(split.test for split in self.splits)])
        self.roots = np.sqrt(weights[self.tested] / weights[self.tested].sum())

    def each_fold(
        self, work: Callable[[Split], _Result], n_jobs: int | None = 1, folds: slice = slice(None)
    ) -> Iterable[_Result]:
        return run_jobs((delayed(work)(split) for split in self.splits[folds]), n_jobs)

    def hold_out(self, y: Floats, predict: Callable[[Split], Floats]) -> Floats:
        """Return weighted residuals. `predict` fits a fold and predicts its test runs."""
        return self.residuals(y, np.concatenate(list(self.each_fold(predict))))

    def residuals(self, y: Floats, predictions: Floats) -> Floats:
        """Return weighted residuals. `predictions` may cover only the leading folds."""
        n_predicted = len(predictions)
        residuals = y[self.tested[:n_predicted]] - predictions
        return (residuals.T * self.roots[:n_predicted]).T

    def weighted(self, by_run: Floats) -> Floats:
        """Turn one residual for each run into weighted ones."""
        return (by_run[self.tested].T * self.roots).T

    def by_run(self, weighted: Floats) -> Floats:
        """Turn weighted residuals into one for each run; NaN for a run that no fold tests."""
        columns = (weighted.T / self.roots).reshape(-1, len(self.tested))
        means = [mean_by_row(self.tested, column, self.n_runs) for column in columns]
        return np.transpose(means).reshape(self.n_runs, *weighted.shape[1:])


def error_of(weighted_residuals: Floats) -> float:
    """Return the mean squared error, summed over the outputs if there are several."""
    return float(np.vdot(weighted_residuals, weighted_residuals))
