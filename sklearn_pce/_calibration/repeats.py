"""What repeated experiments say about the noise, whatever the model."""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import chdtrc, digamma, polygamma, stdtrit

from .._expansion.estimate import NORMAL_90
from .._types import Floats, Ints
from .measurements import Measurements
from .track import Track

# Repeats that differ by less than this share of their size are copies.
_ROUND_OFF = 1e-12
# Columns in one unit share a level, unless their scatters differ with a smaller p-value than this.
_DIFFERENT_P_VALUE = 0.01
# Along a curve, neighbours are pooled to this many degrees of freedom, which give a level to 10%.
_POOLED_COUNT = 50


class Scatter(NamedTuple):
    """The scatter of each output about its mean at each setting."""

    sums_of_squares: Floats
    degrees_of_freedom: Floats
    deviations: Floats  # of each measurement from its mean
    outputs: Ints  # of each measurement

    @classmethod
    def of(cls, measurements: Measurements, units: Floats) -> "Scatter":
        """`units` has an entry for each measurement, which also weighs it in the mean."""
        experiments, outputs = measurements.places
        n_outputs = measurements.values.shape[1]
        setting = measurements.settings.of_experiment
        # A group holds the measurements of one output at one setting.
        keys, group = np.unique(setting[experiments] * n_outputs + outputs, return_inverse=True)
        values = measurements.values[experiments, outputs]
        weights = np.square(np.bincount(group, units)[group] / units)
        means = np.bincount(group, weights * values) / np.bincount(group, weights)
        deviations = values - means[group]
        deviations[np.abs(deviations) <= _ROUND_OFF * np.abs(values)] = 0
        return cls(
            np.bincount(outputs, np.square(deviations / units), n_outputs),
            np.bincount(keys % n_outputs, np.bincount(group) - 1, n_outputs),
            deviations / units,
            outputs,
        )

    @property
    def pooled(self) -> float:
        """The standard deviation of all outputs together."""
        return float(np.sqrt(self.sums_of_squares.sum() / max(self.degrees_of_freedom.sum(), 1)))


class Levels(NamedTuple):
    """The noise of each output, in the units of a `Scatter`."""

    deviations: Floats
    widening: float  # with this factor, a normal 90% interval is as wide as Student's


def levels_of(scatter: Scatter, have_separate_units: bool, track: Track | None) -> Levels | None:
    """Return a level for each output, or None if the repeats show no more than a common one.

    The log variances are shrunk by as much as chance explains their spread: along a curve towards
    their running mean, and else towards their mean. An output without repeats gets the mean.
    """
    known = np.flatnonzero(scatter.sums_of_squares > 0)
    if len(known) < 2:
        return None
    redundancy = 1.0
    is_curve = False
    if track and track.is_of_outputs:
        positions = np.zeros(len(scatter.sums_of_squares))
        positions[scatter.outputs] = track.positions
        known = known[np.argsort(positions[known], kind="stable")]
        redundancy = _redundancy(scatter, track)
        is_curve = True
    counts = scatter.degrees_of_freedom[known]
    logs = np.log(scatter.sums_of_squares[known] / counts)
    if not (have_separate_units or _differ(logs, counts, redundancy)):
        return None
    # These are the mean and the variance of the logarithm of a chi-squared over its count.
    unbiased = logs - digamma(counts / 2) + np.log(counts / 2)
    chance = polygamma(1, counts / 2)
    window = len(known)
    centres = np.full(len(known), unbiased.mean())
    if is_curve:
        window = min(window, 1 + 2 * ceil(redundancy * _POOLED_COUNT / counts.mean() / 2))
        centres = uniform_filter1d(unbiased, window)
    excess = max(np.mean(np.square(unbiased - centres)) / (1 - 1 / window) - chance.mean(), 0)
    if not (excess or is_curve):
        return None
    trust = excess / (excess + chance)
    shrunk = np.full(len(scatter.sums_of_squares), unbiased.mean())
    shrunk[known] = trust * logs + (1 - trust) * centres
    effective_counts = counts / (trust + (1 - trust) * min(redundancy / window, 1))
    widening = stdtrit(np.median(effective_counts), 0.95) / NORMAL_90
    return Levels(np.exp(shrunk / 2), float(widening))


def _redundancy(scatter: Scatter, track: Track) -> float:
    """Return how many neighbours along a curve say as much about a variance as one alone.

    If the noise drifts, repeats that happen to agree at one point do so over a whole stretch.
    """
    first, second = track.neighbours
    before = scatter.deviations[first]
    after = scatter.deviations[second]
    # Signs give each part of the curve the same say, whatever its level.
    agreement = np.sign(before * after).sum() / max(np.count_nonzero(before * after), 1)
    square = np.sin(np.pi / 2 * agreement) ** 2
    return float((1 + square) / (1 - square + 1 / len(first)))


def _differ(logs: Floats, counts: Floats, redundancy: float) -> bool:
    """Apply Bartlett's test of equal variances."""
    total = counts.sum()
    statistic = total * np.log(counts @ np.exp(logs) / total) - counts @ logs
    statistic /= 1 + ((1 / counts).sum() - 1 / total) / (3 * (len(counts) - 1))
    p_value = chdtrc((len(counts) - 1) / redundancy, statistic / redundancy)
    return bool(p_value < _DIFFERENT_P_VALUE)
