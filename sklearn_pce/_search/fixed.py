"""Choose among bases that are fixed in advance."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from .._indices.contrasts import unfolded_size
from .._indices.index_set import IndexSet
from .._indices.truncation import Truncation
from .._linalg.system import TIED_ERRORS
from .._runs.output import Output
from .base import Fit, Labels, Method, Search
from .candidates import Candidates
from .limits import requested_limit, search_limit


@dataclass(frozen=True, kw_only=True)
class FixedSearch(Search):
    """Tries the given terms, or a basis for each degree and q-norm."""

    grows_terms = False
    degrees: list[int] | None  # None raises the degree while that helps
    q_norms: list[float]
    max_interaction: int | None
    terms: IndexSet | None
    patience: int | None

    def run(self, method: Method, output: Output) -> Fit:
        candidates = Candidates(method, output, self.n_jobs, self.verbose)
        if self.terms is not None:
            size = len(self.terms)
            limit = requested_limit(self.max_terms, output)
            if size > limit:
                raise ValueError(f"indices has {size:,} terms, more than max_terms={limit:,}.")
            labels = {"degree": int(self.terms.total_degrees.max()), "q_norm": np.nan}
            candidates.choose([(self.terms, labels)])
        elif self.degrees is not None:
            bases = [
                self._basis(output, degree, q_norm)
                for q_norm in self.q_norms
                for degree in self.degrees
            ]
            candidates.choose(bases)
        else:
            for q_norm in self.q_norms:
                self._raise_degree(candidates, q_norm)
        return candidates.result()

    def _raise_degree(self, candidates: Candidates, q_norm: float) -> None:
        """Try degrees from 1 up, until the basis is too large or the loss stops falling."""
        output = candidates.output
        if self.patience is None:
            limit = requested_limit(self.max_terms, output)
        else:
            limit = search_limit(self.max_terms, output)
        least_loss = np.inf
        n_without_gain = 0
        last_size = 0
        grew_at = 1
        for degree in count(1):
            truncation = Truncation(output.runs.caps, degree, q_norm, self.max_interaction)
            size, _ = truncation.count(limit)
            if size <= limit and output.runs.n_contrasts.any():
                size = int(unfolded_size(truncation.build(limit), output.runs.n_contrasts))
            # Under degree caps, a hyperbolic set can stand still until its next interaction fits.
            has_stopped_growing = degree > grew_at * 2 ** min(1 / q_norm, 5)
            if degree > 1 and (size > limit or has_stopped_growing):
                return
            if size == last_size:
                continue
            last_size = size
            grew_at = degree
            loss = candidates.choose([self._basis(output, degree, q_norm)]).loss
            if loss < least_loss * (1 - TIED_ERRORS):
                least_loss = loss
                n_without_gain = 0
            else:
                n_without_gain += 1
            may_stop_early = self.patience or output.tol
            if n_without_gain == self.patience or (candidates.is_done and may_stop_early):
                return

    def _basis(self, output: Output, degree: int, q_norm: float) -> tuple[IndexSet, Labels]:
        truncation = Truncation(output.runs.caps, degree, q_norm, self.max_interaction)
        terms = output.runs.basis(truncation, requested_limit(self.max_terms, output))
        return terms, {"degree": degree, "q_norm": q_norm}
