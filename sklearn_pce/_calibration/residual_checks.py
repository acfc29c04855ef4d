"""Warnings for measurements that contradict the noise which the user has given."""

import numpy as np
from scipy.special import chdtrc

from .._types import Floats
from .measurements import Measurements
from .repeats import Scatter
from .track import Track

# Repeats that scatter too much get a warning if the p-value is below this.
_SCATTER_P_VALUE = 1e-3
# They must also exceed the noise by this factor, since many repeats show up any rounded figure.
_NOTABLE_SCATTER = 1.25
# A drift gets a warning if the correlation of neighbours is this many standard errors above zero.
_DRIFT_SCORE = 3.5
# It must also be above this, at which intervals are about a quarter too narrow.
_NOTABLE_CORRELATION = 0.25
# The surrogate's error is smooth, and at one point it can be this many times its usual size.
_SURROGATE_MARGIN = 2.0
# Beyond what that explains, neighbours must share this part of the expected variance.
_NOTABLE_COVARIANCE = 0.05


def on_scatter(measurements: Measurements, noise: Floats) -> str | None:
    """Return a warning if repeated experiments differ by more than the noise allows."""
    scatter = Scatter.of(measurements, noise)
    is_repeated = scatter.degrees_of_freedom > 0
    squares = scatter.sums_of_squares[is_repeated]
    counts = scatter.degrees_of_freedom[is_repeated]
    if not len(counts):
        return None
    # Each output is tested by itself, which holds however their noise is correlated.
    p_values = chdtrc(counts, squares) * len(counts)
    ratios = np.sqrt(squares / counts)
    is_excessive = (p_values < _SCATTER_P_VALUE) & (ratios > _NOTABLE_SCATTER)
    if not is_excessive.any():
        return None
    return (
        f"Repeated experiments scatter up to {ratios[is_excessive].max():.3g} times as much as the "
        "given noise, so the intervals are too narrow. Either the noise is understated, or the "
        "specimens differ, so that the true inputs vary from one experiment to the next. Pass "
        "noise='infer' for the average specimen, or calibrate each experiment by itself."
    )


def on_drift(track: Track, residuals: Floats, noise: Floats, surrogate: Floats) -> str | None:
    """Return a warning if neighbouring residuals are alike, beyond the surrogate's own error.

    `noise` and `surrogate` are the standard deviations of the independent errors, and of that one.
    """
    smooth = _SURROGATE_MARGIN * surrogate
    units = np.hypot(noise, smooth)
    first, second = track.neighbours
    scaled = residuals / units
    covariance = np.mean(scaled[first] * scaled[second])
    correlation = covariance / (np.mean(np.square(scaled)) + 1e-300)
    explained = np.mean((smooth / units)[first] * (smooth / units)[second])
    least = max(_NOTABLE_CORRELATION, _DRIFT_SCORE / len(first) ** 0.5)
    if correlation < least or covariance < explained + _NOTABLE_COVARIANCE:
        return None
    return (
        f"The residuals drift along {track.name}: neighbours have a correlation of "
        f"{correlation:.2f}, but the given noise is independent, so the intervals are too narrow. "
        "Likely causes are a sensor that drifts or is filtered, and a bias of the simulator. Pass "
        "noise='infer' or a covariance for the first, or discrepancy='infer' for the second."
    )
