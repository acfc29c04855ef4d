"""What the sparse methods share."""

from dataclasses import replace

import numpy as np

from .._indices.index_set import IndexSet
from .._linalg.gaussian import unseen_error_of
from .._runs.folds import Folds
from .._runs.output import Output
from .._search.base import Fit, Method, Search
from .._threads import threads_for

# The terms after an input's highest one are taken to have these shares of its square.
_NEXT_SHARES = (0.5, 0.25)
# Taller data are thinned to about this matrix (130 MB), which errs on the side of caution.
_ENTRIES = 2**24


class Sparse(Method):
    def fit(self, search: Search, output: Output) -> Fit:
        return _with_omitted_terms(output, search.run(self, output))


def _with_omitted_terms(output: Output, fit: Fit) -> Fit:
    """Count in the error where no run lies what a sparse fit left out: the next degrees."""
    terms, coef = fit.support()
    rows, inputs, degrees = terms.entries()
    order = np.lexsort([-np.abs(coef[rows]), -degrees, inputs])
    highest = order[np.unique(inputs[order], return_index=True)[1]]
    variances = [np.square(coef)]
    for step, share in enumerate(_NEXT_SHARES, 1):
        room = degrees[highest] + step <= output.runs.caps[inputs[highest]]
        last = highest[room & (degrees[highest] > 1)]
        raised = terms.factors[rows[last]] + step * (
            (terms.inputs[rows[last]] == inputs[last, None]) & (terms.factors[rows[last]] > 0)
        )
        terms = terms.followed_by(IndexSet(raised, terms.n_inputs))
        variances.append(share * np.square(coef[rows[last]]))
    if len(terms) == len(coef) or fit.loss <= output.exact_error:
        return fit
    stride = min(len(terms) * output.n_rows // _ENTRIES, output.n_samples // (4 * len(terms)))
    if stride > 1:
        some = np.arange(0, output.n_samples, stride)
        output = output.within(some, Folds.none(len(some)))
    with threads_for(len(terms) * output.n_rows):
        padded = np.r_[coef, np.zeros(len(terms) - len(coef))]
        unseen = unseen_error_of(output.system(terms), padded, np.concatenate(variances))
    solution = replace(fit.solution, unseen_error=max(unseen, fit.solution.unseen_error))
    return replace(fit, solution=solution)
