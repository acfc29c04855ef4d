"""Validate members on outer folds, and find the weights that suit their residuals."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy.optimize import nnls

from ..._runs.output import Output
from ..._types import Floats
from .members import Member

_OUTER_FOLDS = 5  # each costs a refit of every member
# A member is validated only if its own, optimistic error is within this factor of the leader's.
_CONTENDER = 1.5


def run_all(jobs: Sequence[Callable[[], Any]], n_jobs: int | None) -> list[Any]:
    return Parallel(n_jobs=n_jobs or 1)(delayed(job)() for job in jobs)


class OuterFolds:
    def __init__(self, output: Output, n_jobs: int | None) -> None:
        self._output, self._n_jobs = output, n_jobs
        splits = output.runs.folds.merged(_OUTER_FOLDS).splits()
        self.splits = [(train, test) for train, test in splits if len(train) > 1]
        self.tested = np.array([sample for _, test in self.splits for sample in test], dtype=int)
        weights = output.runs.weights[self.tested]
        self.roots = np.sqrt(weights / weights.sum())

    def contest(self, members: list[Member]) -> dict[Member, Floats]:
        """Validate the first member, and those others that stand a chance."""
        leader = min(members, key=lambda member: member.own_error)
        misses = self._validate([leader])
        bar = _CONTENDER * error_of(misses[leader])
        rivals = [m for m in members if m is members[0] or m.own_error <= bar]
        return misses | self._validate([m for m in rivals if m is not leader])

    def _validate(self, members: list[Member]) -> dict[Member, Floats]:
        """Return each member's residuals, weighted so that their squares sum to its error."""
        output = self._output
        jobs = [
            partial(member.held_out, output, train, output.runs.z[:, test])
            for member in members
            for train, test in self.splits
        ]
        parts = iter(run_all(jobs, self._n_jobs))
        predicted = {m: np.concatenate([next(parts) for _ in self.splits]) for m in members}
        return {m: self.roots * (values - output.y[self.tested]) for m, values in predicted.items()}


def error_of(misses: Floats) -> float:
    return float(misses @ misses)


def convex_weights(misses: list[Floats]) -> Floats:
    """Minimise the norm of a combination whose weights are non-negative and sum to one."""
    norms = np.linalg.norm(misses, axis=1) + 1e-150
    # A row that asks for a sum of one changes only the scale of the solution.
    matrix = np.vstack([np.transpose(misses) / norms, norms.min() / norms])
    weights = nnls(matrix, np.r_[np.zeros(len(matrix) - 1), 1])[0] / norms
    return weights / weights.sum()
