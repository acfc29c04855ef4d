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
from .._linalg.scaling import root_mean_squares
from .._marginals.copula import Pairs
from .._marginals.marginal import Marginal, default_names
from .._notes import Note
from .._types import Floats, Ints
from .bounds import Bounds
from .held_out import HeldOut
from .mixture import Mixture, coefficient_blocks
from .posterior import Posterior
from .reach import Extent, Reach
from .tabular import default_output_names


def variance_shares(coefficients: Floats) -> Floats:
    """Return each term's share of the variance; all are zero for a constant output."""
    varying = coefficients.copy()
    varying[..., 0] = 0
    largest = np.abs(varying).max(axis=-1, keepdims=True)
    squares = np.square(varying / np.where(largest > 0, largest, 1))
    return squares / np.maximum(squares.sum(axis=-1, keepdims=True), 1)


@dataclass(frozen=True, eq=False)
class Contents:
    """An output is a polynomial, levelled off, then mixed with others if at all, then clipped."""

    marginals: tuple[Marginal, ...]
    names: tuple[str, ...]
    terms: IndexSet
    coefficients: Floats  # of the polynomials
    copula: Pairs = ()
    output_names: tuple[str, ...] = ()  # empty if none were given
    extent: Extent | None = None  # without one, nothing levels off
    notes: tuple[Note, ...] = ()
    held_out: HeldOut | None = None
    mixture: Mixture | None = None  # without one, each polynomial is an output
    bounds: Bounds | None = None

    def __post_init__(self) -> None:
        coefficients, n_terms = np.array(self.coefficients, dtype=float, order="C"), len(self.terms)
        if coefficients.ndim > 2 or coefficients.shape[-1:] != (n_terms,) or not coefficients.size:
            wanted = f"shape ({n_terms},) or (n_targets, {n_terms})"
            raise ValueError(f"coefficients must have {wanted}, got {coefficients.shape}.")
        if not np.isfinite(coefficients).all():
            raise ValueError("coefficients must be finite.")
        if self.terms.n_active[0] or len(np.unique(self.terms.keys)) < n_terms:
            raise ValueError("indices must start with the constant term and hold no term twice.")
        coefficients.flags.writeable = False
        object.__setattr__(self, "coefficients", coefficients)
        if (count := len(self.output_names)) not in (0, self.n_outputs):
            raise ValueError(f"output_names has {count} entries for {self.n_outputs} outputs.")
        sizes = self.extent and (len(self.extent.inputs), len(self.extent.outputs))
        if sizes not in (None, (len(self.names), len(self.polynomials))):
            raise ValueError("extent must have one entry for each input and each output.")

    @cached_property
    def series(self) -> Series:
        return Series(self.marginals, self.names, self.terms, self.polynomials)

    @cached_property
    def reach(self) -> Reach | None:
        return Reach(self.extent, self.marginals) if self.extent else None

    @property
    def polynomials(self) -> Floats:
        return np.atleast_2d(self.coefficients)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the outputs at one point."""
        return (self.mixture.loadings if self.mixture else self.coefficients).shape[:-1]

    @property
    def n_outputs(self) -> int:
        return self.shape[0] if self.shape else 1

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return self.output_names or default_output_names(self.n_outputs)

    @cached_property
    def inputs_in_use(self) -> Ints:
        """The most influential first."""
        sizes = np.atleast_2d(variance_shares(self.coefficients)).max(axis=0) ** 0.5
        ranked = self.terms.inputs_by_influence(sizes)
        return ranked[self.terms.max_degrees()[ranked] > 0]

    def coefficient_blocks(self) -> Iterator[Floats]:
        return coefficient_blocks(self.coefficients, self.mixture)

    def of_outputs(self) -> Floats:
        """Return the coefficients of all outputs at once."""
        if not self.mixture:
            return self.coefficients
        return np.vstack([*self.coefficient_blocks()]).reshape(*self.shape, -1)

    def per_output(self, values: Floats) -> Any:
        """Drop a last axis of outputs, unless the expansion has one."""
        if self.shape:
            return values
        return values[..., 0] if values.ndim > 1 else float(values[0])

    def some_outputs(self, some: slice | Ints) -> "Contents":
        """Return those outputs, with all terms and no notes."""
        places = np.arange(self.n_outputs)[some].tolist()
        own: dict[str, Any] = {"output_names": tuple(self.outputs[k] for k in places), "notes": ()}
        own["bounds"] = (self.bounds and self.bounds[some]) or None
        if self.mixture:
            return replace(self, mixture=self.mixture[some], **own)
        if self.extent:
            ranges = tuple(self.extent.outputs[k] for k in places)
            own["extent"] = replace(self.extent, outputs=ranges)
        held_out = self.held_out and self.held_out[some]
        return replace(self, coefficients=self.polynomials[some], held_out=held_out, **own)

    def one_output(self, target: int) -> "Contents":
        one = self.some_outputs(slice(target, target + 1))
        notes = tuple(replace(n, output=None) for n in self.notes if n.output in (None, target))
        if mixture := one.mixture:
            return replace(one, mixture=replace(mixture, loadings=mixture.matrix[0]), notes=notes)
        used = np.union1d(np.flatnonzero(one.coefficients), 0)
        coef = one.coefficients[0, used]
        return replace(one, terms=self.terms[used], coefficients=coef, notes=notes)

    @property
    def has_bounds(self) -> bool:
        return bool(self.bounds or (self.mixture and self.mixture.bounds))

    def without_bounds(self) -> "Contents":
        return replace(self, bounds=None, mixture=self.mixture and self.mixture.without_bounds())

    def errors(self) -> Floats | None:
        """Return each output's held-out root mean square error, if runs were kept."""
        if not (held_out := self.held_out):
            return None
        residuals = self.finished(held_out.observed) - self.finished(held_out.predicted)
        lost = self.mixture.lost if self.mixture else 0
        return np.hypot(root_mean_squares(residuals), lost)

    def weighted_inputs(
        self, n_points: int, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield blocks of Sobol' points under the joint law, with weights that sum to one."""
        used = self.inputs_in_use if len(self.terms) > 1 else np.zeros(1, dtype=int)
        law = JointLaw(self.marginals, self.copula, used)
        width = len(self.names) * len(self.polynomials) + self.n_outputs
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

    def polynomials_at(self, X: Floats) -> Floats:
        return self.reach.values(self.series, X) if self.reach else self.series(X)

    def mixed(self, values: Floats) -> Floats:
        """Turn values of the polynomials into outputs that are not yet clipped."""
        return self.mixture(values) if self.mixture else values

    def finished(self, values: Floats) -> Floats:
        return self.bounds.clip(self.mixed(values)) if self.bounds else self.mixed(values)

    def evaluate(self, X: Floats) -> Floats:
        return self.finished(self.polynomials_at(X)).reshape(len(X), *self.shape)

    def differentiate(self, X: Floats) -> Floats:
        reach = self.reach
        slopes = reach.gradients(self.series, self._slopes, X) if reach else self._slopes(X)
        if self.mixture:
            slopes = self.mixture.slopes(self.polynomials_at(X), slopes)
        if self.bounds:
            slopes *= self.bounds.are_free(self.mixed(self.polynomials_at(X)))[..., None]
        return slopes.reshape(len(X), *self.shape, -1)

    @np.errstate(over="ignore", invalid="ignore")
    def deviations(
        self, posteriors: Sequence[Posterior | None], X: Floats, values: Floats
    ) -> Floats:
        """Return the standard deviation of a new run about the polynomials' `values` at X."""

        def plain(rows: Floats) -> Floats:
            none = np.zeros(len(rows))
            each = [
                p.deviation(self.marginals, self.names, rows) if p else none for p in posteriors
            ]
            return np.column_stack(each)

        held_back = self.series(X) - values
        deviations = self.reach.deviations(plain, X, held_back) if self.reach else plain(X)
        for posterior, value, deviation in zip(posteriors, values.T, deviations.T, strict=True):
            deviation *= posterior.profile.factors(X, value) if posterior else 1
        return deviations

    def _slopes(self, X: Floats) -> Floats:
        basis, coef = Basis(self.marginals, self.terms), self.polynomials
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
        mixture = self.mixture
        mixing = mixture and (mixture.loadings.tolist(), mixture.offsets.tolist())
        ends = [
            b and (b.low.tolist(), b.high.tolist())
            for b in (self.bounds, mixture and mixture.bounds)
        ]
        return self.marginals, self.names, self.outputs, self.copula, *arrays, mixing, ends

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Contents) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash((self.marginals, self.names, self.terms.factors.tobytes()))
