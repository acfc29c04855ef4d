"""Weigh the members by their out-of-fold predictions, and add them up as one expansion."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import nnls
from sklearn.utils.parallel import Parallel, delayed

from ..._indices.index_set import IndexSet
from ..._solvers.system import Solution
from ..._threads import threads_for
from ..._types import Floats, Ints
from ..adaptive import AdaptivePlan
from ..bayes.method import Bayes, pruned
from ..limits import search_limit
from ..methods import Method, Plan
from ..search import Fit, as_constant, report, shows_skill
from ..task import Task
from .members import Member, Prior, Stationary, Stepwise, warped
from .projection import MOST_TERMS, project

_OUTER_FOLDS = 5
# A member is validated only if its own, optimistic error is within this factor of the leader's.
_CONTENDER = 1.5
_MOST_KERNEL_SAMPLES = 1500
_LEAST_SAMPLES = 6


@dataclass(frozen=True, eq=False)
class _Entry:
    """A polynomial, with its weighted out-of-fold residuals."""

    terms: IndexSet
    coef: Floats
    misses: Floats


class Blend(Method):
    def fit(self, plan: Plan, task: Task) -> Fit:
        quiet = replace(plan, verbose=0, n_jobs=1)
        first = Bayes().learn(quiet, task)
        if first.error <= (30 * task.resolution) ** 2 or task.n_samples < _LEAST_SAMPLES:
            return _result(
                plan, first.terms, first.solution, [("bayes", first.error, 1.0)], first.n_iter
            )
        plain = Prior("bayes", first.solution.state, first)
        makers: list[Callable[[], Member]] = [
            partial(Stepwise, quiet, task),
            partial(warped, quiet, task, plain),
        ]
        if task.n_samples <= _MOST_KERNEL_SAMPLES:
            makers.append(partial(Stationary, task))
        members = [plain, *_run(plan, makers)]
        outer = _OuterFolds(plan, task)
        leader = min(members, key=lambda member: member.own_error)
        misses = outer.validate([leader])
        bar = _CONTENDER * _squared(misses[leader])
        misses |= outer.validate(
            [m for m in members if m is not leader and (m is plain or m.own_error <= bar)]
        )
        weights = dict(zip(misses, _convex_weights(list(misses.values())), strict=True))

        entries = {m: _Entry(*m.polynomial.support(), misses[m]) for m in misses if m.polynomial}
        others = {m: w for m, w in weights.items() if w > 0.02 and not m.polynomial}
        shares = {m: w / sum(others.values()) for m, w in others.items()}
        projected = [_projected(plan, task, first, shares, misses, outer)] if shares else []
        final = _convex_weights([entry.misses for entry in [*entries.values(), *projected]])
        terms, solution = _combine(task, [*entries.values(), *projected], final)
        weights = dict(zip(entries, final, strict=False)) | {
            m: s * final[-1] for m, s in shares.items()
        }
        rows = [
            (m.name, _squared(misses[m]) if m in misses else np.nan, weights.get(m, 0.0))
            for m in members
        ]
        return _result(plan, terms, solution, rows, first.n_iter)


class _OuterFolds:
    def __init__(self, plan: Plan, task: Task) -> None:
        self._plan, self._task = plan, task
        self._splits = task.design.folds.merged(_OUTER_FOLDS).splits()
        self.tested: Ints = np.concatenate([test for _, test in self._splits])
        weights = task.design.weights[self.tested]
        self.roots = np.sqrt(weights / weights.sum())

    def validate(self, members: list[Member]) -> dict[Member, Floats]:
        """Return each member's residuals, weighted so that their squares sum to its error."""
        task, n_splits = self._task, len(self._splits)
        jobs = [
            partial(member.held_out, task, train, task.design.z[:, test])
            for member in members
            for train, test in self._splits
        ]
        parts = _run(self._plan, jobs)
        return {
            member: self.roots
            * (np.concatenate(parts[k * n_splits :][:n_splits]) - task.y[self.tested])
            for k, member in enumerate(members)
        }


def _run(plan: Plan, jobs: list[Any]) -> list[Any]:
    return Parallel(n_jobs=plan.n_jobs or 1)(delayed(job)() for job in jobs)


def _squared(misses: Floats) -> float:
    return float(misses @ misses)


def _convex_weights(misses: list[Floats]) -> Floats:
    """Minimise the norm of a combination whose weights are non-negative and sum to one."""
    norms = np.linalg.norm(misses, axis=1) + 1e-150
    # A row that asks for a sum of one changes only the scale of the solution.
    matrix = np.vstack([np.transpose(misses) / norms, norms.min() / norms])
    weights = nnls(matrix, np.r_[np.zeros(len(matrix) - 1), 1])[0] / norms
    return weights / weights.sum()


def _projected(
    plan: Plan,
    task: Task,
    near: Fit,
    shares: dict[Member, float],
    misses: dict[Member, Floats],
    outer: _OuterFolds,
) -> _Entry:
    """Expand the members that are no polynomials, charging them for what that loses."""

    def mixture(z: Floats) -> Floats:
        return np.sum([share * member.predict(task, z) for member, share in shares.items()], axis=0)

    mixed = np.sum([share * misses[member] for member, share in shares.items()], axis=0)
    design = task.design
    size = min(MOST_TERMS, search_limit(plan.max_terms, task.n_rows, len(design.caps)))
    tolerance = 0.1 * np.sqrt(_squared(mixed))
    with threads_for(0):  # the same sums in the same order, whatever n_jobs is
        terms, coef = project(
            mixture, design, near, size, tolerance, isinstance(plan, AdaptivePlan)
        )
    z = design.z[:, outer.tested]
    return _Entry(terms, coef, mixed + outer.roots * (design.evaluate(terms, coef, z) - mixture(z)))


def _combine(task: Task, entries: list[_Entry], weights: Floats) -> tuple[IndexSet, Solution]:
    terms = entries[0].terms.union(*(entry.terms for entry in entries[1:]))
    coef = np.zeros(len(terms))
    for entry, weight in zip(entries, weights, strict=True):
        coef[terms.find(entry.terms.keys)] += weight * entry.coef
    error = _squared(weights @ np.array([entry.misses for entry in entries]))
    solution = Solution(pruned(coef, error), error)
    skilled = shows_skill(task, error, len(task.design.caps) + len(entries))
    return terms, solution if skilled else as_constant(task, solution)


def _result(
    plan: Plan,
    terms: IndexSet,
    solution: Solution,
    rows: list[tuple[str, float, float]],
    n_iter: int,
) -> Fit:
    history = [
        {"member": name, "weight": float(weight), "cv_error": error, "selected": False}
        for name, error, weight in [*rows, ("blend", solution.cv_error, 1.0)]
    ]
    for row in history:
        report(plan.verbose, {"member": row["member"], "cv_error": row["cv_error"]})
    history[-1]["selected"] = True
    return Fit(terms, solution, history, n_iter)
