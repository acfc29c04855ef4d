"""Weigh shared kernels against each component's own members, and expand the result at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from joblib import delayed

from ..._indices.index_set import IndexSet
from ..._linalg.system import Solution
from ..._progress import run_jobs
from ..._runs.output import Output
from ..._search.base import Fit, Search
from ..._search.limits import search_limit
from ..._threads import threads_for
from ..._types import Floats, Ints
from ..bayes import Belief
from ..blend.distillation import made_up_points
from ..blend.members import Member, bayes_member, fit_members, has_room_for_kernels, predictions
from ..blend.method import contenders
from ..blend.processes import Features
from ..blend.weighing import OuterFolds, convex_weights, error_of
from ..projection import MOST_PROJECTED, POINTS_PER_TERM, points_of_the_law, project, values_at
from .kernels import Banded, Chained, best_order

_LEAST_SAMPLES = 15
# Components get a search of their own, the worst first, while each takes this share off the summed
# squared error. Two failures in a row end that.
_WORTH_A_SEARCH, _PATIENCE = 0.06, 2
_LOST = 0.2  # of the error may be lost in the expansion, which adds two percent


def can_blend_together(search: Search, outputs: list[Output]) -> bool:
    """Kernels use no gradients, and need new terms to be written in."""
    first = outputs[0]
    is_plain = search.grows_terms and not first.slopes and first.runs.aliasing.most_moved > 1
    is_large = first.n_samples >= _LEAST_SAMPLES and len(outputs) > 1
    return bool(is_plain and is_large and has_room_for_kernels(first) and OuterFolds(first).splits)


@dataclass(frozen=True, eq=False)
class _Own:
    """The members of one component, and their held-out misses in the units of the field."""

    belief: Belief
    members: dict[str, Member]
    misses: dict[str, Floats]


class _Ensemble:
    """Values are in units of the first component's standard deviation, one column for each."""

    def __init__(self, search: Search, outputs: list[Output]) -> None:
        self.search, self.outputs, self.runs = search, outputs, outputs[0].runs
        self.units = np.array([one.scale.spread for one in outputs]) / outputs[0].scale.spread
        self.Y = np.column_stack([one.y for one in outputs]) * self.units
        self.outer, self.features = OuterFolds(outputs[0]), Features.of(self.runs)
        self.X, self.own = self.features(self.runs.z), dict[int, _Own]()
        self.order = best_order(self.X, self.Y, self.runs.weights)
        self.banded, *of_folds = self._in_each_fold(Banded)
        # The folds have fewer runs than the final fit, which here often doubles the squared error.
        fewer = np.mean([model.own_error for model in of_folds]) + 1e-300
        self.optimism = float(np.clip(self.banded.own_error / fewer, 0.4, 1) ** 0.5)
        held_out = [
            model.predict(self.X[test])
            for model, (_, test) in zip(of_folds, self.outer.splits, strict=True)
        ]
        self.shared = np.array(
            [self._misses(np.vstack(one)) for one in zip(*held_out, strict=True)]
        )
        self.weights = [self._weighed(self._members_misses(k)) for k in range(len(outputs))]
        self.chained, *self._chained_folds = self._in_each_fold(Chained)
        self._chain()
        self._search_the_worst()

    def _in_each_fold(self, kind: Callable[..., Any]) -> list[Any]:
        """Fit to all runs, then to each fold's. Anything carried over would flatter those."""
        parts: list[Any] = [slice(None), *(train for train, _ in self.outer.splits)]
        jobs = (
            delayed(_fitted)(kind, self.X[p], self.Y[p], self.runs.weights[p], self.order)
            for p in parts
        )
        return list(run_jobs(jobs, self.search.n_jobs))

    def _misses(self, held_out: Floats) -> Floats:
        return (held_out - self.Y[self.outer.tested]) * self.outer.roots[:, None]

    def _members_misses(self, k: int) -> Floats:
        return np.array(
            [*self.shared[:, :, k], *(self.own[k].misses.values() if k in self.own else ())]
        )

    def _weighed(self, misses: Floats) -> Floats:
        return convex_weights(misses, np.zeros(len(misses)), np.ones(len(misses)), is_table=False)

    def _chain(self) -> None:
        """Weigh the chained processes against the rest, and set the final `misses`."""
        first = np.transpose([w @ self._members_misses(k) for k, w in enumerate(self.weights)])
        guesses = self.Y[self.outer.tested] + first / self.outer.roots[:, None]
        tests = [test for _, test in self.outer.splits]
        parts = zip(
            self._chained_folds,
            tests,
            np.split(guesses, np.cumsum(list(map(len, tests)))),
            strict=False,
        )
        second = self._misses(
            np.vstack([model.predict(self.X[test], own) for model, test, own in parts])
        )
        self.shares = np.array(
            [self._weighed(pair)[1] for pair in np.stack([first.T, second.T], 1)]
        )
        self.misses = first + self.shares * (second - first)

    def _search_the_worst(self) -> None:
        quiet, failures = replace(self.search, verbose=0, n_jobs=1), 0
        while failures < _PATIENCE and len(self.own) < len(self.outputs):
            errors = np.square(self.misses).sum(axis=0)
            k = max(set(range(len(errors))) - set(self.own), key=lambda k: (errors[k], -k))
            if self.own and (
                errors[k] < _WORTH_A_SEARCH * errors.sum()
                or self.outputs[0].is_good_enough(errors.sum())
            ):
                return
            belief = Belief.of(quiet, output := self.outputs[k])
            members: dict[str, Member] = {"bayes": bayes_member(belief)}
            if output.is_good_enough(belief.fit.loss):
                residuals = np.nan_to_num(np.asarray(belief.fit.solution.residuals))
                residuals *= min(1, belief.fit.loss / (belief.fit.error + 1e-300)) ** 0.5
                misses = {"bayes": -residuals[self.outer.tested] * self.outer.roots}
            else:
                members = members if self.own else contenders(fit_members(quiet, belief))
                misses = OuterFolds(output).validate(members, self.search.n_jobs, 0)[0]
            self.own[k] = _Own(belief, members, {n: m * self.units[k] for n, m in misses.items()})
            self.weights[k] = self._weighed(self._members_misses(k))
            self._chain()
            gain = errors[k] - error_of(self.misses[:, k])
            has_paid = gain > min(_WORTH_A_SEARCH * errors.sum(), 0.9 * errors[k])
            failures = 0 if has_paid else failures + 1

    def predict(self, z: Floats) -> Floats:
        X = self.features(z)
        shared, first = np.array(self.banded.predict(X)), np.empty((len(X), len(self.outputs)))
        for k, weights in enumerate(self.weights):
            first[:, k] = weights[: len(shared)] @ shared[:, :, k]
            own = self.own[k].members.items() if k in self.own else ()
            for (name, member), weight in zip(own, weights[len(shared) :], strict=True):
                error = error_of(self.own[k].misses[name] / self.units[k])
                if weight:
                    first[:, k] += (
                        weight * self.units[k] * predictions(member, error, self.outputs[k], z)
                    )
        return first + self.shares * (self.chained.predict(X, first) - first)

    def near(self) -> tuple[IndexSet, Floats]:
        """Return the bayes fits that count, which the expansion need only correct."""
        fits = {k: own.belief.fit for k, own in self.own.items()}
        terms = IndexSet.union(*(fit.terms for fit in fits.values()))
        coef = np.zeros((len(self.outputs), len(terms)))
        for k, fit in fits.items():
            share = self.weights[k][len(self.shared)] * (1 - self.shares[k] * (k > 0))
            coef[k, terms.find(fit.terms.keys)] = share * self.units[k] * fit.solution.coef
        return terms, coef


def _fitted(kind: Callable[..., Any], X: Floats, *rest: Any) -> Any:
    with threads_for(0):
        return kind(X, *rest)


def blend_together(search: Search, outputs: list[Output]) -> tuple[list[Fit], float]:
    """Fit the components, largest first. Also return the true error over the held-out one."""
    with threads_for(0):  # the same sums in the same order, whatever n_jobs is
        ensemble, runs = _Ensemble(search, outputs), outputs[0].runs
        outer, near = ensemble.outer, ensemble.near()
        size = min(MOST_PROJECTED, search_limit(search.max_terms, outputs[0]))
        if runs.is_table and runs.is_dependent:
            z = made_up_points(runs.z, POINTS_PER_TERM * size)
            z = z[:, np.random.default_rng(0).permutation(z.shape[1])]
        else:
            ranked: Ints = near[0].inputs_by_influence(np.linalg.norm(near[1], axis=0))
            z = points_of_the_law(runs, ranked, size)[:, : POINTS_PER_TERM * size]
        tolerance = _LOST * float(np.linalg.norm(ensemble.misses))
        terms, coef = project(ensemble.predict, runs, z, near, tolerance)
        tested = runs.z[:, outer.tested]
        lost = values_at(runs, terms, coef, tested) - ensemble.predict(tested)
        misses, fits = ensemble.misses + outer.roots[:, None] * lost, []
        for k, (own, unit) in enumerate(zip(misses.T, ensemble.units, strict=True)):
            solution = Solution(
                coef[k] / unit, error_of(own / unit), residuals=outer.residuals(own / unit)
            )
            row = {
                "member": "blend",
                "weight": 1.0,
                "cv_error": solution.cv_error,
                "selected": True,
            }
            fit = Fit(terms, solution, [row])
            fits.append(ensemble.own[k].belief.finished(fit) if k in ensemble.own else fit)
    return fits, ensemble.optimism
