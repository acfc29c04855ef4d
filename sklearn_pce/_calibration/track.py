"""The axis along which the errors of measurements may drift."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from .._expansion.data import Contents
from .._types import Floats, Ints
from .measurements import Measurements

# Fewer measurements in a row cannot show a drift.
_LEAST_POINTS = 8
# So many outputs are probably a curve, even if they were fitted one by one.
_MANY_OUTPUTS = 20


class Track(NamedTuple):
    """Each measurement lies at some position on one of several curves."""

    curves: Ints
    positions: Floats
    name: str  # of the axis, for messages
    is_of_outputs: bool  # whether each curve is an experiment; else each is an output

    @classmethod
    def of(cls, measurements: Measurements, contents: Contents) -> "Track | None":
        """Follow the outputs of a curve, or else the one condition that every experiment moves."""
        track = _along_outputs(measurements, contents) or _along_condition(measurements, contents)
        if track and np.bincount(track.curves).max() >= _LEAST_POINTS and np.ptp(track.positions):
            return track
        return None

    @classmethod
    def on_grid(cls, measurements: Measurements, contents: Contents) -> "Track | None":
        """Follow the grid of a curve, however few of its points were measured."""
        grid = contents.grid
        if not (grid and grid.is_curve and contents.n_outputs > 1):
            return None
        experiments, outputs = measurements.places
        return cls(experiments, grid.points[outputs], grid.names[0] or "the grid", True)

    @property
    def neighbours(self) -> tuple[Ints, Ints]:
        """The measurements that have a successor on their curve, and those successors."""
        order = np.lexsort((self.positions, self.curves))
        is_same_curve = np.diff(self.curves[order]) == 0
        return order[:-1][is_same_curve], order[1:][is_same_curve]

    @property
    def spacing(self) -> float:
        """The typical distance between neighbours."""
        first, second = self.neighbours
        steps = self.positions[second] - self.positions[first]
        return float(np.median(steps[steps > 0]) if steps.any() else np.ptp(self.positions))


def _along_outputs(measurements: Measurements, contents: Contents) -> Track | None:
    experiments, outputs = measurements.places
    if len(np.unique(outputs)) < _LEAST_POINTS:
        return None
    if track := Track.on_grid(measurements, contents):
        return track
    if contents.has_separate_units and contents.n_outputs < _MANY_OUTPUTS:
        return None
    return Track(experiments, outputs.astype(float), "the columns", True)


def _along_condition(measurements: Measurements, contents: Contents) -> Track | None:
    known = measurements.conditions
    moved = np.flatnonzero(np.ptp(known.values, axis=0))
    has_repeats = len(measurements.settings.distinct.values) < len(measurements.values)
    if len(moved) != 1 or has_repeats:
        return None
    j = known.inputs[moved[0]]
    if contents.marginals[j].levels:
        return None
    experiments, outputs = measurements.places
    return Track(outputs, known.values[experiments, moved[0]], contents.names[j], False)


def drifting_roots(weights: Floats, positions: Floats, length: float) -> Floats:
    """Return R such that R Rᵀ is the covariance of `weights` times errors at rising `positions`.

    The errors have a variance of one, and a correlation of exp(-distance / length). Each is then a
    share of the one before plus a new part, so no matrix over the positions is needed.
    """
    steps = np.diff(positions, prepend=-np.inf) / length
    bands = np.array([-np.exp(-steps), np.ones(len(steps))])
    return solve_banded((0, 1), bands, weights.T).T * np.sqrt(-np.expm1(-2 * steps))
