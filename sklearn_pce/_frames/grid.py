"""Where the columns of a field lie: the coordinate along a curve, or the two of a map."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._plain_data import storable
from .._types import Floats, Ints
from .arrays import as_floats
from .columns import is_frame

# Points that differ by less than this share of the grid's length are the same, but for round-off.
ROUND_OFF = 1e-7
# A point is printed with at least this many digits, and with more if its neighbours need them.
_LEAST_DIGITS = 4
# This many digits tell any two numbers apart.
_MOST_DIGITS = 17


@storable("grid")
@dataclass(frozen=True)
class Grid:
    """The points along each axis, whose product the outputs follow row by row.

    Those of a fit rise. Picked or interpolated outputs may have theirs in any order.
    """

    axes: tuple[tuple[float, ...], ...]
    names: tuple[str, ...]  # of the axes; empty text where an axis has none

    @classmethod
    def along(cls, points: Floats, name: str = "") -> "Grid":
        return cls((tuple(points.tolist()),), (name,))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def is_curve(self) -> bool:
        return len(self.axes) == 1

    @property
    def points(self) -> Floats:
        """Those of a curve."""
        (points,) = self.axes
        return np.array(points)

    @property
    def coordinates(self) -> Any:
        """An array for a curve, and for a map a tuple with one for each axis."""
        return self.points if self.is_curve else tuple(map(np.array, self.axes))

    def select(self, outputs: slice | Ints) -> "Grid | None":
        """Some cells of a map form no grid."""
        return Grid.along(self.points[outputs], self.names[0]) if self.is_curve else None

    def matches(self, other: "Grid") -> bool:
        if self.shape != other.shape:
            return False
        pairs = zip(self.axes, other.axes, strict=True)
        return all(np.allclose(a, b, rtol=0, atol=ROUND_OFF * np.ptp(a)) for a, b in pairs)

    def is_spelled_by(self, names: Sequence[str]) -> bool:
        """Tell whether these names of the outputs are the points themselves."""
        numbers = numbers_in(names)
        return numbers is not None and self.axes == (tuple(numbers.tolist()),)

    def texts(self, axis: int = 0) -> list[str]:
        """Write each point with enough digits to tell it from the others."""
        points = self.axes[axis]
        for digits in range(_LEAST_DIGITS, _MOST_DIGITS + 1):
            texts = [f"{point:.{digits}g}" for point in points]
            if len(set(texts)) == len(set(points)):
                break
        return texts

    def place_of(self, output: int) -> str:
        """Say where an output lies, as in "time = 0.25"."""
        parts = []
        for axis, position in enumerate(np.unravel_index(output, self.shape)):
            text = self.texts(axis)[position]
            parts.append(f"{self.names[axis]} = {text}" if self.names[axis] else text)
        return ", ".join(parts)

    def __str__(self) -> str:
        return " by ".join(f"{len(a)} points from {min(a):.6g} to {max(a):.6g}" for a in self.axes)


def numbers_in(labels: Sequence[Any] | None) -> Floats | None:
    """Return the labels as numbers, if all are numbers or spell them, as those of a file do."""
    if not labels or any(isinstance(k, bool) or not isinstance(k, Real | str) for k in labels):
        return None
    try:
        return np.array([float(label) for label in labels])
    except ValueError:
        return None


def are_whole(labels: Sequence[Any]) -> bool:
    """Tell whether all labels are written without a decimal point."""
    return all(isinstance(label, Integral) or str(label).isdigit() for label in labels)


def name_of(coordinate: Any) -> str:
    """Return the name of a series or an index, or else empty text."""
    name = getattr(coordinate, "name", None)
    return name if isinstance(name, str) else ""


def grid_of_labels(y: Any, has_separate_units: bool) -> Grid | None:
    """Return the grid that the column labels of a frame spell, if they are rising numbers.

    Whole numbers may only count the columns, or identify outputs in different units.
    """
    labels = list(y.columns) if is_frame(y) else []
    points = numbers_in(labels)
    if points is None or len(points) < 2:
        return None
    if not (np.isfinite(points).all() and (np.diff(points) > 0).all()):
        return None
    is_count = np.array_equal(points, np.arange(len(points)))
    if are_whole(labels) and (is_count or has_separate_units):
        return None
    return Grid.along(points, name_of(y.columns))


def declared_grid(given: Any, shape: tuple[int, ...]) -> Grid:
    """Check the parameter `grid` against the shape of one run."""
    is_several = isinstance(given, tuple | list) and len(given) > 0 and np.ndim(given[0]) > 0
    coordinates = list(given) if is_several else [given]
    axes = [checked_points(coordinate, "grid") for coordinate in coordinates]
    if any(axis.ndim != 1 for axis in axes):
        raise ValueError("grid must be a list of numbers, or for a map one list for each axis.")
    lengths = tuple(map(len, axes))
    is_flat_map = is_several and shape == (np.prod(lengths),)
    if lengths != shape and not is_flat_map:
        raise ValueError(
            f"grid has shape {lengths}, but one run has {shape}. Give one point for each column, "
            "or for a map one list of points for each axis."
        )
    for axis in axes:
        falls = np.flatnonzero(np.diff(axis) <= 0)
        if len(falls):
            k = falls[0]
            raise ValueError(
                f"grid must be strictly increasing, but {axis[k]:g} at position {k} is followed by "
                f"{axis[k + 1]:g}. Sort it, and the columns of y with it."
            )
    return Grid(tuple(tuple(axis.tolist()) for axis in axes), tuple(map(name_of, coordinates)))


def checked_points(given: Any, what: str) -> Floats:
    # NumPy would turn these into numbers of a unit that the user never chose.
    if getattr(getattr(given, "dtype", None), "kind", "") in ("m", "M"):
        raise ValueError(f"{what} holds dates or durations. Give numbers, such as seconds.")
    points = as_floats(given, what)
    if not np.isfinite(points).all():
        raise ValueError(f"{what} must hold finite numbers.")
    return points
