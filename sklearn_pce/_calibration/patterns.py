"""The patterns on which the measurements of a field are projected, where they are too many."""

import numpy as np
from scipy.linalg import svd

from .._types import Floats

# The number of patterns that a large field keeps beyond its components.
N_EXTRA_PATTERNS = 100
# A pattern of the surrogate's error counts if it has this size, in deviations of the noise.
_LEAST_ERROR = 1e-6
# Where patterns are scarce, the effects of the unknown inputs get up to this share of them.
_SIGNAL_SHARE = 0.75
# An effect with a smaller size, in deviations of the noise, tells nothing about the inputs.
_LEAST_SIGNAL = 1e-3
# Steps of this size, modulo one, never repeat and fill the unit interval evenly.
_GOLDEN_STEP = (5**0.5 - 1) / 2


def all_patterns(components: Floats, errors: Floats) -> Floats:
    """Return orthonormal rows that span a field's components, and then its leading errors."""
    _, _, signal = svd(components, full_matrices=False)
    leading_errors = _leading_errors(errors, signal)[: N_EXTRA_PATTERNS // 2]
    # Cosines fill the remaining rows, so that the noise and a misfit can still be seen.
    cosines = _cosines(np.arange(N_EXTRA_PATTERNS), components.shape[1])
    return _orthonormal([signal, leading_errors, cosines], len(signal) + N_EXTRA_PATTERNS)


def few_patterns(outputs: Floats, errors: Floats, count: int, number: int) -> Floats:
    """Return `count` orthonormal rows, led by those along which the `outputs` vary most.

    `outputs` has a row for each draw of the unknown inputs. The rows end in cosines, both slow and
    fast ones, which show the noise and its drift. They differ with the experiment's `number`.
    """
    n_points = outputs.shape[1]
    _, sizes, signal = svd(outputs - outputs.mean(axis=0), full_matrices=False)
    signal = signal[sizes > _LEAST_SIGNAL * len(outputs) ** 0.5][: int(_SIGNAL_SHARE * count)]
    leading_errors = _leading_errors(errors, signal)[: (count - len(signal)) // 3]
    n_cosines = count - len(signal) - len(leading_errors)
    places = (np.arange(n_cosines) + number * _GOLDEN_STEP % 1) / n_cosines
    frequencies = np.arange(n_cosines) + np.floor((n_points - n_cosines) ** places)
    return _orthonormal([signal, leading_errors, _cosines(frequencies, n_points)], count)


def _leading_errors(errors: Floats, signal: Floats) -> Floats:
    _, sizes, patterns = svd(errors - errors @ signal.T @ signal, full_matrices=False)
    return patterns[sizes > _LEAST_ERROR]


def _cosines(frequencies: np.ndarray, n_points: int) -> Floats:
    return np.cos(np.pi * np.outer(frequencies, np.linspace(0, 1, n_points)))


def _orthonormal(blocks: list[Floats], count: int) -> Floats:
    orthonormal, _ = np.linalg.qr(np.vstack(blocks)[:count].T)
    return orthonormal.T
