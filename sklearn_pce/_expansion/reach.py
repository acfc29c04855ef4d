"""The one rule for rows beyond the runs: an exact fit goes on exactly, and a rough one levels off.

A prediction is an anchor plus a step. The anchor is the polynomial at the nearest row that the runs
cover, and the step is whatever the polynomial adds to that, held within the output's reach.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from .._basis.basis import row_blocks
from .._linalg.system import ROUND_OFF
from .._marginals.laws import FAR_SCORE
from .._marginals.marginal import Marginal, quantiles
from .._types import Bools, Floats
from .._warnings import warn

Function = Callable[[Floats], Floats]
# The reach is this many ranges of y over the relative error. A line goes astray far more slowly.
_OF_A_CURVE, _OF_A_LINE = 0.025, 0.7


def reach_of(y: Floats, relative_error: float, is_linear: bool = False) -> float:
    """Return how far a prediction may go past its anchor, in the units of y."""
    factor = _OF_A_LINE if is_linear else _OF_A_CURVE
    return float(factor * (np.ptp(y) or 1) / max(relative_error, ROUND_OFF))


def levelled(step: Floats, reach: Floats | float) -> tuple[Floats, Floats]:
    """Keep a step up to half the reach, and bend it towards the whole. Return the slope too."""
    step, half = np.nan_to_num(step), reach / 2  # a polynomial overflows far enough out
    kept = step.clip(-half, half)
    rest = np.tanh((step - kept).clip(-20 * half, 20 * half) / half)
    return kept + half * rest, 1 - rest**2


def column_ranges(X: Floats) -> Floats:
    """Return the least and the greatest of each column, in two rows."""
    n_whole = len(X) // 64 * 64 if X.flags.c_contiguous else 0
    if n_whole:  # NumPy reduces a few long rows several times as fast as many short ones
        wide = X[:n_whole].reshape(-1, 64 * X.shape[1])
        X = np.vstack([np.r_[wide.min(0), wide.max(0)].reshape(-1, X.shape[1]), X[n_whole:]])
    return np.array([X.min(axis=0), X.max(axis=0)], dtype=float)


@dataclass(frozen=True)
class Extent:
    """What the runs of a fit covered, in the user's units."""

    inputs: tuple[tuple[float, float], ...]  # the least and the greatest value
    outputs: tuple[tuple[float, float, float], ...]  # the same, and the reach
    # Whether the runs alone say where new rows lie, as laws were inferred or miss a dependence.
    is_table: bool


class Reach:
    """Applies the rule to functions of X whose results have one column for each output."""

    def __init__(self, extent: Extent, marginals: Sequence[Marginal]) -> None:
        self._runs, self._marginals = np.transpose(extent.inputs), marginals
        low, high, self._reach = np.transpose(extent.outputs)
        self._span = high - low
        # Within declared laws, the polynomial stays the function that its moments describe. In a
        # table it can go astray inside the ranges too: in gaps, or across dependent columns.
        self._is_table = extent.is_table
        self._outputs = (low, high) if extent.is_table else (-np.inf, np.inf)

    @cached_property
    def _bulks(self) -> Floats:
        bulks = {marginal: np.array(marginal.support()) for marginal in self._marginals}
        for marginal, ends in bulks.items():
            if (is_open := np.isinf(ends)).any():
                far = quantiles(marginal, ndtr(np.array([-FAR_SCORE, FAR_SCORE])))
                ends[is_open] = far[is_open]
        return np.transpose([bulks[marginal] for marginal in self._marginals])

    @cached_property
    def box(self) -> Floats:
        """In a table, only the runs vouch for the tails of a law."""
        guessed = self._is_table & np.isinf([m.support() for m in self._marginals]).any(axis=1)
        return np.where(guessed, self._runs, _hull(self._runs, self._bulks))

    def warn_of_far_rows(self, X: Floats, names: Sequence[str]) -> None:
        """Name inputs over a range beyond the runs and off their laws, or over ten in any case."""
        one_range = np.ptp(self._runs, axis=0) * [[-1], [1]]
        limits = _hull(self._runs + one_range, self._bulks).clip(*(self._runs + 10 * one_range))
        limits += 1e-6 * np.abs(limits) * [[-1], [1]]  # a constant, in single precision
        if not (far := _outside(X, limits)):
            return
        cases = [
            f"{names[j]!r} is {X[rows.argmax(), j]:.6g} in row {rows.argmax()}, where the runs "
            f"have [{self._runs[0, j]:.6g}, {self._runs[1, j]:.6g}]"
            for j, rows in list(far.items())[:3]
        ]
        count = np.any([*far.values()], axis=0).sum()
        warn(
            f"X lies far beyond the runs in {count} of {len(X)} rows: "
            f"{'; '.join(cases)}{'; ...' * (len(far) > 3)}. Such a prediction is a guess, which "
            "levels off the sooner the rougher the fit is. Check the units, or add runs there."
        )

    def _at_nearest(self, function: Function, X: Floats, own: Floats) -> Floats:
        """Return the function at the nearest rows within the box, given its `own` values at X."""
        nearest = own.copy()
        if (rows := np.any([*_outside(X, self.box).values()], axis=0)).any():
            nearest[rows] = function(X[rows].clip(*self.box))
        return nearest

    @np.errstate(over="ignore", invalid="ignore")
    def values(self, polynomial: Function, X: Floats) -> Floats:
        result = polynomial(X)
        is_inside = not (self._is_table or _outside(X, self.box))
        for block in row_blocks(len(X) * (not is_inside), X.shape[1] + result.shape[1]):
            own = result[block]
            anchors = self._at_nearest(polynomial, X[block], own).clip(*self._outputs)
            if (bent := ~(np.abs(own - anchors) <= self._reach / 2)).any():
                np.copyto(own, anchors + levelled(own - anchors, self._reach)[0], where=bent)
        return result

    @np.errstate(over="ignore", invalid="ignore")
    def gradients(self, polynomial: Function, slopes: Function, X: Floats) -> Floats:
        own, result = polynomial(X), slopes(X)
        nearest = self._at_nearest(polynomial, X, own)
        anchors = nearest.clip(*self._outputs)
        shares = levelled(own - anchors, self._reach)[1][..., None] * np.isfinite(own)[..., None]
        if (shares == 1).all():
            return result
        follows = (X.clip(*self.box) == X)[:, None] & (anchors == nearest)[..., None]
        of_anchors = self._at_nearest(slopes, X, result) * follows
        return shares * np.nan_to_num(result) + (1 - shares) * of_anchors

    @np.errstate(over="ignore", invalid="ignore")
    def deviations(self, deviation: Function, X: Floats, held_back: Floats) -> Floats:
        """Level error bars off alike, counting what the rule held back from a prediction."""
        own = deviation(X)
        anchors = np.minimum(self._at_nearest(deviation, X, own), self._span)
        steps = np.nan_to_num(np.hypot(own, held_back), nan=np.inf) - anchors
        return anchors + levelled(steps, self._reach)[0]


def _outside(X: Floats, limits: Floats) -> dict[int, Bools]:
    """Mark the rows beyond the limits, for each input that has any."""
    (low, high), (least, greatest) = limits, column_ranges(X)
    beyond = np.flatnonzero((least < low) | (greatest > high)).tolist()
    return {j: (X[:, j] < low[j]) | (X[:, j] > high[j]) for j in beyond}


def _hull(first: Floats, second: Floats) -> Floats:
    return np.array([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])
