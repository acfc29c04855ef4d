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
    grows_terms = False
    degrees: list[int] | None  # None raises the degree while that helps
    q_norms: list[float]
    max_interaction: int | None
    terms: IndexSet | None
    patience: int | None

    def run(self, method: Method, output: Output) -> Fit:
        candidates = Candidates(method, output, self.n_jobs, self.verbose)
        if self.terms is not None:
            if (size := len(self.terms)) > (limit := requested_limit(self.max_terms, output)):
                raise ValueError(f"indices has {size:,} terms, more than max_terms={limit:,}.")
            labels = {"degree": int(self.terms.total_degrees.max()), "q_norm": np.nan}
            candidates.choose([(self.terms, labels)])
        elif self.degrees is not None:
            bases = [self._basis(output, p, q) for q in self.q_norms for p in self.degrees]
            candidates.choose(bases)
        else:
            for q_norm in self.q_norms:
                self._raise_degree(candidates, q_norm)
        return candidates.result()

    def _raise_degree(self, candidates: Candidates, q_norm: float) -> None:
        output = candidates.output
        reach = (requested_limit if self.patience is None else search_limit)(self.max_terms, output)
        least = np.inf
        misses = 0
        size = 0
        grew_at = 1
        for degree in count(1):
            truncation = Truncation(output.runs.caps, degree, q_norm, self.max_interaction)
            larger = truncation.count(reach)[0]
            if larger <= reach and output.runs.n_contrasts.any():
                larger = int(unfolded_size(truncation.build(reach), output.runs.n_contrasts))
            # Under degree caps, a hyperbolic set can stand still until its next interaction fits.
            if degree > 1 and (larger > reach or degree > grew_at * 2 ** min(1 / q_norm, 5)):
                return
            if larger == size:
                continue
            size = larger
            grew_at = degree
            error = candidates.choose([self._basis(output, degree, q_norm)]).loss
            least, misses = (error, 0) if error < least * (1 - TIED_ERRORS) else (least, misses + 1)
            if misses == self.patience or (candidates.is_done and (self.patience or output.tol)):
                return

    def _basis(self, output: Output, degree: int, q_norm: float) -> tuple[IndexSet, Labels]:
        truncation = Truncation(output.runs.caps, degree, q_norm, self.max_interaction)
        terms = output.runs.basis(truncation, requested_limit(self.max_terms, output))
        return terms, {"degree": degree, "q_norm": q_norm}
