"""Algorithm 1 of Jakeman, Eldred and Sargsyan (2015): restrict, expand, identify, select."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._indices.contrasts import folded
from .._indices.growth import expand_promising, promising_ancestors, top
from .._indices.index_set import IndexSet
from .._indices.truncation import Truncation, degree_nearest
from .._linalg.greedy import TALL_ROWS
from .._runs.output import Output
from .._types import Floats, Ints
from .base import Fit, GrowingSearch, Labelled, Labels, Method, Search
from .candidates import Candidates
from .limits import grown_limit, noting_limit, requested_limit, search_limit

_TERMS_PER_SAMPLE = 10  # the paper's size for the first basis
# The error must fall below this share of the last round's, or the change is noise.
_REAL_FALL = 0.98
# On a tall system a round takes seconds, and must bring the error below this share.
_WORTH_SECONDS = 0.9
# A first fit that leaves more of the variance than this may have picked chance terms.
_LOST = 0.05
_FEW_INPUTS = 2  # with more, ten terms a sample stay at modest degrees
# A support is cut to this share of the limit, to leave room for children. At this, a basis is full.
_CROWDED = 0.7
_FULL = 0.95
# A pilot has this many rows for each term. With fewer rows than these, a whole search is quick.
_PILOT_DIVISOR = 4
_LEAST_ROWS_FOR_PILOT = 600
# From here on a round is shortened. With fewer rows it costs little, and less is sure.
_LEAST_ROWS_FOR_SHORTCUTS = 128


@dataclass(frozen=True, kw_only=True)
class AdaptiveSearch(GrowingSearch):
    n_expansions: int

    def pilot(self, output: Output) -> Search | None:
        limit = search_limit(self.max_terms, output)
        size = max(min(output.n_rows // _PILOT_DIVISOR, limit // 3), 3 * len(output.runs.caps))
        if output.n_rows < _LEAST_ROWS_FOR_PILOT or limit < 2 * size:
            return None
        small: dict[str, Any] = {"max_terms": size, "max_iter": 2, "n_expansions": 2}
        return replace(self, initial_degree="auto", verbose=0, **small)

    def select_basis(self, method: Method, output: Output) -> Fit:
        candidates = Candidates(method, output, self.n_jobs, self.verbose)
        first = candidates.choose([(self._first_basis(output), _labels(0, 0, False))])
        runs = output.runs
        limit = grown_limit(self.max_terms, output)
        may_restart = self.close_gaps and limit > len(runs.caps) and self._may_go_on(candidates, 1)
        # Among so many terms, chance ones can win, and in a table so can near twins. Low degrees
        # then start afresh: at once in a table, and else when the search has ended.
        starts = [first] * (runs.is_observational and may_restart)
        n_iter = 0 if starts else self._grow(candidates, first, 0)
        if starts or (may_restart and first.error > _LOST and self._may_go_on(candidates, n_iter)):
            degree = degree_nearest(runs.caps, output.n_samples / 2, limit)
            n_iter = n_iter + 1
            small = runs.admit(Truncation(runs.caps, degree).build(limit), limit)
            starts.append(candidates.choose([(small, _labels(n_iter, 0, True))]))
        for start in [fit for fit in starts if fit is candidates.best or runs.is_dependent]:
            n_iter = self._grow(candidates, start, n_iter)
        # A first basis that is exact counts as one round, which found nothing to do.
        return noting_limit(output, candidates.result(max(n_iter, min(self.max_iter, 1))), limit)

    def _grow(self, candidates: Candidates, fit: Fit, iteration: int) -> int:
        """Go round from this fit while the error falls, and return the number of the last round."""
        output = candidates.output
        best = fit
        to_beat = np.inf
        fall = _WORTH_SECONDS if self.close_gaps and output.n_rows >= TALL_ROWS else _REAL_FALL
        while self._may_go_on(candidates, iteration):
            iteration += 1
            bases = self._expand(candidates, *self._restrict(candidates, fit), iteration)
            fit = self._identify_and_select(candidates, bases, fit)
            best = min(best, fit, key=lambda one: one.loss)
            if fit.error >= fall * to_beat:
                if not (self.close_gaps and self._may_go_on(candidates, iteration)):
                    break
                # Not in the paper: grow from the best support and all its ancestors.
                iteration = iteration + 1
                limit = self._limit(candidates)
                closed = promising_ancestors(*self._restrict(candidates, best), limit)
                bases = self._expand(candidates, *closed, iteration, restart=True)
                fit = self._identify_and_select(candidates, bases, best)
                if fit.error >= fall * best.error:
                    break
                best = min(best, fit, key=lambda one: one.loss)
            to_beat = fit.error
        return iteration

    def _may_go_on(self, candidates: Candidates, iteration: int) -> bool:
        return iteration < self.max_iter and not candidates.is_done

    def _limit(self, candidates: Candidates) -> int:
        limit = grown_limit(self.max_terms, candidates.output)
        return int(min(limit, candidates.method.room(candidates.output, candidates.leader)))

    def _restrict(self, candidates: Candidates, fit: Fit) -> tuple[IndexSet, Floats]:
        """Return the terms to grow from, with the logarithms of their sizes."""
        terms, coef = fit.support()
        sizes = np.log(np.r_[np.abs(coef).max() + 1, np.abs(coef[1:]) + 1e-300])
        terms, sizes = folded(terms, sizes, candidates.output.runs.n_contrasts)
        kept = top(sizes, max(1, int(_CROWDED * self._limit(candidates))))
        terms = terms[kept]
        sizes = sizes[kept]
        sizes[0] = sizes.min()  # the constant's new children are inputs that showed no effect
        return terms, sizes

    def _expand(
        self,
        candidates: Candidates,
        terms: IndexSet,
        sizes: Floats,
        iteration: int,
        restart: bool = False,
    ) -> Iterator[Labelled]:
        """Yield the basis after each expansion, until there is no room or nothing new."""
        output = candidates.output
        size = 0
        for count in range(1, self.n_expansions + 1):
            if size > _FULL * (limit := self._limit(candidates)):
                return
            terms, sizes = expand_promising(terms, sizes, output.runs.caps, limit)
            if len(terms) <= size:
                return
            yield output.runs.admit(terms, limit), _labels(iteration, count, restart)
            size = len(terms)

    def _identify_and_select(
        self, candidates: Candidates, bases: Iterator[Labelled], earlier: Fit
    ) -> Fit:
        is_shortened = self.close_gaps and candidates.output.n_rows >= _LEAST_ROWS_FOR_SHORTCUTS
        return candidates.choose(bases, earlier if is_shortened else None, self.n_expansions)

    def _first_basis(self, output: Output) -> IndexSet:
        caps = output.runs.caps
        if self.initial_degree == "auto" and np.count_nonzero(caps) <= _FEW_INPUTS:
            caps = output.runs.distinguishable_degrees  # or degrees would come near 100
        limit = search_limit(self.max_terms, output)
        return self.initial_basis(output, caps, _TERMS_PER_SAMPLE * output.n_samples, limit)

    def initial_basis(self, output: Output, caps: Ints, target: float, limit: int) -> IndexSet:
        """Return the requested total degree, or the one whose size is nearest `target`."""
        given = self.initial_degree
        degree = degree_nearest(caps, target, limit) if isinstance(given, str) else given
        room = min(limit, 2 * target) if given == "auto" else np.inf
        most = requested_limit(self.max_terms, output)
        return output.runs.basis(Truncation(caps, degree), most, room)


def _labels(iteration: int, n_expansions: int, restart: bool) -> Labels:
    return {"iteration": iteration, "n_expansions": n_expansions, "closed_gaps": restart}
