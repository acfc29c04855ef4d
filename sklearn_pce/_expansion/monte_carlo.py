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

# With "auto": so many samples, or fewer if all outputs together would pass so many values.
_USUAL_SAMPLES = 10**6
_USUAL_VALUES = 10**8


def _count(contents: Contents, n_samples: Any, least: float = 1000) -> int:
    if isinstance(n_samples, str) and n_samples == "auto":
        return int(min(_USUAL_SAMPLES, max(_USUAL_VALUES // contents.n_outputs, least)))
    check_count(n_samples, "n_samples, unless 'auto',")
    return int(n_samples)


def _blocks(contents: Contents, n_samples: int, random_state: Any) -> Iterator[Floats]:
    """Yield values of the polynomials."""
    distribution = JointDistribution(
        contents.marginals, contents.copula, np.sort(contents.inputs_in_use)
    )
    rows = distribution.random_rows(n_samples, len(contents.polynomials), generator(random_state))
    return map(contents.polynomials_at, rows)


def _polynomials(contents: Contents, n_samples: int, random_state: Any, order: Any) -> Floats:
    check_count(n_samples, "n_samples", MOST_NUMBERS // len(contents.polynomials))
    values = np.empty((n_samples, len(contents.polynomials)), order=order)
    start = 0
    for block in _blocks(contents, n_samples, random_state):
        values[start : start + len(block)] = block
        start += len(block)
    return values


def sample(contents: Contents, n_samples: int, random_state: Any) -> Floats:
    check_count(n_samples, "n_samples", MOST_NUMBERS // contents.n_outputs)
    values = _polynomials(contents, n_samples, random_state, "C")
    return contents.finished(values).reshape(n_samples, *contents.shape)


def _by_outputs(
    contents: Contents, n_samples: int, random_state: Any
) -> Iterator[tuple[Contents, Floats]]:
    """Yield some outputs at a time, with their sorted samples in columns, not yet clipped."""
    rng = generator(random_state)
    shared = _polynomials(contents, n_samples, rng, "F") if contents.loadings else None
    for outputs in row_blocks(contents.n_outputs, max(n_samples, 4096), LARGE_BLOCK):
        # All outputs meet the same inputs, and a user's generator moves on once.
        stream = rng if outputs.stop >= contents.n_outputs else deepcopy(rng)
        some = contents.some_outputs(outputs)
        own = _polynomials(some, n_samples, stream, "F") if shared is None else shared
        values = np.asfortranarray(some.mixed(own))
        values.sort(axis=0)
        yield some, values


def quantiles(contents: Contents, q: Floats, n_samples: Any, random_state: Any) -> Estimate:
    """The standard error is half the gap between the ranks one standard deviation either way."""
    n_samples = _count(contents, n_samples, least=100 / np.min([q, 1 - q], initial=0.1))
    levels = q.ravel()
    found = []
    spread = np.sqrt(levels * (1 - levels) / n_samples)
    places = np.clip([levels - spread, levels, levels + spread], 0, 1) * (n_samples - 1)
    below = np.floor(places).astype(int)
    above = np.ceil(places).astype(int)
    for some, values in _by_outputs(contents, n_samples, random_state):
        rise = (places - below)[..., None] * (values[above] - values[below])
        less, value, more = values[below] + rise
        down, up = np.hypot(ErrorBand.of(some).about(value), NORMAL_90 * (more - less) / 2)
        ends = np.array([less, value, more, value - down, value + up])
        found.append(some.bounds.clip(ends) if some.bounds else ends)
    less, value, more, low, high = np.concatenate(found, axis=-1)
    return _estimate(contents, q.shape, value, (more - less) / 2, low, high)


def exceedances(
    contents: Contents, thresholds: Floats, below: bool, n_samples: Any, random_state: Any
) -> Estimate:
    """`thresholds` has a last axis with one entry for each output."""
    n_samples = _count(contents, n_samples)
    compare = np.less if below else np.greater
    given = thresholds.reshape(-1, contents.n_outputs)
    blocks = row_blocks(contents.n_outputs, 4096, LARGE_BLOCK)
    parts = [(contents.some_outputs(some), given[:, some]) for some in blocks]
    limits = np.dstack([_limits(*part, below) for part in parts])
    hits = np.zeros(limits.shape)
    for values in _blocks(contents, n_samples, random_state):
        for rows in row_blocks(len(values), contents.n_outputs):
            block = contents.mixed(values[rows])
            for place in np.ndindex(limits.shape[:2]):
                hits[place] += np.count_nonzero(compare(block, limits[place]), axis=0)
    value = hits[0] / n_samples
    ends = np.sort(hits[1:], axis=0) / n_samples
    # One imagined hit and miss keep the error from being zero when nothing was hit.
    smoothed = (hits[0] + 1) / (n_samples + 2)
    error = np.sqrt(smoothed * (1 - smoothed) / n_samples)
    down, up = np.hypot(ends - value, NORMAL_90 * error * np.isfinite(limits[0]))
    shown = value + np.dstack([miscount(some, own, compare) for some, own in parts])
    low, high = np.clip(
        [np.minimum(value - down, shown[0]), np.maximum(value + up, shown[1])], 0, 1
    )
    return _estimate(contents, thresholds.shape[:-1], value, error, low, high)


def _limits(contents: Contents, thresholds: Floats, below: bool) -> Floats:
    """Return each threshold, and the two between which the outputs before clipping may cross it."""
    finite = np.where(np.isfinite(thresholds), thresholds, 0)
    limits = np.array([thresholds, *ErrorBand.of(contents).crossings(finite)])
    bounds = contents.bounds or Bounds.none(contents.n_outputs)
    under, over = (np.less_equal, np.greater) if below else (np.less, np.greater_equal)
    limits[:, under(thresholds, bounds.low) | (thresholds == -np.inf)] = -np.inf
    limits[:, over(thresholds, bounds.high) | (thresholds == np.inf)] = np.inf
    return limits


def _estimate(contents: Contents, shape: tuple[int, ...], *arrays: Floats) -> Estimate:
    return Estimate._within(*(array.reshape(shape + contents.shape)[()] for array in arrays))
