"""Monte Carlo estimates from blocks of outputs, in bounded memory."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from .._basis.basis import LARGE_BLOCK, row_blocks
from .._basis.joint_law import JointLaw
from .._checks import MOST_NUMBERS, check_count
from .._random import generator
from .._types import Floats
from .data import Contents
from .tabular import Columns, Index, Tabular, by_axes

# With "auto": so many samples, or fewer if all outputs together would pass so many values.
_USUAL_SAMPLES, _USUAL_VALUES = 10**6, 10**8


class Estimate(NamedTuple):
    """A Monte Carlo estimate and its standard error, which leaves out the surrogate's own error."""

    value: Any
    standard_error: Any

    to_frame, _repr_html_ = Tabular.to_frame, Tabular._repr_html_  # type: ignore[misc]

    def _tabulated(self) -> tuple[Index, Columns]:
        return by_axes(self.value), {"value": self.value, "standard_error": self.standard_error}


def with_error(replicates: list[Any]) -> Estimate:
    values = np.array(replicates)
    return Estimate(values.mean(axis=0), values.std(axis=0, ddof=1) / len(values) ** 0.5)


def _count(contents: Contents, n_samples: Any, least: float = 1000) -> int:
    if isinstance(n_samples, str) and n_samples == "auto":
        return int(min(_USUAL_SAMPLES, max(_USUAL_VALUES // len(contents.outputs), least)))
    check_count(n_samples, "n_samples, unless 'auto',")
    return int(n_samples)


def _blocks(contents: Contents, n_samples: int, random_state: Any) -> Iterator[Floats]:
    in_use = np.flatnonzero(contents.terms.max_degrees())
    law = JointLaw(contents.marginals, contents.copula, in_use)
    rows = law.random_rows(n_samples, len(contents.outputs), generator(random_state))
    return map(contents.evaluate, rows)


def sample(contents: Contents, n_samples: int, random_state: Any, order: Any = "C") -> Floats:
    check_count(n_samples, "n_samples", MOST_NUMBERS // len(contents.outputs))
    values, start = np.empty((n_samples, *contents.coefficients.shape[:-1]), order=order), 0
    for block in _blocks(contents, n_samples, random_state):
        values[start : start + len(block)] = block
        start += len(block)
    return values


def quantiles(contents: Contents, q: Floats, n_samples: Any, random_state: Any) -> Estimate:
    """The error is half the gap between the ranks one standard deviation either way."""
    n_samples = _count(contents, n_samples, least=100 / np.min([q, 1 - q], initial=0.1))
    spread, rng, found = np.sqrt(q * (1 - q) / n_samples), generator(random_state), []
    places = np.clip([q - spread, q, q + spread], 0, 1) * (n_samples - 1)
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    for outputs in row_blocks(len(contents.outputs), n_samples, 2 * LARGE_BLOCK):
        # All outputs meet the same inputs, and a user's generator moves on once.
        stream = rng if outputs.stop >= len(contents.outputs) else deepcopy(rng)
        values = sample(contents.some_outputs(outputs), n_samples, stream, order="F")
        values.sort(axis=0)
        found.append(values[below] + (places - below)[..., None] * (values[above] - values[below]))
    low, value, high = np.concatenate(found, axis=-1)
    return Estimate(*(np.asarray(contents.per_output(v))[()] for v in (value, (high - low) / 2)))


def exceedances(
    contents: Contents, thresholds: Floats, below: bool, n_samples: Any, random_state: Any
) -> Estimate:
    n_samples, compare = _count(contents, n_samples), np.less if below else np.greater
    hits: Any = 0
    for block in _blocks(contents, n_samples, random_state):
        hits += np.array([compare(block, limit).sum(axis=0) for limit in thresholds.flat])
    hits = hits.reshape(thresholds.shape + hits.shape[1:])[()]
    # One imagined hit and miss keep the error from being zero when nothing was hit.
    smoothed = (hits + 1) / (n_samples + 2)
    return Estimate(hits / n_samples, np.sqrt(smoothed * (1 - smoothed) / n_samples))
