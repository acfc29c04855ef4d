"""Gaussian processes whose kernel a band of a field's components shares.

Later components oscillate faster, so each band has its own length scales. All of a field varies
along the same few directions, which several components together show far better than one.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..._types import Floats
from ..blend.kernel import KernelFit, Settings, fit_shared_kernel
from ..blend.processes import OTHER_ORDERS, with_active_subspace

_BAND_EDGES = (0, 1, 2, 4, 8, 16)
# evaluations of the evidence
_STEPS = 30
_FURTHER_STEPS = 15
_N_LEADERS = 4  # components that later ones may be functions of
_NUDGE = 1e-4


def bands(n_components: int) -> list[slice]:
    edges = [edge for edge in _BAND_EDGES if edge < n_components] + [n_components]
    return [slice(*pair) for pair in pairwise(edges)]


def _guess(n_features: int, order: float) -> Settings:
    rates = np.full(n_features, np.log(0.5 / n_features**0.5))
    return Settings(order, rates, np.zeros((n_features, 0)), log_noise=-5.0)


def best_order(X: Floats, Y: Floats, weights: Floats) -> float:
    fits = [first := fit_shared_kernel(X, Y, weights, _guess(X.shape[1], 5.0), _STEPS)]
    for order, shift in OTHER_ORDERS:
        start = replace(first.settings, order=order, log_rates=first.settings.log_rates + shift)
        fits.append(fit_shared_kernel(X, Y, weights, start, _FURTHER_STEPS))
    return min(fits, key=lambda fit: fit.cost).settings.order


class Banded:
    """For each band, a process with a length scale for each input, and one with directions too."""

    def __init__(self, X: Floats, Y: Floats, weights: Floats, order: float) -> None:
        self._plain: list[KernelFit] = []
        self._ridges: list[KernelFit] = []
        start = fit_shared_kernel(X, Y, weights, _guess(X.shape[1], order), _STEPS).settings
        for band in bands(Y.shape[1]):
            self._plain.append(
                plain := fit_shared_kernel(X, Y[:, band], weights, start, _FURTHER_STEPS)
            )
            nudged = (X + _NUDGE * np.eye(X.shape[1])[:, None]).reshape(-1, X.shape[1])
            slopes = plain.predict(nudged).reshape(X.shape[1], -1) - plain.predict(X).ravel()
            ridge = with_active_subspace(plain.settings, slopes)
            self._ridges.append(
                fit_shared_kernel(X, Y[:, band], weights, ridge, _STEPS + _FURTHER_STEPS)
            )

    @property
    def own_error(self) -> float:
        pairs = zip(self._plain, self._ridges, strict=True)
        return sum(min(fit.loo_error for fit in pair) for pair in pairs)

    def predict(self, X: Floats) -> list[Floats]:
        return [np.hstack([fit.predict(X) for fit in fits]) for fits in (self._plain, self._ridges)]


class Chained:
    """Processes that also see the leading components.

    Where a peak or a phase moves, later components are functions of the first few.
    """

    def __init__(self, X: Floats, Y: Floats, weights: Floats, order: float) -> None:
        self._units = Y[:, :_N_LEADERS].std(axis=0) + 1e-300
        self._fits = []
        for band in bands(Y.shape[1])[1:]:
            features = self._features(X, Y, band)
            start = _guess(features.shape[1], order)
            self._fits.append(fit_shared_kernel(features, Y[:, band], weights, start, _STEPS))

    def _features(self, X: Floats, Y: Floats, band: slice) -> Floats:
        return np.hstack([X, (Y[:, :_N_LEADERS] / self._units)[:, : band.start]])

    def predict(self, X: Floats, guesses: Floats) -> Floats:
        """`guesses` are other predictions of the components at X."""
        pairs = zip(bands(guesses.shape[1])[1:], self._fits, strict=True)
        return np.hstack(
            [guesses[:, :1], *(f.predict(self._features(X, guesses, b)) for b, f in pairs)]
        )
