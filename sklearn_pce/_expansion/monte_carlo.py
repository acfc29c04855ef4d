"""Monte Carlo estimates from blocks of outputs, in bounded memory."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np

from .._basis.basis import LARGE_BLOCK, row_blocks
from .._basis.joint_distribution import JointDistribution
from .._checks import MOST_NUMBERS, check_count
from .._random import generator
from .._types import Floats
from .bounds import Bounds
from .data import Contents
from .error_band import ErrorBand, miscount
from .estimate import NORMAL_90, Estimate

# The number of samples that "auto" stands for.
_USUAL_SAMPLES = 10**6
# With many outputs, "auto" takes fewer samples, to keep to this number of values in all.
_USUAL_VALUES = 10**8
# Outputs are split into blocks as if each had at least this many samples.
_LEAST_VALUES_PER_OUTPUT = 4096


def _sample_count(contents: Contents, n_samples: Any, least: float = 1000) -> int:
    if isinstance(n_samples, str) and n_samples == "auto":
        return int(min(_USUAL_SAMPLES, max(_USUAL_VALUES // contents.n_outputs, least)))
    check_count(n_samples, "n_samples, unless 'auto',")
    return int(n_samples)


def _blocks(contents: Contents, n_samples: int, random_state: Any) -> Iterator[Floats]:
    """Yield the polynomials' values at random inputs, some rows at a time."""
    distribution = JointDistribution(
        contents.marginals, contents.copula, np.sort(contents.inputs_in_use)
    )
    rows = distribution.random_rows(n_samples, len(contents.polynomials), generator(random_state))
    return map(contents.polynomials_at, rows)


def _sampled_polynomials(
    contents: Contents, n_samples: int, random_state: Any, order: Any
) -> Floats:
    check_count(n_samples, "n_samples", MOST_NUMBERS // len(contents.polynomials))
    values = np.empty((n_samples, len(contents.polynomials)), order=order)
    start = 0
    for block in _blocks(contents, n_samples, random_state):
        values[start : start + len(block)] = block
        start += len(block)
    return values


def sample(contents: Contents, n_samples: int, random_state: Any) -> Floats:
    check_count(n_samples, "n_samples", MOST_NUMBERS // contents.n_outputs)
    values = _sampled_polynomials(contents, n_samples, random_state, "C")
    return contents.clipped_outputs(values).reshape(n_samples, *contents.shape)


def _sorted_samples(
    contents: Contents, n_samples: int, random_state: Any
) -> Iterator[tuple[Contents, Floats]]:
    """Yield some outputs at a time, with their sorted samples in columns, not yet clipped."""
    rng = generator(random_state)
    shared = _sampled_polynomials(contents, n_samples, rng, "F") if contents.loadings else None
    for outputs in row_blocks(
        contents.n_outputs, max(n_samples, _LEAST_VALUES_PER_OUTPUT), LARGE_BLOCK
    ):
        # Copies give all outputs the same inputs. Only the last block advances `rng` itself.
        stream = rng if outputs.stop >= contents.n_outputs else deepcopy(rng)
        subset = contents.select_outputs(outputs)
        polynomials = (
            _sampled_polynomials(subset, n_samples, stream, "F") if shared is None else shared
        )
        values = np.asfortranarray(subset.unclipped_outputs(polynomials))
        values.sort(axis=0)
        yield subset, values


def quantiles(contents: Contents, q: Floats, n_samples: Any, random_state: Any) -> Estimate:
    """Estimate quantiles of each output.

    The standard error is half the gap between the order statistics that lie one binomial standard
    deviation below and above the quantile's rank.
    """
    n_samples = _sample_count(contents, n_samples, least=100 / np.min([q, 1 - q], initial=0.1))
    probabilities = q.ravel()
    spread = np.sqrt(probabilities * (1 - probabilities) / n_samples)
    bracket = np.clip([probabilities - spread, probabilities, probabilities + spread], 0, 1)
    ranks = bracket * (n_samples - 1)
    below = np.floor(ranks).astype(int)
    above = np.ceil(ranks).astype(int)
    blocks = []
    for subset, values in _sorted_samples(contents, n_samples, random_state):
        rise = (ranks - below)[..., None] * (values[above] - values[below])
        less, value, more = values[below] + rise
        down, up = np.hypot(ErrorBand.of(subset).about(value), NORMAL_90 * (more - less) / 2)
        block = np.array([less, value, more, value - down, value + up])
        blocks.append(subset.bounds.clip(block) if subset.bounds else block)
    less, value, more, low, high = np.concatenate(blocks, axis=-1)
    return _estimate(contents, q.shape, value, (more - less) / 2, low, high)


def exceedances(
    contents: Contents, thresholds: Floats, below: bool, n_samples: Any, random_state: Any
) -> Estimate:
    """Estimate probabilities of passing `thresholds`, whose last axis is that of the outputs."""
    n_samples = _sample_count(contents, n_samples)
    compare = np.less if below else np.greater
    by_output = thresholds.reshape(-1, contents.n_outputs)
    blocks = row_blocks(contents.n_outputs, _LEAST_VALUES_PER_OUTPUT, LARGE_BLOCK)
    parts = [(contents.select_outputs(outputs), by_output[:, outputs]) for outputs in blocks]
    limits = np.dstack([_limits(subset, columns, below) for subset, columns in parts])
    hits = np.zeros(limits.shape)
    for values in _blocks(contents, n_samples, random_state):
        for rows in row_blocks(len(values), contents.n_outputs):
            block = contents.unclipped_outputs(values[rows])
            for place in np.ndindex(limits.shape[:2]):
                hits[place] += np.count_nonzero(compare(block, limits[place]), axis=0)
    value = hits[0] / n_samples
    ends = np.sort(hits[1:], axis=0) / n_samples
    # Laplace's rule of succession keeps the error from being zero when no sample passes.
    smoothed = (hits[0] + 1) / (n_samples + 2)
    error = np.sqrt(smoothed * (1 - smoothed) / n_samples)
    down, up = np.hypot(ends - value, NORMAL_90 * error * np.isfinite(limits[0]))
    corrections = np.dstack([miscount(subset, columns, compare) for subset, columns in parts])
    corrected_low, corrected_high = value + corrections
    low = np.minimum(value - down, corrected_low).clip(0, 1)
    high = np.maximum(value + up, corrected_high).clip(0, 1)
    return _estimate(contents, thresholds.shape[:-1], value, error, low, high)


def _limits(contents: Contents, thresholds: Floats, below: bool) -> Floats:
    """Return each threshold, and the two ends of its error band, as limits on unclipped outputs.

    Where the bounds alone decide the comparison, the limits are infinite.
    """
    finite = np.where(np.isfinite(thresholds), thresholds, 0)
    limits = np.array([thresholds, *ErrorBand.of(contents).crossings(finite)])
    bounds = contents.bounds or Bounds.none(contents.n_outputs)
    under, over = (np.less_equal, np.greater) if below else (np.less, np.greater_equal)
    limits[:, under(thresholds, bounds.low) | (thresholds == -np.inf)] = -np.inf
    limits[:, over(thresholds, bounds.high) | (thresholds == np.inf)] = np.inf
    return limits


def _estimate(contents: Contents, shape: tuple[int, ...], *arrays: Floats) -> Estimate:
    return Estimate._within(*(array.reshape(shape + contents.shape)[()] for array in arrays))
