"""The data of an expansion, with the rules that it satisfies. Other folders work with this."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from .._basis.basis import Basis, row_blocks
from .._basis.series import Series
from .._basis.standardiser import Standardiser
from .._indices.index_set import IndexSet
from .._marginals.marginal import Marginal
from .._types import Floats

_NOTABLE_NOISE = 0.01  # a smaller share moves a standard deviation by under half a percent


@dataclass(frozen=True, eq=False)
class Contents:
    marginals: tuple[Marginal, ...]
    names: tuple[str, ...]
    terms: IndexSet
    coefficients: Floats
    # Pairs of inputs that were clearly dependent in the training data, with their correlation.
    correlated: tuple[tuple[int, int, float], ...] = ()
    # What the design could not determine, which puts the shares of the variance in doubt.
    caveats: tuple[str, ...] = ()
    # For each output, the share of a run's variance that is noise, if runs were repeated.
    noise_shares: tuple[float, ...] = ()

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

    @cached_property
    def _series(self) -> Series:
        return Series(self.marginals, self.names, self.terms, np.atleast_2d(self.coefficients))

    def evaluate(self, X: Floats) -> Floats:
        return self._series(X).reshape(len(X), *self.coefficients.shape[:-1])

    def differentiate(self, X: Floats) -> Floats:
        basis, coef = Basis(self.marginals, self.terms), np.atleast_2d(self.coefficients)
        standardise = Standardiser(self.marginals, self.names, basis.inputs)
        gradient = np.zeros((len(X), len(coef), X.shape[1]))
        for block in row_blocks(len(X), len(basis.terms)):
            for position, rows, derivatives in basis.derivatives(standardise(X[block])):
                gradient[block, :, position] = (coef[:, rows] @ derivatives).T
            gradient[block, :, basis.inputs] *= standardise.slopes(X[block]).T[:, None]
        return gradient.reshape(len(X), *self.coefficients.shape[:-1], -1)

    def dependence(self) -> str:
        """Describe the dependence seen in the training data, if any."""
        return "; ".join(
            f"{self.names[i]!r} and {self.names[j]!r} have rank correlation {r:.2f}"
            for i, j, r in self.correlated
        )

    def noise_note(self) -> str | None:
        if (share := max(self.noise_shares, default=0)) < _NOTABLE_NOISE:
            return None
        which = f" of output {np.argmax(self.noise_shares)}" * (len(self.noise_shares) > 1)
        return (
            f"Repeated runs show that noise makes up {share:.0%} of the variance{which}. Moments, "
            "samples, quantiles and exceedances describe the mean response, without that noise."
        )

    @property
    def _notes(self) -> tuple[Any, ...]:
        return self.names, self.correlated, self.caveats, self.noise_shares

    def __reduce__(self) -> tuple[Any, ...]:
        return Contents, tuple(getattr(self, field.name) for field in fields(self))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Contents)
            and self.marginals == other.marginals
            and self._notes == other._notes
            and np.array_equal(self.terms.factors, other.terms.factors)
            and np.array_equal(self.coefficients, other.coefficients)
        )

    def __hash__(self) -> int:
        return hash((self.marginals, self.names, self.terms.factors.tobytes()))
