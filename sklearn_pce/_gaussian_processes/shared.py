"""Gaussian processes whose kernel a band of a field's components shares.

Later components oscillate faster, so each band has its own length scales. All of a field varies
along the same few directions, which several components together show far better than one.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._types import Floats
from .kernels import MATERN_5_2
from .process import KernelFit, Settings, fit_shared_kernel
from .selection import OTHER_ORDERS, with_active_subspace

# The first component of each band.
_BAND_STARTS = (0, 1, 2, 4, 8, 16)
# Evaluations of the evidence, starting from a guess.
_STEPS = 30
# The same, starting from a related fit.
_FURTHER_STEPS = 15
# Later components may be functions of this many leading ones.
_N_LEADERS = 4
# The step of a finite difference in a standardised feature.
_NUDGE = 1e-4


def _bands(n_components: int) -> list[slice]:
    edges = [start for start in _BAND_STARTS if start < n_components] + [n_components]
    return [slice(*pair) for pair in pairwise(edges)]


def _guess(n_features: int, order: float) -> Settings:
    rates = np.full(n_features, np.log(0.5 / n_features**0.5))
    return Settings(order, rates, np.zeros((n_features, 0)), log_noise=-5.0)


def best_shared_kernel(X: Floats, Y: Floats, weights: Floats) -> KernelFit:
    """Return one process for all columns of Y, in the order that has the most evidence."""
    first = fit_shared_kernel(X, Y, weights, _guess(X.shape[1], MATERN_5_2), _STEPS)
    fits = [first]
    for order, shift in OTHER_ORDERS:
        start = replace(first.settings, order=order, log_rates=first.settings.log_rates + shift)
        fits.append(fit_shared_kernel(X, Y, weights, start, _FURTHER_STEPS))
    return min(fits, key=lambda fit: fit.cost)


@dataclass(frozen=True, eq=False)
class BandedProcess:
    """One process for each band of the columns of Y."""

    fits: list[KernelFit]

    @classmethod
    def of(cls, X: Floats, Y: Floats, weights: Floats, order: float) -> "BandedProcess":
        start = fit_shared_kernel(X, Y, weights, _guess(X.shape[1], order), _STEPS).settings
        columns = (Y[:, band] for band in _bands(Y.shape[1]))
        return cls([fit_shared_kernel(X, band, weights, start, _FURTHER_STEPS) for band in columns])

    def with_directions(self, X: Floats, Y: Floats, weights: Floats) -> "BandedProcess":
        """Fit the same runs again, with the active subspace of each band as further inputs."""
        n_features = X.shape[1]
        nudged = (X + _NUDGE * np.eye(n_features)[:, None]).reshape(-1, n_features)
        fits = []
        for band, fit in zip(_bands(Y.shape[1]), self.fits, strict=True):
            slopes = fit.predict(nudged).reshape(n_features, -1) - fit.predict(X).ravel()
            start = with_active_subspace(fit.settings, slopes)
            fits.append(fit_shared_kernel(X, Y[:, band], weights, start, _STEPS + _FURTHER_STEPS))
        return BandedProcess(fits)

    def predict(self, X: Floats) -> Floats:
        return np.hstack([fit.predict(X) for fit in self.fits])


class ChainedProcess:
    """Processes that also see the leading components.

    Where a peak or a phase moves, later components are functions of the first few.
    """

    def __init__(self, X: Floats, Y: Floats, weights: Floats, order: float) -> None:
        self._units = Y[:, :_N_LEADERS].std(axis=0) + 1e-300
        self._bands = _bands(Y.shape[1])[1:]
        self._fits = []
        for band in self._bands:
            features = self._features(X, Y, band)
            start = _guess(features.shape[1], order)
            self._fits.append(fit_shared_kernel(features, Y[:, band], weights, start, _STEPS))

    def _features(self, X: Floats, Y: Floats, band: slice) -> Floats:
        return np.hstack([X, (Y[:, :_N_LEADERS] / self._units)[:, : band.start]])

    def predict(self, X: Floats, guesses: Floats) -> Floats:
        """`guesses` are other predictions of the components at X. The first is passed on."""
        columns = [guesses[:, :1]]
        for band, fit in zip(self._bands, self._fits, strict=True):
            columns.append(fit.predict(self._features(X, guesses, band)))
        return np.hstack(columns)
