"""Greedy paths of all folds and the full fit, advanced together by matrix products.

A lane is one fit. There is one for each fold's training rows, and a last one for all rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._types import Floats, Ints
from .selection_rules import RULES
from .system import System

# Orthogonalise again when less than this share of a column's squared norm survives once.
_CANCELLATION = 0.05
# With less than this share of its squared norm left, a column is round-off.
_INDEPENDENT = 1e-18
# The most entries in the orthonormal directions of all lanes together: 1 GB.
_MAX_DIRECTION_ENTRIES = 2**27
# LAPACK's block size for QR, in columns. It suits the narrow matrices that are factorised here.
_QR_BLOCK = 16
# A first attempt has room for this many steps. Most paths end by then, so few are run twice.
_LEAST_STEPS = 128
# The error of a fit to all columns is estimated only if every fold has this many rows to spare.
_LEAST_SPARE_ROWS = 5
# While its error has not clearly risen, a path waits for this many times `Patience.steps`.
_PLATEAU_STEPS_FACTOR = 2.5
# While its error has not clearly risen, it also waits for this many times `Patience.share`.
_PLATEAU_SHARE_FACTOR = 2


@dataclass(frozen=True, eq=False)
class Path:
    """The full fit's path, with the cross-validated error at some numbers of columns."""

    order: Ints  # the columns, in the order chosen
    sizes: Ints  # the numbers of columns at which `tolerances` and `errors` are given
    tolerances: Floats  # the norm of the residual on all rows
    errors: Floats  # the mean squared error on held-out rows
    triangle: Floats  # the upper triangular factor of the chosen columns
    projections: Floats  # of y on the orthonormalised chosen columns
    # Gives the least-squares coefficients for a number of leading columns.
    solve: Callable[[int], Floats]
    # Gives the held-out residuals, fold after fold, for a position in `errors`.
    weighted_residuals: Callable[[int], Floats]


class _Lanes:
    """Orthonormal directions and residuals of each lane, built by Gram-Schmidt.

    Inner products run over a lane's training rows, but updates apply to all rows, so the residuals
    on held-out rows need no prediction step.
    """

    def __init__(self, system: System, max_size: int) -> None:
        self.masks = np.vstack([system.train, np.ones(len(system.y))])
        self.residuals = np.tile(system.y, (len(self.masks), 1))
        self.size = 0
        # Steps come first in memory, so the pages for steps that are never taken stay untouched.
        self.directions = np.empty((max_size, *self.masks.shape)).swapaxes(0, 1)
        self._overlaps: list[Floats] = []
        self._pivots: list[float] = []
        self.projections: list[float] = []
        self.idle = np.zeros(len(self.masks))  # infinite for each lane that has finished

    def add(self, columns: Floats) -> tuple[Floats, Floats, Floats]:
        """Add one column to each lane. A lane finishes if its column is not independent.

        Return the parts of the columns that are orthogonal to the earlier ones on each lane's rows,
        the norms of those parts, and the projections of y on them.
        """
        known = self.directions[:, : self.size]
        masked = columns * self.masks
        squares_before = np.vecdot(masked, masked)
        overlaps = np.matmul(masked[:, None], known.mT)
        columns -= np.matmul(overlaps, known)[:, 0]
        np.multiply(columns, self.masks, out=masked)
        squares = np.vecdot(masked, masked) + self.idle
        for lane in (squares <= _CANCELLATION * squares_before).nonzero()[0]:
            correction = known[lane] @ masked[lane]
            columns[lane] -= correction @ known[lane]
            overlaps[lane] += correction
            masked[lane] = columns[lane] * self.masks[lane]
            squares[lane] = masked[lane] @ masked[lane]
            if squares[lane] <= _INDEPENDENT * squares_before[lane]:
                squares[lane] = np.inf
                self.idle[lane] = np.inf
        norms = np.sqrt(squares)
        direction = np.divide(columns, norms[:, None], out=self.directions[:, self.size])
        projections = np.vecdot(masked, self.residuals) / norms
        self.residuals -= projections[:, None] * direction
        self._overlaps.append(overlaps[-1, 0])
        self._pivots.append(norms[-1])
        self.projections.append(projections[-1])
        self.size += 1
        return masked, norms, projections

    def triangle(self, size: int) -> Floats:
        """Return the upper triangular factor of the full fit's first columns."""
        lower = np.diag(self._pivots[:size])
        lower[np.tri(size, k=-1, dtype=bool)] = np.concatenate([[], *self._overlaps[:size]])
        return lower.T


class Patience(NamedTuple):
    """How long a path goes on past its best step."""

    steps: float  # the least number of further steps
    share: float  # the least number of further steps, as a share of those up to the best
    rise: float  # unless the error has risen by this factor, the path waits longer than that

    def has_run_out(self, errors: list[float], best: int) -> bool:
        n_past_best = len(errors) - 1 - best
        if errors[-1] > self.rise * errors[best]:
            return n_past_best >= max(self.steps, self.share * best)
        return n_past_best >= max(
            _PLATEAU_STEPS_FACTOR * self.steps, _PLATEAU_SHARE_FACTOR * self.share * best
        )


# Stops soon after the error turns up, since later steps cost most.
BRIEF = Patience(steps=8, share=0.15, rise=1.1)
# Waits for the error to recover from a long plateau.
THOROUGH = Patience(steps=16, share=0.5, rise=2)
# Never stops because of the error.
ENDLESS = Patience(steps=np.inf, share=0, rise=1)


def _error_of_all_columns(system: System) -> float:
    """Estimate the held-out error of least squares on all columns.

    Where there are many equal effects, the error falls only at the very end of the path.
    """
    n_columns, n_rows = system.columns.shape
    n_spare = system.train.sum(axis=1).min() - n_columns
    if n_spare < _LEAST_SPARE_ROWS:
        return np.inf
    # With y as the last column, the last diagonal entry of R is the residual's norm, up to sign.
    augmented = np.vstack([system.columns, system.y]).T
    factor = lapack.dgeqrt(min(_QR_BLOCK, n_columns), augmented, overwrite_a=True)[0]
    noise = factor[n_columns, -1] ** 2 / (n_rows - n_columns)
    return float(noise * (1 + n_columns / n_spare))


def lockstep_path(system: System, selection: str, max_size: int, patience: Patience) -> Path:
    """Advance all folds at once if the memory allows, and otherwise in batches."""
    size = min(max_size, max(_LEAST_STEPS, _room(system, len(system.train) + 1)))
    while True:
        path = _in_batches(system, selection, size, patience)
        errors = path.errors.tolist()
        ended = len(path.order) < size or patience.has_run_out(errors, int(np.argmin(errors)))
        if ended or size == max_size:
            return path
        size = min(max_size, 2 * size)


def _room(system: System, count: int) -> int:
    """Return how many steps fit with `count` lanes, or how many lanes with `count` steps."""
    return _MAX_DIRECTION_ENTRIES // (count * len(system.y))


def _in_batches(system: System, selection: str, size: int, patience: Patience) -> Path:
    """Follow the path for up to `size` steps, with as many folds at once as the memory allows."""
    n_at_once = max(1, _room(system, size) - 1)  # one lane is the full fit
    if n_at_once >= len(system.train):
        return _follow(system, selection, size, patience)
    totals = []
    batches = []
    for first in range(0, len(system.train), n_at_once):
        folds = slice(first, first + n_at_once)
        batch = replace(system, train=system.train[folds], test=system.test[folds])
        path = _follow(replace(batch, good_enough=0), selection, size, ENDLESS)
        totals.append(path.errors * batch.test_weight)
        batches.append((path.weighted_residuals, len(path.errors) - 1))
    # Once all its lanes have finished, a batch keeps its last error.
    length = len(path.errors)
    errors = sum(np.pad(total, (0, length), "edge")[:length] for total in totals)

    def weighted_residuals(step: int) -> Floats:
        by_batch = [residuals_at(min(step, last_step)) for residuals_at, last_step in batches]
        return np.concatenate(by_batch)

    return replace(
        path, errors=np.asarray(errors) / system.test_weight, weighted_residuals=weighted_residuals
    )


def _follow(system: System, selection: str, max_size: int, patience: Patience) -> Path:
    """Advance all folds and the full fit together, one column a step."""
    lanes = _Lanes(system, max_size)
    n_lanes = len(lanes.masks)
    idle = lanes.idle
    constant = np.zeros(lanes.masks.shape)
    order: list[int] = []
    if system.has_constant:
        constant, norms, _ = lanes.add(system.columns[[0] * n_lanes])
        order = [0]
        constant = constant / norms[:, None]
    rule = RULES[selection](system, lanes.masks, lanes.residuals * lanes.masks, constant)
    round_off_norms = system.resolution * np.sqrt(lanes.masks @ system.weights)
    held_out = np.flatnonzero(system.test)
    weighted_residuals = []
    errors: list[float] = []
    tolerances = []
    first_size = int(system.has_constant)
    best = 0
    while True:
        step = len(errors)
        residuals = lanes.residuals * lanes.masks
        norms = np.sqrt(np.vecdot(residuals, residuals))
        held_out_residuals = lanes.residuals.take(held_out)
        weighted_residuals.append(held_out_residuals)
        errors.append(float(held_out_residuals.dot(held_out_residuals)) / system.test_weight)
        tolerances.append(norms[-1])
        if errors[step] < errors[best]:
            best = step
        idle[norms <= round_off_norms] = np.inf
        has_pending_pick = step < len(system.first_picks)
        if not has_pending_pick and patience.has_run_out(errors, best):
            if _error_of_all_columns(system) >= errors[best] / 2:
                break
            patience = ENDLESS
        all_finished = idle[idle.argmin()] > 0
        if lanes.size == max_size or all_finished or errors[step] <= system.good_enough / 2:
            break
        if has_pending_pick:
            picks = [system.first_picks[step]] * n_lanes
        else:
            picks = rule.choose(residuals, norms + idle)
        rule.advance(*lanes.add(system.columns.take(picks, axis=0)))
        if not idle[-1]:
            order.append(picks[-1])
    triangle = lanes.triangle(len(order))
    projections = np.array(lanes.projections[: len(order)])

    def solve(size: int) -> Floats:
        return solve_triangular(triangle[:size, :size], projections[:size], check_finite=False)

    return Path(
        order=np.array(order, dtype=int),
        sizes=np.minimum(first_size + np.arange(len(errors)), len(order)),
        tolerances=np.array(tolerances),
        errors=np.array(errors),
        triangle=triangle,
        projections=projections,
        solve=solve,
        weighted_residuals=weighted_residuals.__getitem__,
    )
