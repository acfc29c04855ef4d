"""The data of an expansion, and the rules that it always satisfies."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._indices.index_set import IndexSet
from .._marginals.marginal import Marginal
from .._types import Floats


@dataclass(frozen=True, eq=False)
class Contents:
    marginals: tuple[Marginal, ...]
    names: tuple[str, ...]
    terms: IndexSet
    coefficients: Floats
    # Pairs of inputs that were clearly dependent in the training data, with their correlation.
    correlated: tuple[tuple[int, int, float], ...] = ()

    def __post_init__(self) -> None:
        coefficients, n_terms = np.array(self.coefficients, dtype=float, order="C"), len(self.terms)
        if (
            coefficients.ndim not in (1, 2)
            or coefficients.shape[-1] != n_terms
            or not coefficients.size
        ):
            raise ValueError(
                f"coefficients must have shape ({n_terms},) or (n_targets, {n_terms}), "
                f"got {coefficients.shape}."
            )
        if not np.isfinite(coefficients).all():
            raise ValueError("coefficients must be finite.")
        if self.terms.n_active[0] or len(np.unique(self.terms.keys)) < n_terms:
            raise ValueError("indices must start with the constant term and hold no term twice.")
        coefficients.flags.writeable = False
        object.__setattr__(self, "coefficients", coefficients)

    def __reduce__(self) -> tuple[Any, ...]:
        return Contents, (
            self.marginals,
            self.names,
            self.terms,
            self.coefficients,
            self.correlated,
        )

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Contents)
            and self.marginals == other.marginals
            and (self.names, self.correlated) == (other.names, other.correlated)
            and np.array_equal(self.terms.factors, other.terms.factors)
            and np.array_equal(self.coefficients, other.coefficients)
        )

    def __hash__(self) -> int:
        return hash((self.marginals, self.names, self.terms.factors.tobytes()))
