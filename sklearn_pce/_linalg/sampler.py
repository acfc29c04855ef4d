"""Sequential Monte Carlo: a population goes from the prior to the posterior, in stages.

Each stage raises the power of the likelihood as far as the population can follow, and then moves
its members until they have forgotten where they were.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import brentq

from .._types import Floats

_SURVIVING = 0.5  # the effective share of the population after each stage
_MOST_STAGES = 200
# Moves go on until the correlation with the start is this low, or until there have been this many.
_FORGOTTEN = 0.55
_MOST_MOVES = 20
_FINALLY_FORGOTTEN = 0.15
_MOST_FINAL_MOVES = 25
_ACCEPTED = 0.25  # the share of steps along a difference that should be
_JUMPS = 0.1  # the share of them that take a whole difference, as from one mode to another
_FREEDOM = 8  # of the Student distribution that is fitted to the population
_N_CLIMBERS = 100
_N_CLIMBS = 50


class Density(Protocol):
    def draw(self, n_points: int, rng: np.random.Generator) -> Floats: ...

    def log_density(self, points: Floats) -> Floats: ...


class SMCSampler:
    def __init__(
        self,
        prior: Density,
        log_likelihood: Callable[[Floats], Floats],
        size: int,
        rng: np.random.Generator,
    ) -> None:
        self._prior = prior
        self._log_likelihood = log_likelihood
        self._rng = rng
        self.points = prior.draw(size, rng)
        self._logs = self._log_densities(self.points)  # of the prior and of the likelihood, in rows
        self._power = 0.0
        self._step = 2.38 / (2 * self.points.shape[1]) ** 0.5
        self._pull = 1.0

    def _log_densities(self, points: Floats) -> Floats:
        logs = np.array([self._prior.log_density(points), np.zeros(len(points))])
        if (possible := np.isfinite(logs[0])).any():
            logs[1, possible] = self._log_likelihood(points[possible])
        return logs

    def temper(self, most_moves: int = _MOST_MOVES) -> None:
        """Take the points to the posterior, with so many moves in each stage at most."""
        for _ in range(_MOST_STAGES):
            self._raise_the_power()
            self._move(_FORGOTTEN, most_moves)
            if self._power == 1:
                return

    def sample(self, n_samples: int) -> tuple[Floats, float]:
        """Return points of the posterior, and about how many independent ones they are worth."""
        self.temper()
        found = []
        shares = []
        for _ in range(-(-n_samples // len(self.points))):
            kept = self._move(_FINALLY_FORGOTTEN, _MOST_FINAL_MOVES)
            found.append(self.points.copy())
            shares.append((1 - kept) / (1 + kept) * (self._power == 1))
        return self._rng.permutation(np.vstack(found))[:n_samples], n_samples * float(
            np.mean(shares)
        )

    def _raise_the_power(self) -> None:
        logs = self._logs[1] - self._logs[1].max()

        def spare(log_rise: float) -> float:
            weights = np.exp(np.exp(log_rise) * logs)
            return weights.sum() ** 2 / (weights @ weights) - _SURVIVING * len(logs)

        left = np.log(1 - self._power)
        is_last = spare(left) >= 0
        rise = np.exp(left if is_last else brentq(spare, -700, left, xtol=1e-3))
        self._power = 1.0 if is_last else self._power + rise
        shares = np.cumsum(np.exp(rise * logs))
        marks = (self._rng.random() + np.arange(len(logs))) / len(logs) * shares[-1]
        chosen = np.searchsorted(shares[:-1], marks)
        self.points = self.points[chosen]
        self._logs = self._logs[:, chosen]

    def _move(self, forgotten: float, most: int) -> float:
        """Return the largest correlation of an input with where it started."""
        start = self.points - self.points.mean(axis=0)
        for number in range(most):
            (self._along_differences if number % 2 else self._within_a_fitted_student)()
            now = self.points - self.points.mean(axis=0)
            kept = np.vecdot(start.T, now.T) / (
                np.linalg.norm(start, axis=0) * np.linalg.norm(now, axis=0) + 1e-300
            )
            if number and kept.max() < forgotten:
                break
        return float(np.clip(kept.max(), 0, 1))

    def _offer(self, proposed: Floats, log_correction: Floats | float = 0.0) -> Floats:
        logs = self._log_densities(proposed)
        gain = logs[0] - self._logs[0] + self._power * (logs[1] - self._logs[1]) + log_correction
        taken = np.log(self._rng.random(len(gain))) < gain
        self.points[taken] = proposed[taken]
        self._logs[:, taken] = logs[:, taken]
        return taken

    def _along_differences(self) -> None:
        """Differential evolution, whose steps have the shape of the population."""
        rng = self._rng
        count = len(self.points)
        one, other = self.points[rng.integers(count, size=(2, count))]
        jumps = rng.random(count) < _JUMPS
        lengths = np.where(jumps, 1, self._step * np.exp(rng.normal(0, 0.5, count)))
        taken = self._offer(self.points + lengths[:, None] * (one - other))
        self._step = min(self._step * np.exp(2 * (taken[~jumps].mean() - _ACCEPTED)), 1.5)

    def _within_a_fitted_student(self) -> None:
        """Keep a part of each point and draw the rest anew, under a Student distribution fitted to all."""
        rng = self._rng
        count, size = self.points.shape
        mean = self.points.mean(axis=0)
        covariance = np.atleast_2d(np.cov(self.points.T))
        covariance[np.diag_indices(size)] *= 1 + 1e-10
        factor = np.linalg.cholesky(covariance * (_FREEDOM - 2) / _FREEDOM + 1e-200 * np.eye(size))
        old = solve_triangular(factor, (self.points - mean).T, lower=True).T
        widths = np.sqrt((_FREEDOM + np.vecdot(old, old)) / rng.chisquare(_FREEDOM + size, count))
        new = np.sqrt(1 - self._pull**2) * old + self._pull * widths[:, None] * rng.standard_normal(
            old.shape
        )
        before, after = (np.log(_FREEDOM + np.vecdot(z, z)) for z in (old, new))
        taken = self._offer(mean + new @ factor.T, (_FREEDOM + size) / 2 * (after - before))
        self._pull = min(self._pull * np.exp(2 * (taken.mean() - _ACCEPTED)), 1.0)


def mode(prior: Density, log_likelihood: Callable[[Floats], Floats], points: Floats) -> Floats:
    """Return the point of greatest posterior density, by evolving the best of the `points`."""

    def heights(some: Floats) -> Floats:
        return prior.log_density(some) + log_likelihood(some)

    rng = np.random.default_rng(0)
    points = points[np.argsort(-heights(points))[:_N_CLIMBERS]]
    known = heights(points)
    for _ in range(_N_CLIMBS):
        one, other = points[rng.integers(len(points), size=(2, len(points)))]
        leaders = points[rng.choice(np.argsort(-known)[: _N_CLIMBERS // 5], len(points))]
        proposed = points + 0.6 * (leaders - points + one - other)
        better = (new := heights(proposed)) > known
        points[better] = proposed[better]
        known[better] = new[better]
    return points[known.argmax()]
