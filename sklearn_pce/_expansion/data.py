"""The data of an expansion, with the rules that it satisfies. Other folders work with this."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._basis.basis import LARGE_BLOCK
from .._basis.joint_distribution import JointDistribution
from .._basis.series import Series
from .._errors.held_out import HeldOut
from .._frames.grid import Grid
from .._frames.inputs import as_numbers
from .._frames.names import Names, default_output_names
from .._indices.index_set import IndexSet
from .._marginals.copula import Pairs
from .._marginals.marginal import Marginal
from .._notes import Note
from .._plain_data import storable
from .._types import Floats, Ints
from .bounds import Bounds
from .loadings import Loadings, coefficient_blocks
from .origin import Origin
from .reach import Extent
from .region import Region


def variance_shares(coefficients: Floats) -> Floats:
    """Return each term's share of the variance; all are zero for a constant output."""
    varying = coefficients.copy()
    varying[..., 0] = 0
    largest = np.abs(varying).max(axis=-1, keepdims=True)
    squares = np.square(varying / np.where(largest > 0, largest, 1))
    return squares / np.maximum(squares.sum(axis=-1, keepdims=True), 1)


@storable("expansion")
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
    held_out: HeldOut | None = None  # after a what-if, each origin has its own instead
    loadings: Loadings | None = None  # without them, each polynomial is an output
    bounds: Bounds | None = None
    # After a what-if, these give the polynomials' values, and `extent` describes only the inputs.
    # There is one origin, or with loadings there may be several, whose polynomials follow in turn.
    origins: tuple[Origin, ...] = ()
    # Whether the distribution or the variables are no longer those of the origins.
    is_restated: bool = False
    labels: tuple[int, ...] = ()  # of the columns of X, if those were whole numbers
    # Whether the outputs are the columns of a field in one unit. None leaves it to the loadings.
    shares_units: bool | None = None
    grid: Grid | None = None  # where the outputs lie, if they form a curve or a map

    def __post_init__(self) -> None:
        coefficients = np.array(self.coefficients, dtype=float, order="C")
        n_terms = len(self.terms)
        if coefficients.ndim > 2 or coefficients.shape[-1:] != (n_terms,) or not coefficients.size:
            wanted = f"shape ({n_terms},) or (n_targets, {n_terms})"
            raise ValueError(f"coefficients must have {wanted}, got {coefficients.shape}.")
        if not np.isfinite(coefficients).all():
            raise ValueError("coefficients must be finite.")
        if self.terms.n_active[0] or len(np.unique(self.terms.keys)) < n_terms:
            raise ValueError("indices must start with the constant term and hold no term twice.")
        coefficients.flags.writeable = False
        object.__setattr__(self, "coefficients", coefficients)
        count = len(self.output_names)
        if count not in (0, self.n_outputs):
            raise ValueError(f"output_names has {count} entries for {self.n_outputs} outputs.")
        if self.grid and np.prod(self.grid.shape) != self.n_outputs:
            raise ValueError(f"the grid must have one point for each output, {self.n_outputs}.")
        if self.extent:
            self.extent.check_sizes(len(self.names), 0 if self.origins else len(self.polynomials))
        if len(self.labels) not in (0, len(self.names)):
            raise ValueError("labels must have one entry for each input.")
        if self.origins:
            self._check_origins()
        if self.origins and self.held_out:
            self._hand_runs_to_origins(self.held_out)

    def _hand_runs_to_origins(self, held_out: HeldOut) -> None:
        """Format version 7 kept the runs of all origins side by side."""
        ends = np.cumsum([len(origin.coefficients) for origin in self.origins])
        origins = tuple(
            replace(origin, held_out=held_out[end - len(origin.coefficients) : end])
            for origin, end in zip(self.origins, ends.tolist(), strict=True)
        )
        object.__setattr__(self, "origins", origins)
        object.__setattr__(self, "held_out", None)

    def _check_origins(self) -> None:
        counts = [len(origin.coefficients) for origin in self.origins]
        if sum(counts) != len(self.polynomials) or (len(counts) > 1 and not self.loadings):
            raise ValueError("origins must give each polynomial once.")
        for origin in self.origins:
            held = [name for name, _ in origin.held]
            is_complete = len(held) + len(origin.free_names) == len(origin.names)
            if not (is_complete and set(origin.free_names) <= set(self.names)):
                raise ValueError("origins must have each of their inputs held or given.")

    @cached_property
    def series(self) -> Series:
        """The polynomials themselves, which never level off."""
        if not self.origins:
            return self.all_origins[0].series
        return Series(self.marginals, self.names, self.terms, self.polynomials)

    @cached_property
    def all_origins(self) -> tuple[Origin, ...]:
        """The origins, or the expansion itself as one if it has been through no what-if."""
        if self.origins:
            return self.origins
        fit = self.marginals, self.names, self.terms, self.polynomials, self.extent
        return (Origin(*fit, held_out=self.held_out),)

    @property
    def levels_off(self) -> bool:
        """Whether some polynomial is a fit that is not known to be exact."""
        extents = [origin.extent for origin in self.all_origins if origin.extent]
        return any(set(extent.degrees) != {None} for extent in extents)

    @property
    def may_depart(self) -> bool:
        """Whether the function can differ from the polynomials, other than by its bounds."""
        return self.levels_off or len(self.origins) > 1

    @cached_property
    def _region(self) -> Region | None:
        extent = self.extent
        return Region(extent.inputs, self.marginals, extent.is_observational) if extent else None

    def warn_of_far_rows(self, X: Floats) -> None:
        if self._region:
            self._region.warn_of_far_rows(X, self.names)

    @cached_property
    def input_axis(self) -> Names:
        return Names(self.names, "input", self.labels)

    @cached_property
    def output_axis(self) -> Names:
        return Names(self.outputs, "output")

    @property
    def polynomials(self) -> Floats:
        return np.atleast_2d(self.coefficients)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the outputs at one point."""
        return (self.loadings.loading_table if self.loadings else self.coefficients).shape[:-1]

    @property
    def n_outputs(self) -> int:
        return self.shape[0] if self.shape else 1

    @property
    def has_separate_units(self) -> bool:
        """Only the variances of outputs that share a unit add up."""
        return not (self.loadings if self.shares_units is None else self.shares_units)

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return self.output_names or default_output_names(self.n_outputs)

    @property
    def is_curve(self) -> bool:
        """Whether the outputs follow one axis: that of a grid, or else the columns of a field."""
        is_ordered = self.grid.is_curve if self.grid else not self.has_separate_units
        return is_ordered and self.n_outputs > 1

    @cached_property
    def inputs_in_use(self) -> Ints:
        """The positions of the inputs that some term involves, the most influential first."""
        sizes = np.atleast_2d(variance_shares(self.coefficients)).max(axis=0) ** 0.5
        ranked = self.terms.inputs_by_influence(sizes)
        return ranked[self.terms.max_degrees()[ranked] > 0]

    def coefficient_blocks(self) -> Iterator[Floats]:
        return coefficient_blocks(self.coefficients, self.loadings)

    def of_outputs(self) -> Floats:
        """Return the coefficients of all outputs at once."""
        if not self.loadings:
            return self.coefficients
        return np.vstack([*self.coefficient_blocks()]).reshape(*self.shape, -1)

    def per_output(self, values: Floats) -> Any:
        """Drop a last axis of outputs, unless the expansion has one."""
        if self.shape:
            return values
        return values[..., 0] if values.ndim > 1 else float(values[0])

    def select_outputs(self, selection: slice | Ints) -> "Contents":
        """Return the selected outputs, with all terms and no notes."""
        positions = np.arange(self.n_outputs)[selection].tolist()
        changes: dict[str, Any] = {
            "output_names": tuple(self.outputs[k] for k in positions),
            "notes": (),
            "bounds": (self.bounds and self.bounds[selection]) or None,
            "grid": self.grid and self.grid.select(selection),
        }
        if self.loadings:
            return replace(self, loadings=self.loadings[selection], **changes)
        return replace(
            self,
            extent=self.extent and self.extent.of_polynomials(positions),
            origins=tuple(origin.of_polynomials(np.array(positions)) for origin in self.origins),
            held_out=self.held_out and self.held_out[selection],
            coefficients=self.polynomials[selection],
            **changes,
        )

    def one_output(self, target: int) -> "Contents":
        """Return one output with its notes, and without an axis of outputs."""
        single = self.select_outputs(slice(target, target + 1))
        notes = tuple(
            replace(note, output=None) for note in self.notes if note.output in (None, target)
        )
        if single.loadings:
            loadings = replace(single.loadings, loading_table=single.loadings.matrix[0])
            return replace(single, loadings=loadings, notes=notes)
        used = np.union1d(np.flatnonzero(single.coefficients), 0)
        coef = single.coefficients[0, used]
        return replace(single, terms=self.terms[used], coefficients=coef, notes=notes)

    @property
    def has_bounds(self) -> bool:
        return bool(self.bounds or (self.loadings and self.loadings.clipped))

    def without_bounds(self) -> "Contents":
        return replace(self, bounds=None, loadings=self.loadings and self.loadings.without_bounds())

    def weighted_inputs(
        self, n_points: int, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield blocks of Sobol' points of the inputs, with weights that sum to one in all."""
        used = self.inputs_in_use if len(self.terms) > 1 else np.zeros(1, dtype=int)
        distribution = JointDistribution(self.marginals, self.copula, used)
        width = len(self.names) * len(self.polynomials) + self.n_outputs
        return distribution.weighted_rows(min(n_points, LARGE_BLOCK // len(used)), width, rng)

    def read(self, X: Any) -> Floats:
        self.input_axis.check_columns(X, "X")
        X = as_numbers(X, self.marginals, self.names)
        count = len(self.names)
        if X.shape[1] != count:
            raise ValueError(f"X has {X.shape[1]} features, but the expansion has {count}.")
        return X

    def polynomials_at(self, X: Floats) -> Floats:
        """Return the values of the polynomials, levelled off beyond their runs."""
        blocks = [origin.values(X, self.names) for origin in self.all_origins]
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)

    def unclipped_outputs(self, values: Floats) -> Floats:
        """Turn values of the polynomials into outputs that are not yet clipped."""
        return self.loadings(values) if self.loadings else values

    def clipped_outputs(self, values: Floats) -> Floats:
        """Turn values of the polynomials into outputs, clipped to their bounds."""
        return (
            self.bounds.clip(self.unclipped_outputs(values))
            if self.bounds
            else self.unclipped_outputs(values)
        )

    def evaluate(self, X: Floats) -> Floats:
        return self.clipped_outputs(self.polynomials_at(X)).reshape(len(X), *self.shape)

    def differentiate(self, X: Floats) -> Floats:
        slopes = np.hstack([origin.gradients(X, self.names) for origin in self.all_origins])
        if self.loadings:
            slopes = self.loadings.slopes(self.polynomials_at(X), slopes)
        if self.bounds:
            slopes *= self.bounds.are_free(self.unclipped_outputs(self.polynomials_at(X)))[
                ..., None
            ]
        return slopes.reshape(len(X), *self.shape, -1)

    def __reduce__(self) -> tuple[Any, ...]:
        return Contents, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def _identity(self) -> tuple[Any, ...]:
        """What equality compares: the function and its distribution, but nothing about the runs."""
        arrays = self.terms.factors.tolist(), self.coefficients.tolist()
        loadings = self.loadings
        mixing = loadings and (loadings.loading_table.tolist(), loadings.offsets.tolist())
        clipped = loadings.clipped if loadings else ()
        all_bounds = [self.bounds, *(summand.bounds for summand in clipped)]
        ends = [bounds and (bounds.low.tolist(), bounds.high.tolist()) for bounds in all_bounds]
        outputs = self.outputs, self.grid and self.grid.axes
        return self.marginals, self.names, outputs, self.copula, *arrays, mixing, ends

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Contents) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash((self.marginals, self.names, self.terms.factors.tobytes()))
