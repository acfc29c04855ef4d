"""Validate members on outer folds, and find the weights that suit their residuals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from joblib import delayed
from scipy.optimize import nnls

from ..._linalg.system import mean_by_row
from ..._progress import run_jobs, with_progress
from ..._runs.folds import Folds
from ..._runs.output import Output
from ..._threads import threads_for
from ..._types import Floats, Ints
from .members import Member, predictions, refit_members

_OUTER_FOLDS = 5  # each costs a refit of every member
# After so many, a member leaves if it has this many times the least error, and so slight a weight.
_FIRST_FOLDS = 2
_BEHIND = 1.5
_SLIGHT = 0.05
_LEAST_TESTED = 16  # fewer held-out runs cannot show that
# Before the residuals are seen, each weight is an equal share give or take this much. With noise
# they say little, and weights that followed them closely would overfit.
_WEIGHT_DEVIATION = 0.25
# A squared miss of this many times the usual one counts half; so many steps settle that.
_OUTLYING = 2.0
_REWEIGHTINGS = 8


class OuterFolds:
    def __init__(self, output: Output) -> None:
        self._output = output
        splits = output.runs.folds.merged(_OUTER_FOLDS).splits()
        self.splits = [(train, test) for train, test in splits if len(train) > 1]
        self.tested = np.array([sample for _, test in self.splits for sample in test], dtype=int)
        weights = output.runs.weights[self.tested]
        self.roots = np.sqrt(weights / weights.sum())

    def residuals(self, weighted_residuals: Floats) -> Floats:
        """Return y less its held-out prediction for each sample."""
        return mean_by_row(self.tested, -weighted_residuals / self.roots, self._output.n_samples)

    def validate(
        self, members: dict[str, Member], n_jobs: int | None, verbose: int
    ) -> tuple[dict[str, Floats], Floats]:
        """Return each member's held-out residuals, and the deviations that bayes expects.

        Both are weighted, so that the squares of the residuals sum to a member's error.
        """
        results: list[tuple[dict[str, Floats], Floats]] = []

        def joined(name: str) -> Floats:
            weighted_residuals = np.concatenate([own[name] for own, _ in results])
            return self.roots[: len(weighted_residuals)] * weighted_residuals

        def folds() -> Iterator[tuple[dict[str, Floats], Floats]]:
            for splits in self.splits[:_FIRST_FOLDS], self.splits[_FIRST_FOLDS:]:
                names = _still_in({name: joined(name) for name in members}) if results else members
                some = {name: members[name] for name in names}
                yield from run_jobs(
                    (delayed(_held_out)(some, self._output, *s) for s in splits), n_jobs
                )

        for result in with_progress(folds(), len(self.splits), "folds of the blend", verbose):
            results.append(result)  # the later folds ask what the first ones showed
        weighted_residuals = {name: joined(name) for name in members if name in results[-1][0]}
        return weighted_residuals, self.roots * np.concatenate([own for _, own in results])


def _still_in(weighted_residuals: dict[str, Floats]) -> list[str]:
    """Drop the members that are far behind, and whose misses do not offset the others'."""
    if len(weighted_residuals["bayes"]) < _LEAST_TESTED:
        return list(weighted_residuals)
    weights = _least_squares(
        np.array([*weighted_residuals.values()]),
        np.full(len(weighted_residuals), 1 / len(weighted_residuals)),
    )
    bar = _BEHIND * min(map(error_of, weighted_residuals.values()))
    return [
        name
        for (name, own), weight in zip(weighted_residuals.items(), weights, strict=True)
        if name == "bayes" or weight > _SLIGHT or error_of(own) <= bar
    ]


def _held_out(
    members: dict[str, Member], output: Output, train: Ints, test: Ints
) -> tuple[dict[str, Floats], Floats]:
    with threads_for(len(train) ** 2):
        refits, state = refit_members(members, output, train)
        z = output.runs.z[:, test]
        part = output.within(train, Folds.none(len(train)))
        weighted_residuals = {
            name: predictions(refit, members[name].own_error, part, z) - output.y[test]
            for name, refit in refits.items()
        }
        return weighted_residuals, state.deviations(part, z)


def error_of(weighted_residuals: Floats) -> float:
    return float(weighted_residuals @ weighted_residuals)


def convex_weights(
    weighted_residuals: Any, charges: Any, centre: Any, is_observational: bool
) -> Floats:
    """Return weights that are not negative and sum to one, drawn towards the shares of `centre`.

    Each member has a row of `weighted_residuals`, and a charge that counts as one more. In a table the loss
    is Student's, or a row that all members miss would decide the weights for all others. But the
    mean square may never grow much beyond that of the first member.
    """
    weighted_residuals = np.array(weighted_residuals)
    centre = np.divide(centre, sum(centre))
    weights = _least_squares(np.c_[weighted_residuals, charges], centre)
    for _ in range(_REWEIGHTINGS * is_observational):
        squares = np.square(weights @ weighted_residuals)
        trust = 1 / np.sqrt(1 + squares / (_OUTLYING * np.quantile(squares, 0.7) + 1e-300))
        further = _least_squares(np.c_[trust * weighted_residuals, charges], centre)
        if error_of(further @ weighted_residuals) > 1.1 * error_of(weighted_residuals[0]):
            break
        weights = further
    return weights


def _least_squares(weighted_residuals: Floats, centre: Floats) -> Floats:
    norms = np.linalg.norm(weighted_residuals, axis=1) + 1e-150
    matrix = np.transpose(weighted_residuals) / norms.min()
    n_members = len(weighted_residuals)
    pull = (np.eye(n_members) - centre[:, None]) / (_WEIGHT_DEVIATION * len(matrix) ** 0.5)
    # A row that asks for a sum of one changes only the scale of the solution.
    matrix = np.vstack([matrix, pull, np.ones(n_members)]) * (norms.min() / norms)
    weights = nnls(matrix, np.r_[np.zeros(len(matrix) - 1), 1])[0] / norms
    return weights / weights.sum()
