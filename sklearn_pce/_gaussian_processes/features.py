"""The inputs as a kernel sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._basis.basis import Basis
from .._indices.contrasts import unfolded
from .._indices.index_set import IndexSet
from .._indices.truncation import Truncation
from .._marginals.marginal import Marginal
from .._plain_data import storable
from .._runs.runs import Runs
from .._types import Floats


@storable("kernel features")
@dataclass(frozen=True, eq=False)
class Features:
    """The linear terms: each input's standardised variable, or a categorical one's contrasts."""

    marginals: tuple[Marginal, ...]
    terms: IndexSet

    @classmethod
    def of(cls, runs: Runs) -> "Features":
        linear = Truncation(runs.caps, 1).build(len(runs.caps) + 1)[1:]
        return cls(tuple(runs.marginals), unfolded(linear, runs.n_contrasts))

    @cached_property
    def _basis(self) -> Basis:
        return Basis(self.marginals, self.terms)

    def __call__(self, z: Floats) -> Floats:
        """Return a row for each point."""
        return self._basis.values(z[self._basis.inputs]).T

    def slopes(self, runs: Runs, terms: IndexSet, coef: Floats) -> Floats:
        """Return the slopes of a polynomial at the runs, with one row for each feature."""
        largest = np.argsort(-np.abs(coef))[: len(runs.weights)]
        slopes = runs.slopes(terms[largest], coef[largest])
        # A contrast has no slope. It starts from the size of all terms in its input.
        rows, inputs, _ = terms.entries()
        variances = np.bincount(inputs, np.square(coef)[rows], len(slopes))
        is_categorical = runs.n_contrasts > 0
        sizes = np.sqrt(variances / np.maximum(runs.n_contrasts, 1))
        slopes[is_categorical] = sizes[is_categorical, None]
        return slopes[self.terms.inputs[:, 0]]
