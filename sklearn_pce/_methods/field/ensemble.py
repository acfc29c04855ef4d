"""Weigh shared kernels against the members that the worst components get of their own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from joblib import delayed

from ..._indices.index_set import IndexSet
from ..._progress import run_jobs
from ..._runs.output import Output
from ..._search.base import Search
from ..._threads import threads_for
from ..._types import Floats
from ..bayes import BayesianFit
from ..blend.members import Member, bayes_member, fit_members, predictions
from ..blend.method import contenders
from ..blend.processes import Features
from ..blend.weighing import OuterFolds, convex_weights, error_of
from .kernels import Banded, Chained, best_order

# Components get a search of their own, the worst first, while each takes this share off the summed
# squared error. Two failures in a row end that.
_WORTH_A_SEARCH = 0.06
_PATIENCE = 2


@dataclass(frozen=True, eq=False)
class _Own:
    """The members of one component, and their held-out misses in the units of the field."""

    bayesian_fit: BayesianFit
    members: dict[str, Member]
    misses: dict[str, Floats]


class Ensemble:
    """Values are in units of the first component's standard deviation, one column for each."""

    def __init__(self, search: Search, outputs: list[Output]) -> None:
        self.search = search
        self.outputs = outputs
        self.runs = outputs[0].runs
        self.units = np.array([one.scale.spread for one in outputs]) / outputs[0].scale.spread
        self.Y = np.column_stack([one.y for one in outputs]) * self.units
        self.outer = OuterFolds(outputs[0])
        self.features = Features.of(self.runs)
        self.X = self.features(self.runs.z)
        self.own = dict[int, _Own]()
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
        self.weights = [weighed(self._members_misses(k)) for k in range(len(outputs))]
        self.chained, *self._chained_folds = self._in_each_fold(Chained)
        self._chain()
        self.search_the_worst(self._reweigh)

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
        self.shares = np.array([weighed(pair)[1] for pair in np.stack([first.T, second.T], 1)])
        self.misses = first + self.shares * (second - first)

    def search_the_worst(self, improve: Callable[[int], None]) -> None:
        """`improve` brings `misses` up to date, once a component has members of its own."""
        failures = 0
        while failures < _PATIENCE and len(self.own) < len(self.outputs):
            errors = np.square(self.misses).sum(axis=0)
            k = max(set(range(len(errors))) - set(self.own), key=lambda k: (errors[k], -k))
            worthwhile = _WORTH_A_SEARCH * errors.sum()
            if self.own and (
                errors[k] < worthwhile or self.outputs[0].is_good_enough(errors.sum())
            ):
                return
            self.own[k] = self._searched(k)
            improve(k)
            gain = errors[k] - error_of(self.misses[:, k])
            failures = 0 if gain > min(worthwhile, 0.9 * errors[k]) else failures + 1

    def _searched(self, k: int) -> _Own:
        """The first gets all members of a blend, and the others bayes alone."""
        quiet = replace(self.search, verbose=0, n_jobs=1)
        output = self.outputs[k]
        bayesian_fit = BayesianFit.of(quiet, output)
        members: dict[str, Member] = {"bayes": bayes_member(bayesian_fit)}
        if output.is_good_enough(bayesian_fit.fit.loss):
            residuals = np.nan_to_num(np.asarray(bayesian_fit.fit.solution.residuals))
            misses = {"bayes": -residuals[self.outer.tested] * self.outer.roots}
        else:
            members = members if self.own else contenders(fit_members(quiet, bayesian_fit))
            misses = OuterFolds(output).validate(members, self.search.n_jobs, 0)[0]
        members = {name: members[name] for name in misses}
        return _Own(
            bayesian_fit, members, {name: own * self.units[k] for name, own in misses.items()}
        )

    def _reweigh(self, k: int) -> None:
        self.weights[k] = weighed(self._members_misses(k))
        self._chain()

    def predict(self, z: Floats) -> Floats:
        X = self.features(z)
        shared = np.array(self.banded.predict(X))
        first = np.empty((len(X), len(self.outputs)))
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
        fits = {k: own.bayesian_fit.fit for k, own in self.own.items()}
        terms = IndexSet.union(*(fit.terms for fit in fits.values()))
        coef = np.zeros((len(self.outputs), len(terms)))
        for k, fit in fits.items():
            share = self.weights[k][len(self.shared)] * (1 - self.shares[k] * (k > 0))
            coef[k, terms.find(fit.terms.keys)] = share * self.units[k] * fit.solution.coef
        return terms, coef


def weighed(misses: Floats) -> Floats:
    return convex_weights(
        misses, np.zeros(len(misses)), np.ones(len(misses)), is_observational=False
    )


def _fitted(kind: Callable[..., Any], X: Floats, *rest: Any) -> Any:
    with threads_for(0):
        return kind(X, *rest)
