"""Sequential Monte Carlo: particles go from the prior to the posterior, in stages.

Each stage raises the power of the likelihood as far as the particles can follow, resamples them,
and moves them by Metropolis steps until they have forgotten where they were (Del Moral, Doucet and
Jasra, 2006).
"""

from collections.abc import Callable
from math import ceil
from typing import Protocol

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import brentq

from .._types import Bools, Floats

# Each stage lowers the effective sample size to this fraction of the particles.
_EFFECTIVE_FRACTION = 0.5
# Tempering gives up after this many stages.
_MOST_STAGES = 200
# Within a stage, moves go on until the correlation with the starting points is below this.
_STAGE_CORRELATION = 0.55
# The most moves in a stage, by default.
_MOST_STAGE_MOVES = 20
# Before points are returned as samples, moves go on until the correlation is below this.
_FINAL_CORRELATION = 0.15
# The most moves before each set of points is returned.
_MOST_FINAL_MOVES = 25
# Both kinds of move tune their step size towards this acceptance rate.
_TARGET_ACCEPTANCE = 0.25
# How strongly the logarithm of a step size reacts to an acceptance rate that is off target.
_ADAPTATION_RATE = 2
# The fraction of differential moves that take a whole difference, as from one mode to another.
_JUMP_FRACTION = 0.1
# The standard deviation of the logarithm of the other differential moves' lengths.
_LOG_LENGTH_DEVIATION = 0.5
# The largest step size of a differential move, as a multiple of the difference.
_LONGEST_DIFFERENTIAL_STEP = 1.5
# The degrees of freedom of the Student distribution that is fitted to the particles.
_STUDENT_DF = 8
# The search for the mode evolves this many points.
_MODE_POPULATION = 100
# It evolves them for this many generations.
_MODE_GENERATIONS = 50
# In each generation, every point is drawn towards one of this many best points.
_MODE_LEADERS = _MODE_POPULATION // 5
# The length of each step in that search, as a multiple of its differences.
_MODE_STEP = 0.6


class Density(Protocol):
    def draw(self, n_points: int, rng: np.random.Generator) -> Floats: ...

    def log_density(self, points: Floats) -> Floats: ...


class SMCSampler:
    """A set of `size` particles, held in `points`, which start as draws from the prior."""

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
        self._log_priors, self._log_likelihoods = self._log_densities(self.points)
        self._power = 0.0
        # The usual scale for differential evolution (ter Braak, 2006).
        self._differential_step = 2.38 / (2 * self.points.shape[1]) ** 0.5
        self._student_step = 1.0  # at one, a proposal is an independent draw

    def _log_densities(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the log prior and the log likelihood, which is left at zero off the support."""
        log_priors = np.array(self._prior.log_density(points), dtype=float)
        log_likelihoods = np.zeros(len(points))
        possible = np.isfinite(log_priors)
        if possible.any():
            log_likelihoods[possible] = self._log_likelihood(points[possible])
        return log_priors, log_likelihoods

    def temper(self, most_moves: int = _MOST_STAGE_MOVES) -> None:
        """Take the points to the posterior, with at most `most_moves` moves in each stage."""
        for _ in range(_MOST_STAGES):
            self._raise_the_power()
            self._move(_STAGE_CORRELATION, most_moves)
            if self._power == 1:
                return

    def sample(self, n_samples: int) -> tuple[Floats, float]:
        """Return points of the posterior, and an estimate of their effective sample size.

        That size is zero if tempering never arrived at the posterior.
        """
        self.temper()
        batches = []
        efficiencies = []
        for _ in range(ceil(n_samples / len(self.points))):
            correlation = self._move(_FINAL_CORRELATION, _MOST_FINAL_MOVES)
            batches.append(self.points.copy())
            efficiencies.append((1 - correlation) / (1 + correlation))
        samples = self._rng.permutation(np.vstack(batches))[:n_samples]
        effective_size = n_samples * float(np.mean(efficiencies)) if self._power == 1 else 0.0
        return samples, effective_size

    def _raise_the_power(self) -> None:
        """Raise the power as far as the effective sample size allows, and resample."""
        log_ratios = self._log_likelihoods - self._log_likelihoods.max()
        n_points = len(log_ratios)

        def spare_effective_size(log_rise: float) -> float:
            weights = np.exp(np.exp(log_rise) * log_ratios)
            return weights.sum() ** 2 / (weights @ weights) - _EFFECTIVE_FRACTION * n_points

        log_remaining = np.log(1 - self._power)
        if spare_effective_size(log_remaining) >= 0:
            rise = np.exp(log_remaining)
            self._power = 1.0
        else:
            # The lower end of the bracket is about where `exp` underflows.
            rise = np.exp(brentq(spare_effective_size, -700, log_remaining, xtol=1e-3))
            self._power += rise
        # Systematic resampling: evenly spaced marks with one random offset.
        cumulative_weights = np.cumsum(np.exp(rise * log_ratios))
        marks = (self._rng.random() + np.arange(n_points)) / n_points * cumulative_weights[-1]
        chosen = np.searchsorted(cumulative_weights[:-1], marks)
        self.points = self.points[chosen]
        self._log_priors = self._log_priors[chosen]
        self._log_likelihoods = self._log_likelihoods[chosen]

    def _move(self, target_correlation: float, most_moves: int) -> float:
        """Alternate the two kinds of move, until the points have forgotten where they started.

        Return the largest correlation of any coordinate with its starting values.
        """
        start = self.points - self.points.mean(axis=0)
        for number in range(most_moves):
            if number % 2:
                self._differential_move()
            else:
                self._student_move()
            now = self.points - self.points.mean(axis=0)
            norm_products = np.linalg.norm(start, axis=0) * np.linalg.norm(now, axis=0)
            correlations = np.vecdot(start.T, now.T) / (norm_products + 1e-300)
            if number > 0 and correlations.max() < target_correlation:
                break
        return float(np.clip(correlations.max(), 0, 1))

    def _accept_or_reject(self, proposed: Floats, log_correction: Floats | float = 0.0) -> Bools:
        """Take a Metropolis-Hastings step, and return which proposals were accepted."""
        log_priors, log_likelihoods = self._log_densities(proposed)
        prior_gain = log_priors - self._log_priors
        likelihood_gain = log_likelihoods - self._log_likelihoods
        log_acceptance = prior_gain + self._power * likelihood_gain + log_correction
        accepted = np.log(self._rng.random(len(log_acceptance))) < log_acceptance
        self.points[accepted] = proposed[accepted]
        self._log_priors[accepted] = log_priors[accepted]
        self._log_likelihoods[accepted] = log_likelihoods[accepted]
        return accepted

    def _differential_move(self) -> None:
        """Step along the difference of two random particles (ter Braak, 2006).

        Such steps have the shape of the cloud of particles.
        """
        rng = self._rng
        n_points = len(self.points)
        heads, tails = self.points[rng.integers(n_points, size=(2, n_points))]
        is_jump = rng.random(n_points) < _JUMP_FRACTION
        jitter = np.exp(rng.normal(0, _LOG_LENGTH_DEVIATION, n_points))
        lengths = np.where(is_jump, 1, self._differential_step * jitter)
        accepted = self._accept_or_reject(self.points + lengths[:, None] * (heads - tails))
        step = _adapted(self._differential_step, accepted[~is_jump])
        self._differential_step = min(step, _LONGEST_DIFFERENTIAL_STEP)

    def _student_move(self) -> None:
        """Keep a part of each point, and draw the rest from a Student distribution fitted to all.

        This is a preconditioned Crank-Nicolson step, with heavier tails than the normal one.
        """
        rng = self._rng
        n_points, n_dimensions = self.points.shape
        mean = self.points.mean(axis=0)
        covariance = np.atleast_2d(np.cov(self.points.T))
        # The two tiny additions to the diagonal keep the matrix positive definite.
        covariance[np.diag_indices(n_dimensions)] *= 1 + 1e-10
        scale_matrix = covariance * (_STUDENT_DF - 2) / _STUDENT_DF + 1e-200 * np.eye(n_dimensions)
        factor = np.linalg.cholesky(scale_matrix)
        # `old` and `new` are in whitened coordinates.
        old = solve_triangular(factor, (self.points - mean).T, lower=True).T
        old_squares = _STUDENT_DF + np.vecdot(old, old)
        widths = np.sqrt(old_squares / rng.chisquare(_STUDENT_DF + n_dimensions, n_points))
        step = self._student_step
        new = np.sqrt(1 - step**2) * old + step * widths[:, None] * rng.standard_normal(old.shape)
        new_squares = _STUDENT_DF + np.vecdot(new, new)
        # The proposal preserves the Student density, so its ratio is divided out.
        exponent = (_STUDENT_DF + n_dimensions) / 2
        log_correction = exponent * (np.log(new_squares) - np.log(old_squares))
        accepted = self._accept_or_reject(mean + new @ factor.T, log_correction)
        self._student_step = min(_adapted(step, accepted), 1.0)


def _adapted(step: float, accepted: Bools) -> float:
    """Lengthen a step if more proposals than the target were accepted, or else shorten it."""
    return step * np.exp(_ADAPTATION_RATE * (accepted.mean() - _TARGET_ACCEPTANCE))


def mode(prior: Density, log_likelihood: Callable[[Floats], Floats], points: Floats) -> Floats:
    """Return the point of greatest posterior density.

    The search is differential evolution (Storn and Price, 1997), from the best of the `points`.
    """

    def log_posterior(candidates: Floats) -> Floats:
        return prior.log_density(candidates) + log_likelihood(candidates)

    rng = np.random.default_rng(0)
    points = points[np.argsort(-log_posterior(points))[:_MODE_POPULATION]]
    log_densities = log_posterior(points)
    for _ in range(_MODE_GENERATIONS):
        heads, tails = points[rng.integers(len(points), size=(2, len(points)))]
        best = np.argsort(-log_densities)[:_MODE_LEADERS]
        leaders = points[rng.choice(best, len(points))]
        proposed = points + _MODE_STEP * (leaders - points + heads - tails)
        proposed_log_densities = log_posterior(proposed)
        is_better = proposed_log_densities > log_densities
        points[is_better] = proposed[is_better]
        log_densities[is_better] = proposed_log_densities[is_better]
    return points[log_densities.argmax()]
