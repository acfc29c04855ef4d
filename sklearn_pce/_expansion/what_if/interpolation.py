"""A curve at other points than those of its grid."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._frames.grid import ROUND_OFF, Grid, checked_points
from ..._linalg.scaling import norms
from ..._types import Floats, Ints
from ..bounds import Bounds
from ..data import Contents
from ..loadings import Loadings
from .arithmetic import with_loadings


class _Stencil(NamedTuple):
    """The two columns between which each point lies, and how far it is towards the second."""

    left: Ints
    right: Ints
    weights: Floats

    def __call__(self, by_column: Floats) -> Floats:
        weights = self.weights.reshape(-1, *[1] * (by_column.ndim - 1))
        # A column without weight is left out, since an infinite bound times zero is undefined.
        left = np.where(weights < 1, by_column[self.left], 0)
        right = np.where(weights > 0, by_column[self.right], 0)
        return (1 - weights) * left + weights * right

    def bounds(self, bounds: Bounds) -> Bounds:
        return Bounds(self(bounds.low), self(bounds.high))


def interpolated(contents: Contents, given: Any, what: str = "points") -> Contents:
    """Interpolate linearly, before any bounds. The error follows, since it is in the loadings."""
    grid = _grid_of_curve(contents)
    points = checked_points(given, what)
    if points.ndim > 1 or not points.size:
        raise ValueError(f"{what} must be a number or a list of them, got shape {points.shape}.")
    flat = points.ravel()
    knots, columns = np.unique(grid.points, return_index=True)
    _check_range(flat, knots, what)
    places = np.interp(flat, knots, np.arange(len(knots)))
    cells = np.minimum(places.astype(int), max(len(knots) - 2, 0))
    next_cells = np.minimum(cells + 1, len(knots) - 1)
    stencil = _Stencil(columns[cells], columns[next_cells], places - cells)

    mixed = with_loadings(contents)
    old = mixed.loadings
    assert old
    # A straight line misses a parabola by its curvature times the distances to both ends.
    distances = (
        stencil.weights * (1 - stencil.weights) * np.square(knots[next_cells] - knots[cells])
    )
    curvatures = _curvatures(old[columns], mixed.polynomials, knots)
    misses = distances * (curvatures[cells] + curvatures[next_cells]) / 2
    loadings = Loadings(
        stencil(old.matrix).reshape(*points.shape, -1),
        stencil(old.offsets),
        np.hypot(stencil(old.lost), misses),
        tuple(
            replace(part, offsets=stencil(part.offsets), bounds=stencil.bounds(part.bounds))
            for part in old.clipped
        ),
    )
    nearest = np.where(stencil.weights < 0.5, stencil.left, stencil.right).tolist()
    notes = tuple(
        note if note.output is None else replace(note, output=nearest.index(note.output))
        for note in contents.notes
        if note.output is None or note.output in nearest
    )
    return replace(
        mixed,
        loadings=loadings,
        bounds=(contents.bounds and stencil.bounds(contents.bounds)) or None,
        output_names=(),
        notes=notes,
        shares_units=not contents.has_separate_units,
        grid=Grid.along(flat, grid.names[0]),
    )


def _grid_of_curve(contents: Contents) -> Grid:
    if not contents.grid:
        raise ValueError(
            "This expansion has no grid. Fit it with FieldPCERegressor(grid=...), or label the "
            "columns of y by rising numbers."
        )
    if not contents.grid.is_curve:
        raise ValueError("Only a curve can be interpolated, and this grid is that of a map.")
    return contents.grid


def _check_range(points: Floats, knots: Floats, what: str) -> None:
    slack = ROUND_OFF * np.ptp(knots)
    outside = points[(points < knots[0] - slack) | (points > knots[-1] + slack)]
    if len(outside):
        raise ValueError(
            f"{what} must lie within the grid's range, {knots[0]:.9g} to {knots[-1]:.9g}, but "
            f"{outside[0]:.9g} is outside it ({len(outside)} of {len(points)} are). Check the "
            "units, or leave those out: a curve is not extrapolated."
        )


def _curvatures(loadings: Loadings, polynomials: Floats, knots: Floats) -> Floats:
    """Return half the second derivative at each knot, as a root mean square over the inputs."""
    if len(knots) < 3:
        return np.zeros(len(knots))
    # The terms are orthonormal, so a triangular factor of the coefficients keeps all norms.
    roots = np.transpose(np.linalg.qr(polynomials[:, 1:].T, mode="r"))
    means = loadings.matrix @ polynomials[:, 0] + loadings.offsets
    columns = np.column_stack([means, loadings.matrix @ roots])
    slopes = np.diff(columns, axis=0) / np.diff(knots)[:, None]
    second_differences = np.diff(slopes, axis=0) / (knots[2:] - knots[:-2])[:, None]
    return np.pad(norms(second_differences, 1), 1, mode="edge")
