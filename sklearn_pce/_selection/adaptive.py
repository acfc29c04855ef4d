"""Algorithm 1 of Jakeman, Eldred and Sargsyan (2015): restrict, expand, identify, select."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._indices.growth import expand_promising, promising_ancestors, top
from .._indices.index_set import IndexSet
from .._indices.truncation import Truncation, degree_nearest
from .._types import Floats, Ints
from .degrees import distinguishable_degrees
from .limits import requested_limit, search_limit
from .search import Fit, Labels, Search, Solver
from .task import Task

_TERMS_PER_SAMPLE, _GROWN_TERMS_PER_ROW = 10, 12
# The error must fall below this share of the last round's for the search to go on.
_REAL_FALL = 0.98
_LOST = 0.05
_FEW_INPUTS = 2


@dataclass(frozen=True)
class AdaptivePlan:
    initial_degree: Any
    n_expansions: int
    close_gaps: bool
    max_iter: int
    max_terms: Any
    n_jobs: int | None
    verbose: int

    def limit(self, task: Task) -> int:
        return search_limit(self.max_terms, task.n_rows, len(task.design.caps))

    def initial_basis(self, task: Task, caps: Ints, target: float, limit: int) -> IndexSet:
        """Return the requested total degree, or the one whose size is nearest `target`."""
        key = ("initial", caps.tobytes(), target, limit, task.n_rows)
        if key not in task.design.shared:
            auto = self.initial_degree == "auto"
            truncation = Truncation(
                caps, degree_nearest(caps, target, limit) if auto else self.initial_degree
            )
            task.design.shared[key] = truncation.build(requested_limit(self.max_terms, task.n_rows))
        return task.design.shared[key]

    def search(self, solver: Solver, task: Task) -> Fit:
        task = replace(task, last_word=False)
        search, limit = Search(solver, task, self.n_jobs, self.verbose), self.limit(task)
        initial = self.initial_basis(
            task, self._initial_caps(task), _TERMS_PER_SAMPLE * task.n_samples, limit
        )
        if self.max_terms == "auto":
            # Greedy recovery degrades in bases far larger than the first, so they only cost time.
            limit = min(limit, max(_GROWN_TERMS_PER_ROW * task.n_rows, 2000, 3 * initial.n_inputs))
        first = current = search.choose([(initial, _labels(0, 0, False))])
        to_beat, closing, iteration = np.inf, False, 0
        for iteration in range(1, self.max_iter + 1):
            if search.is_exact:  # the first basis left nothing to gain
                break
            seed, promise = _restrict(current, closing, limit)
            grown = self._grow(seed, promise, task.design.caps, limit)
            candidates = [
                (terms, _labels(iteration, t, closing)) for t, terms in enumerate(grown, 1)
            ]
            if closing and first.error > _LOST and limit > initial.n_inputs:
                # A greedy solver that got lost in the first basis leaves only chance terms to
                # grow from, and they validate well. A basis of low degree starts afresh.
                degree = degree_nearest(task.design.caps, task.n_samples / 2, limit)
                small = Truncation(task.design.caps, degree).build(limit)
                candidates.append((small, _labels(iteration, 0, closing)))
            winner = search.choose(candidates)
            if search.is_exact:
                break
            if winner.error < _REAL_FALL * to_beat:
                current, to_beat, closing = winner, winner.error, False
            elif self.close_gaps and not closing:
                current, to_beat, closing = search.best, search.best.error, True
            else:
                break
        return search.result(iteration)

    def _initial_caps(self, task: Task) -> Ints:
        """With few inputs the first basis would reach degrees that the rows cannot tell apart."""
        design = task.design
        if self.initial_degree != "auto" or np.count_nonzero(design.caps) > _FEW_INPUTS:
            return design.caps
        if "distinct" not in design.shared:
            design.shared["distinct"] = distinguishable_degrees(design)
        return design.shared["distinct"]

    def _grow(self, terms: IndexSet, promise: Floats, caps: Ints, limit: int) -> list[IndexSet]:
        """Return the basis after each EXPAND, until there is no room or nothing new."""
        bases: list[IndexSet] = []
        for _ in range(self.n_expansions):
            terms, promise = expand_promising(terms, promise, caps, limit)
            if bases and len(terms) <= len(bases[-1]):
                break
            bases.append(terms)
            if len(terms) > 0.95 * limit:
                break
        return bases


def _restrict(fit: Fit, closing: bool, limit: int) -> tuple[IndexSet, Floats]:
    """Return the terms to grow from, with the logarithms of their sizes."""
    terms, coef = fit.support()
    sizes = np.log(np.r_[np.abs(coef).max() + 1, np.abs(coef[1:])])
    if len(terms) > 0.9 * limit:  # as with a dense solver: leave room for children
        kept = top(sizes, max(1, limit // 2))
        terms, sizes = terms[kept], sizes[kept]
    sizes[0] = sizes.min()  # the constant's new children are inputs that showed no effect
    return promising_ancestors(terms, sizes, limit) if closing else (terms, sizes)


def _labels(iteration: int, n_expansions: int, closing: bool) -> Labels:
    return {"iteration": iteration, "n_expansions": n_expansions, "closed_gaps": closing}
