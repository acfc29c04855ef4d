"""Greedy paths of all folds and the full fit, advanced together by matrix products."""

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
_INDEPENDENT = 1e-18  # with less of its squared norm left, a column is round-off
_MAX_DIRECTION_ENTRIES = 2**27  # 1 GB
_QR_BLOCK = 16  # columns; suits the narrow matrices that get here
_LEAST_STEPS = 128  # most paths end by then, so few batches are run twice


@dataclass(frozen=True, eq=False)
class Path:
    """The full fit's path, with the cross-validated error at some numbers of columns."""

    order: Ints  # the columns, in the order chosen
    sizes: Ints  # the numbers of columns at which the next two are given
    tolerances: Floats  # the norm of the residual on all rows
    errors: Floats  # the mean squared error on held-out rows
    triangle: Floats  # the upper triangular factor of the chosen columns
    projections: Floats  # of y on their orthonormalised forms
    solve: Callable[[int], Floats]  # least-squares coefficients of so many leading columns
    weighted_residuals: Callable[
        [int], Floats
    ]  # the held-out residuals behind one of the errors, by fold


class _Lanes:
    """Orthonormal directions and residuals of each lane.

    Inner products run over a lane's own rows, but updates reach all rows, so the residuals on
    held-out rows need no prediction step.
    """

    def __init__(self, system: System, max_size: int) -> None:
        self.masks = np.vstack([system.train, np.ones(len(system.y))])
        self.residuals = np.tile(system.y, (len(self.masks), 1))
        self.size = 0
        # Only the pages that a path reaches are ever touched.
        self.directions = np.empty((max_size, *self.masks.shape)).swapaxes(0, 1)
        self._overlaps: list[Floats] = []
        self._pivots: list[float] = []
        self.projections: list[float] = []
        self.idle = np.zeros(len(self.masks))  # infinite for each lane that has finished

    def add(self, columns: Floats) -> tuple[Floats, Floats, Floats]:
        """Add a column to each lane, which finishes if that is not independent.

        Return the new parts on each lane's rows, their norms, and the projections of y on them.
        """
        known = self.directions[:, : self.size]
        masked = columns * self.masks
        before = np.vecdot(masked, masked)
        overlaps = np.matmul(masked[:, None], known.mT)
        columns -= np.matmul(overlaps, known)[:, 0]
        np.multiply(columns, self.masks, out=masked)
        after = np.vecdot(masked, masked) + self.idle
        for lane in (after <= _CANCELLATION * before).nonzero()[0]:
            again = known[lane] @ masked[lane]
            columns[lane] -= again @ known[lane]
            overlaps[lane] += again
            masked[lane] = columns[lane] * self.masks[lane]
            after[lane] = masked[lane] @ masked[lane]
            if after[lane] <= _INDEPENDENT * before[lane]:
                after[lane] = self.idle[lane] = np.inf
        norms = np.sqrt(after)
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
    """How long a path goes on past its best step: at least so many steps, and a share of those."""

    steps: float
    share: float
    rise: float  # the error must have risen by this factor, or else the path goes on longer

    def has_run_out(self, errors: list[float], best: int) -> bool:
        since = len(errors) - 1 - best
        if errors[-1] > self.rise * errors[best]:
            return since >= max(self.steps, self.share * best)
        return since >= max(2.5 * self.steps, 2 * self.share * best)


BRIEF = Patience(8, 0.15, 1.1)
THOROUGH = Patience(16, 0.5, 2)
ENDLESS = Patience(np.inf, 0, 1)


def _error_of_all_columns(system: System) -> float:
    """Estimate the error at the end of the path, where many equal effects are explained at last."""
    n_columns, n_rows = system.columns.shape
    spare = system.train.sum(axis=1).min() - n_columns
    if spare < 5:
        return np.inf
    both = np.vstack([system.columns, system.y]).T
    residual = lapack.dgeqrt(min(_QR_BLOCK, n_columns), both, overwrite_a=True)[0][n_columns, -1]
    return float(residual**2 / (n_rows - n_columns) * (1 + n_columns / spare))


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
    at_once = max(1, _room(system, size) - 1)
    if at_once >= len(system.train):
        return _follow(system, selection, size, patience)
    totals = []
    batches = []
    for first in range(0, len(system.train), at_once):
        folds = slice(first, first + at_once)
        batch = replace(system, train=system.train[folds], test=system.test[folds])
        path = _follow(replace(batch, good_enough=0), selection, size, ENDLESS)
        totals.append(path.errors * batch.test_weight)
        batches.append((path.weighted_residuals, len(path.errors) - 1))
    # Once all its lanes have finished, a batch keeps its last error.
    length = len(path.errors)
    errors = sum(np.pad(total, (0, length), "edge")[:length] for total in totals)

    def weighted_residuals(step: int) -> Floats:
        return np.concatenate([own(min(step, last)) for own, last in batches])

    return replace(
        path, errors=np.asarray(errors) / system.test_weight, weighted_residuals=weighted_residuals
    )


def _follow(system: System, selection: str, max_size: int, patience: Patience) -> Path:
    lanes = _Lanes(system, max_size)
    idle = lanes.idle
    constant = np.zeros(lanes.masks.shape)
    order: list[int] = []
    if system.has_constant:
        constant, norms, _ = lanes.add(system.columns[[0] * len(idle)])
        order = [0]
        constant = constant / norms[:, None]
    rule = RULES[selection](system, lanes.masks, lanes.residuals * lanes.masks, constant)
    exact = system.resolution * np.sqrt(lanes.masks @ system.weights)
    held_out = np.flatnonzero(system.test)
    weighted_residuals = []
    errors = []
    tolerances = []
    first_size = int(system.has_constant)
    best = 0
    while True:
        residuals = lanes.residuals * lanes.masks
        norms = np.sqrt(np.vecdot(residuals, residuals))
        weighted_residuals.append(lanes.residuals.take(held_out))
        errors.append(
            float(weighted_residuals[-1].dot(weighted_residuals[-1])) / system.test_weight
        )
        tolerances.append(norms[-1])
        best = len(errors) - 1 if errors[-1] < errors[best] else best
        idle[norms <= exact] = np.inf
        if len(errors) > len(system.first_picks) and patience.has_run_out(errors, best):
            if _error_of_all_columns(system) >= errors[best] / 2:
                break
            patience = ENDLESS
        if lanes.size == max_size or idle[idle.argmin()] or errors[-1] <= system.good_enough / 2:
            break
        given = system.first_picks[len(errors) - 1 : len(errors)] * len(idle)
        picks = given or rule.choose(residuals, norms + idle)
        rule.advance(*lanes.add(system.columns.take(picks, axis=0)))
        if not idle[-1]:
            order.append(picks[-1])
    triangle = lanes.triangle(len(order))
    projections = np.array(lanes.projections[: len(order)])

    def solve(size: int) -> Floats:
        return solve_triangular(triangle[:size, :size], projections[:size], check_finite=False)

    sizes = np.minimum(first_size + np.arange(len(errors)), len(order))
    curves = np.array(tolerances), np.array(errors)
    columns = np.array(order, dtype=int)
    return Path(
        columns, sizes, *curves, triangle, projections, solve, weighted_residuals.__getitem__
    )
