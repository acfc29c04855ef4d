"""What is asked of the error of some polynomials, and the random numbers that all errors share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._types import Floats


class Spread(NamedTuple):
    """The mean and the covariance of the polynomials' errors at some rows, noise included.

    The covariance at row i is ``outer(gaps[i], gaps[i]) + shape[i]**2 * roots.T @ roots``.
    """

    biases: Floats  # the means, of shape (n_rows, n_polynomials)
    gaps: Floats  # (n_rows, n_polynomials)
    shape: Floats  # (n_rows,)
    roots: Floats  # (n_runs, n_polynomials)


@dataclass(frozen=True)
class Normals:
    """The normal numbers behind some draws. Any two fits to the same `design` get the same."""

    n_draws: int
    seed: int
    design: int = 0

    @property
    def shared(self) -> Floats:
        """One positive number for each draw, evenly spread and with a mean square of one."""
        scores = ndtri(0.5 + (np.arange(self.n_draws) + 0.5) / (2 * self.n_draws))
        return np.random.default_rng(self.seed).permutation(scores) / np.mean(scores**2) ** 0.5

    def correlated(self, directions: Floats, count: int) -> Floats:
        """Return standard normal numbers of shape (count, n_draws, n_polynomials).

        `directions` holds each polynomial's residuals, scaled to a norm of one. Every run has its
        own numbers, and a polynomial sums them by its residuals. So any two polynomials, even of
        separate fits, are correlated as their residuals are. Each draw moves the runs on to the
        next numbers, which spares drawing new ones for every run.
        """
        n_runs, n_polynomials = directions.shape
        rng = np.random.default_rng([self.seed, self.design])
        # Without these signs, a trend along the runs would make the draws resemble each other.
        signed = directions * rng.choice([-1, 1], (n_runs, 1))
        numbers = rng.standard_normal((count, n_runs + self.n_draws - 1))
        mixing = np.zeros((numbers.shape[1], self.n_draws, n_polynomials))
        for draw in range(self.n_draws):
            mixing[draw : draw + n_runs, draw] = signed
        return np.tensordot(numbers, mixing, 1)


class Source(ABC):
    """The error of some polynomials, given their `values` at rows of X."""

    @abstractmethod
    def spread(self, X: Floats, values: Floats) -> Spread: ...

    @abstractmethod
    def draws(self, X: Floats, values: Floats, normals: Normals) -> Floats:
        """Return errors without the noise, of shape (n_rows, 2 * n_draws, n_polynomials)."""


def in_pairs(deviations: Floats) -> Floats:
    """Follow each draw, along the second axis, by its negative."""
    pairs = np.stack([deviations, -deviations], axis=2)
    return pairs.reshape(len(deviations), -1, deviations.shape[2])
