"""Choose among bases that are fixed in advance."""

from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from .._indices.index_set import IndexSet
from .._indices.truncation import Truncation
from .limits import requested_limit, search_limit
from .search import Fit, Labels, Search, Solver
from .task import Task


@dataclass(frozen=True)
class FixedPlan:
    degrees: list[int] | None  # None raises the degree while that helps
    q_norms: list[float]
    max_interaction: int | None
    terms: IndexSet | None
    patience: int | None
    max_terms: Any
    n_jobs: int | None
    verbose: int

    def search(self, solver: Solver, task: Task) -> Fit:
        search = Search(solver, task, self.n_jobs, self.verbose)
        limit = requested_limit(self.max_terms, task.n_rows)
        if self.terms is not None:
            if len(self.terms) > limit:
                raise ValueError(
                    f"indices has {len(self.terms):,} terms, more than max_terms={limit:,}."
                )
            search.choose(
                [(self.terms, {"degree": int(self.terms.total_degrees.max()), "q_norm": np.nan})]
            )
        elif self.degrees is not None:
            search.choose(
                [self._candidate(task, p, q, limit) for q in self.q_norms for p in self.degrees]
            )
        else:
            for q_norm in self.q_norms:
                self._raise_degree(search, q_norm, limit)
        return search.result()

    def _raise_degree(self, search: Search, q_norm: float, limit: int) -> None:
        task = search.task
        reach = limit
        if self.patience is not None:
            reach = search_limit(self.max_terms, task.n_rows, len(task.design.caps))
        least, misses, size, grew_at = np.inf, 0, 0, 1
        for degree in count(1):
            larger = Truncation(task.design.caps, degree, q_norm, self.max_interaction).count(
                reach
            )[0]
            # Under degree caps, a hyperbolic set can stand still until its next interaction fits.
            if degree > 1 and (larger > reach or degree > grew_at * 2 ** min(1 / q_norm, 5)):
                return
            if larger == size:
                continue
            size, grew_at = larger, degree
            error = search.choose([self._candidate(task, degree, q_norm, limit)]).loss
            least, misses = (error, 0) if error < least * (1 - 1e-7) else (least, misses + 1)
            if misses == self.patience or (search.is_exact and self.patience is not None):
                return

    def _candidate(
        self, task: Task, degree: int, q_norm: float, limit: int
    ) -> tuple[IndexSet, Labels]:
        shared, key = task.design.shared, ("fixed", degree, q_norm, limit)
        if key not in shared:
            shared[key] = Truncation(task.design.caps, degree, q_norm, self.max_interaction).build(
                limit
            )
        return shared[key], {"degree": degree, "q_norm": q_norm}
