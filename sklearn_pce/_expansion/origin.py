"""Polynomials as they were fitted, which stay the function of an expansion through any what-if."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._basis.series import Series
from .._errors.held_out import HeldOut
from .._errors.model import ErrorModel
from .._errors.source import Normals, Spread
from .._indices.index_set import IndexSet
from .._marginals.marginal import Marginal
from .._plain_data import storable
from .._types import Bools, Floats, Ints
from .reach import Extent, Reach


@storable("origin")
@dataclass(frozen=True, eq=False)
class Origin:
    """Fitted polynomials with their rule beyond the runs, and their error.

    The methods take X with its column `names`, and pick the inputs that they need by name.
    """

    marginals: tuple[Marginal, ...]
    names: tuple[str, ...]
    terms: IndexSet
    coefficients: Floats  # a row for each polynomial
    extent: Extent | None  # without one, nothing levels off
    held: tuple[tuple[str, float], ...] = ()  # the inputs that have been given a value
    held_out: HeldOut | None = None  # without them, there is no error model

    def __post_init__(self) -> None:
        if self.extent:
            self.extent.check_sizes(len(self.names), len(self.coefficients))

    def __reduce__(self) -> tuple[Any, ...]:
        return Origin, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def series(self) -> Series:
        return Series(self.marginals, self.names, self.terms, self.coefficients)

    @cached_property
    def reach(self) -> Reach | None:
        return Reach(self.extent, self.series) if self.extent else None

    @property
    def free_names(self) -> list[str]:
        held = dict(self.held)
        return [name for name in self.names if name not in held]

    def _places(self, names: Sequence[str]) -> tuple[list[int], list[int]]:
        """Return the positions of the free inputs in `self.names`, and in `names`."""
        ours = {name: j for j, name in enumerate(self.names)}
        theirs = {name: j for j, name in enumerate(names)}
        free = self.free_names
        return [ours[name] for name in free], [theirs[name] for name in free]

    def _rows(self, X: Floats, names: tuple[str, ...]) -> Floats:
        if names == self.names:
            return X
        ours, theirs = self._places(names)
        rows = np.empty((len(X), len(self.names)))
        rows[:, ours] = X[:, theirs]
        for name, value in self.held:
            rows[:, self.names.index(name)] = value
        return rows

    def values(self, X: Floats, names: tuple[str, ...]) -> Floats:
        rows = self._rows(X, names)
        return self.reach.values(rows) if self.reach else self.series(rows)

    def gradients(self, X: Floats, names: tuple[str, ...]) -> Floats:
        slopes = (self.reach or self.series).gradients(self._rows(X, names))
        if names == self.names:
            return slopes
        ours, theirs = self._places(names)
        gradients = np.zeros((*slopes.shape[:2], len(names)))
        gradients[..., theirs] = slopes[..., ours]
        return gradients

    @property
    def is_inexact(self) -> bool:
        return bool(self.held_out and self.held_out.residuals.any())

    @property
    def _error_model(self) -> ErrorModel:
        assert self.held_out
        return ErrorModel.of(self.series, self.held_out)

    def error_spreads(
        self, X: Floats, names: tuple[str, ...], values: Floats
    ) -> Iterator[tuple[Ints, Spread]]:
        return self._error_model.spreads(self._rows(X, names), values)

    def error_draws(
        self, X: Floats, names: tuple[str, ...], values: Floats, normals: Normals
    ) -> Floats:
        return self._error_model.draws(self._rows(X, names), values, normals)

    def rows_outside(self, X: Floats, names: tuple[str, ...]) -> Bools:
        if not self.reach:
            return np.zeros(len(X), dtype=bool)
        return self.reach.region.rows_outside(self._rows(X, names))

    def of_polynomials(self, positions: Ints) -> "Origin":
        extent = self.extent and self.extent.of_polynomials(positions.tolist())
        held_out = self.held_out and self.held_out[positions]
        coefficients = self.coefficients[positions]
        return replace(self, coefficients=coefficients, extent=extent, held_out=held_out)

    def scaled(self, factors: Floats, shifts: Floats) -> "Origin":
        coefficients = factors[:, None] * self.coefficients
        coefficients[:, 0] += shifts
        extent = self.extent and self.extent.scaled(factors, shifts)
        held_out = self.held_out and self.held_out.scaled(factors, shifts)
        return replace(self, coefficients=coefficients, extent=extent, held_out=held_out)
