"""The data of an expansion, with the rules that it satisfies. Other folders work with this."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._basis.basis import LARGE_BLOCK, Basis, row_blocks
from .._basis.joint_law import JointLaw
from .._basis.series import Series
from .._basis.standardiser import Standardiser
from .._frames.inputs import as_numbers
from .._indices.index_set import IndexSet
from .._marginals.copula import Pairs
from .._marginals.marginal import Marginal, default_names
from .._notes import Note
from .._types import Floats
from .posterior import Posterior
from .reach import Extent, Reach
from .tabular import default_output_names


@dataclass(frozen=True, eq=False)
class Contents:
    marginals: tuple[Marginal, ...]
    names: tuple[str, ...]
    terms: IndexSet
    coefficients: Floats
    copula: Pairs = ()
    output_names: tuple[str, ...] = ()  # empty if none were given
    extent: Extent | None = None  # without one, nothing levels off
    notes: tuple[Note, ...] = ()

    def __post_init__(self) -> None:
        coefficients, n_terms = np.array(self.coefficients, dtype=float, order="C"), len(self.terms)
        if coefficients.ndim > 2 or coefficients.shape[-1:] != (n_terms,) or not coefficients.size:
            wanted = f"shape ({n_terms},) or (n_targets, {n_terms})"
            raise ValueError(f"coefficients must have {wanted}, got {coefficients.shape}.")
        if not np.isfinite(coefficients).all():
            raise ValueError("coefficients must be finite.")
        if self.terms.n_active[0] or len(np.unique(self.terms.keys)) < n_terms:
            raise ValueError("indices must start with the constant term and hold no term twice.")
        if len(self.output_names) not in (0, n_outputs := len(np.atleast_2d(coefficients))):
            count = len(self.output_names)
            raise ValueError(f"output_names has {count} entries for {n_outputs} outputs.")
        sizes = self.extent and (len(self.extent.inputs), len(self.extent.outputs))
        if sizes not in (None, (len(self.names), n_outputs)):
            raise ValueError("extent must have one entry for each input and each output.")
        coefficients.flags.writeable = False
        object.__setattr__(self, "coefficients", coefficients)

    @cached_property
    def _series(self) -> Series:
        return Series(self.marginals, self.names, self.terms, np.atleast_2d(self.coefficients))

    @cached_property
    def reach(self) -> Reach | None:
        return Reach(self.extent, self.marginals) if self.extent else None

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.output_names or default_output_names(len(np.atleast_2d(self.coefficients)))

    def per_output(self, values: Floats) -> Any:
        """Drop a last axis of outputs, unless the coefficients have one."""
        if self.coefficients.ndim > 1:
            return values
        return values[..., 0] if values.ndim > 1 else float(values[0])

    def some_outputs(self, some: slice) -> "Contents":
        """Return those outputs, with all terms and no notes."""
        extent = self.extent and replace(self.extent, outputs=self.extent.outputs[some])
        coef, names = np.atleast_2d(self.coefficients)[some], self.outputs[some]
        return replace(self, coefficients=coef, output_names=names, extent=extent, notes=())

    def one_output(self, target: int) -> "Contents":
        one = self.some_outputs(slice(target, target + 1))
        used = np.union1d(np.flatnonzero(one.coefficients), 0)
        notes = tuple(replace(n, output=None) for n in self.notes if n.output in (None, target))
        coef = one.coefficients[0, used]
        return replace(one, terms=self.terms[used], coefficients=coef, notes=notes)

    def weighted_inputs(
        self, n_points: int, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield blocks of Sobol' points under the joint law, with weights that sum to one."""
        used = self.terms.inputs_by_influence(np.abs(np.atleast_2d(self.coefficients)).max(axis=0))
        used = used[: max(1, np.count_nonzero(self.terms.max_degrees()))]
        law = JointLaw(self.marginals, self.copula, used)
        width = len(self.names) * len(self.outputs)
        return law.weighted_rows(min(n_points, LARGE_BLOCK // len(used)), width, rng)

    def read(self, X: Any) -> Floats:
        names, columns = self.names, tuple(getattr(X, "columns", ()))
        named = names != default_names(len(names)) or set(columns) == set(names)
        if named and columns and all(isinstance(c, str) for c in columns) and columns != names:
            raise ValueError(f"X has the columns {list(columns)}, but must have {list(names)}.")
        X = as_numbers(X, self.marginals, names)
        if X.shape[1] != len(names):
            raise ValueError(f"X has {X.shape[1]} features, but the expansion has {len(names)}.")
        return X

    def evaluate(self, X: Floats) -> Floats:
        values = self.reach.values(self._series, X) if self.reach else self._series(X)
        return values.reshape(len(X), *self.coefficients.shape[:-1])

    def differentiate(self, X: Floats) -> Floats:
        reach = self.reach
        slopes = reach.gradients(self._series, self._slopes, X) if reach else self._slopes(X)
        return slopes.reshape(len(X), *self.coefficients.shape[:-1], -1)

    def deviations(self, posteriors: Sequence[Posterior], X: Floats) -> Floats:
        """Return the standard deviation of a new run, given each output's posterior."""

        def plain(rows: Floats) -> Floats:
            each = [one.deviation(self.marginals, self.names, rows) for one in posteriors]
            return np.column_stack(each)

        deviations = self.reach.deviations(self._series, plain, X) if self.reach else plain(X)
        return deviations.reshape(len(X), *self.coefficients.shape[:-1])

    def _slopes(self, X: Floats) -> Floats:
        basis, coef = Basis(self.marginals, self.terms), np.atleast_2d(self.coefficients)
        standardise = Standardiser(self.marginals, self.names, basis.inputs)
        gradient = np.zeros((len(X), len(coef), X.shape[1]))
        for block in row_blocks(len(X), len(basis.terms)):
            for position, rows, derivatives in basis.derivatives(standardise(X[block])):
                gradient[block, :, position] = (coef[:, rows] @ derivatives).T
            gradient[block, :, basis.inputs] *= standardise.slopes(X[block]).T[:, None]
        return gradient

    def __reduce__(self) -> tuple[Any, ...]:
        return Contents, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def _identity(self) -> tuple[Any, ...]:
        """The polynomial and its law. What a fit has noted about its runs is no part of it."""
        arrays = self.terms.factors.tolist(), self.coefficients.tolist()
        return self.marginals, self.names, self.outputs, self.copula, *arrays

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Contents) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash((self.marginals, self.names, self.terms.factors.tobytes()))
