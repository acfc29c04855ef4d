"""Stacking (Wolpert, 1992; Breiman, 1996), followed by a projection on polynomials."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np

from .._progress import with_progress
from .._runs.cross_validation import CrossValidation, Split, error_of
from .._runs.runs import Runs
from .._threads import threads_for
from .._types import Floats
from .member import Fold, Member, Points, Polynomials, Projection
from .projection import Projector

# The runs' folds are merged into this many, as each costs a refit of every member.
_OUTER_FOLDS = 5
# Members may leave after this many folds.
_FIRST_FOLDS = 2
_ALL = slice(None)


def outer_folds(runs: Runs) -> CrossValidation:
    """Return the folds for members that are slow to refit. None can be fitted to a single run."""
    return CrossValidation(runs.folds.merged(_OUTER_FOLDS), runs.weights, least_training=2)


@dataclass(eq=False)
class Entry:
    """A member in an ensemble. Its arrays have a last axis for its `columns`."""

    name: str
    member: Member
    columns: slice
    residuals: Floats  # held out, and weighted
    weights: Floats

    @property
    def error(self) -> float:
        return error_of(self.residuals)


# Gives the weights of some entries from their residuals, which come in a row for each.
Weighing = Callable[[Sequence[Entry], Floats], Floats]


class Ensemble(Member):
    """A weighted sum of members. It may be a member of another ensemble."""

    def __init__(
        self, runs: Runs, Y: Floats, validation: CrossValidation, X: Floats | None = None
    ) -> None:
        self.runs = runs
        self.Y = Y
        self.validation = validation
        self.points = Points(runs.z, X)
        self.entries: list[Entry] = []

    def with_entries(self, entries: Iterable[Entry] = ()) -> "Ensemble":
        """Return another ensemble on the same runs and folds."""
        other = copy(self)
        other.entries = [replace(entry) for entry in entries]
        return other

    def add(self, name: str, member: Member, residuals: Floats, columns: slice = _ALL) -> Entry:
        """Take in a member whose weighted held-out residuals are known."""
        member = member.validated(error_of(residuals))
        entry = Entry(name, member, columns, residuals, np.zeros(residuals.shape[1]))
        self.entries.append(entry)
        return entry

    def hold_out(
        self,
        members: Mapping[str, Member],
        columns: slice = _ALL,
        *,
        n_jobs: int | None = 1,
        verbose: int = 0,
        stay: Callable[[dict[str, Floats]], list[str]] = list,
    ) -> None:
        """Refit the members in each fold, in their order, and take them in with their residuals.

        `stay` names those that go on after the first folds, given their residuals there.
        """
        predictions: dict[str, list[Floats]] = {name: [] for name in members}

        def residuals() -> dict[str, Floats]:
            Y = self.Y[:, columns]
            return {n: self.validation.residuals(Y, np.vstack(p)) for n, p in predictions.items()}

        def in_two_stages() -> Iterator[dict[str, Floats]]:
            work = partial(_held_out, members, self.points)
            yield from self.validation.each_fold(work, n_jobs, slice(_FIRST_FOLDS))
            staying = {name: members[name] for name in stay(residuals())}
            work = partial(_held_out, staying, self.points)
            yield from self.validation.each_fold(work, n_jobs, slice(_FIRST_FOLDS, None))

        n_folds = len(self.validation.splits)
        for of_fold in with_progress(in_two_stages(), n_folds, "folds of the blend", verbose):
            predictions = {name: [*predictions[name], new] for name, new in of_fold.items()}
        for name, of_member in residuals().items():
            self.add(name, members[name], of_member, columns)

    def weigh(self, weighing: Weighing, columns: slice = _ALL) -> None:
        """Give the members of some columns one weight each, for all of those columns."""
        wanted = range(self.Y.shape[1])[columns]
        entries = []
        places = []
        for entry in self.entries:
            covered = range(self.Y.shape[1])[entry.columns]
            if wanted.start in covered:
                entries.append(entry)
                places.append(slice(wanted.start - covered.start, wanted.stop - covered.start))
        pairs = list(zip(entries, places, strict=True))
        residuals = np.array([entry.residuals[:, place].ravel() for entry, place in pairs])
        for (entry, place), weight in zip(pairs, weighing(entries, residuals), strict=True):
            entry.weights = entry.weights.copy()  # another ensemble may share the old ones
            entry.weights[place] = weight

    def _weighted_sum(self, n_rows: int, values_of: Callable[[Entry], Floats]) -> Floats:
        total = np.zeros((n_rows, self.Y.shape[1]))
        for entry in self.entries:
            if entry.weights.any():
                total[:, entry.columns] += entry.weights * values_of(entry)
        return total

    @property
    def residuals(self) -> Floats:
        """The weighted held-out residuals of the sum."""
        return self._weighted_sum(len(self.validation.tested), lambda entry: entry.residuals)

    def predict(self, points: Points) -> Floats:
        """Members may ask again for the same points, as one that builds on an ensemble does."""
        if self not in points.known:
            total = self._weighted_sum(len(points), lambda entry: entry.member.predict(points))
            points.known[self] = total
        return points.known[self]

    def summed_polynomials(self) -> Polynomials:
        """Return the weighted sum of those members that are polynomials."""
        summands = []
        for entry in self.entries:
            if polynomial := entry.member.polynomial:
                coef = np.zeros((self.Y.shape[1], len(polynomial.terms)))
                coef[entry.columns] = entry.weights[:, None] * polynomial.coef
                summands.append(Polynomials(polynomial.terms, coef))
        return reduce(add, summands)

    def project(self, projector: Projector) -> tuple[Projection, Floats]:
        """Return the sum as polynomials, with residuals that are charged for what that loses."""
        with threads_for(0):  # the same sums in the same order, whatever n_jobs is
            result = projector.project(self)
            lost = self.predict(self.points) - projector.outputs_at(result, self.points)
        return Projection(self.runs, result), self.residuals + self.validation.weighted(lost)


def _held_out(members: Mapping[str, Member], points: Points, split: Split) -> dict[str, Floats]:
    fold = Fold(split.train)
    tested = points[split.test]
    with threads_for(len(split.train) ** 2):
        for name, member in members.items():
            fold.fitted[name] = member.refit(fold)
        return {name: refit.predict(tested) for name, refit in fold.fitted.items()}
