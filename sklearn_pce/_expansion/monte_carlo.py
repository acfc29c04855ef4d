"""Monte Carlo estimates from blocks of outputs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._basis.basis import row_blocks
from .._checks import check_integer
from .._marginals.copula import Pairs, correlate
from .._marginals.marginal import Marginal, quantiles
from .._random import generator
from .._types import Floats, Ints
from .tabular import Columns, Index, by_axes, to_frame, to_html


class Estimate(NamedTuple):
    """A Monte Carlo estimate and its standard error, which leaves out the surrogate's own error."""

    value: Any
    standard_error: Any

    def to_frame(self) -> Any:
        """Return a pandas data frame, with a row for each level and output, by position."""
        return to_frame(*self._tabulated())

    def _repr_html_(self) -> str:
        return to_html(*self._tabulated())

    def _tabulated(self) -> tuple[Index, Columns]:
        return by_axes(self.value), {"value": self.value, "standard_error": self.standard_error}


def from_unit_cube(marginals: Sequence[Marginal], unit: Floats) -> Floats:
    """Map points of shape (n, len(marginals)) through the quantile functions, in place."""
    np.clip(unit, 2.0**-53, 1 - 2.0**-53, out=unit)  # the ends may map to infinity
    for position, marginal in enumerate(marginals):
        unit[:, position] = quantiles(marginal, unit[:, position])
    return unit


def output_blocks(
    function: Callable[[Floats], Floats],
    marginals: Sequence[Marginal],
    in_use: Ints,
    pairs: Pairs,
    n_targets: int,
    n_samples: int,
    random_state: Any,
) -> Iterator[Floats]:
    """Yield `function` at random inputs. A longer sample starts with the shorter one."""
    rng = generator(random_state)
    medians = np.array([quantiles(marginal, np.array(0.5)) for marginal in marginals])
    drawn = [marginals[position] for position in in_use]
    for block in row_blocks(n_samples, len(marginals) + n_targets):
        X = np.tile(medians, (len(range(n_samples)[block]), 1))
        X[:, in_use] = from_unit_cube(
            drawn, correlate(rng.random((len(X), len(in_use))), pairs, in_use)
        )
        yield function(X)


def quantile_estimate(sample: Floats, q: Any) -> Estimate:
    """Estimate quantiles; the error is half the gap between the ranks one deviation either way."""
    spread = np.sqrt(q * (1 - q) / len(sample))
    levels = np.clip([q - spread, q, q + spread], 0, 1)
    low, value, high = np.quantile(sample, levels, axis=0, overwrite_input=True)
    return Estimate(value, (high - low) / 2)


def exceedance_estimate(
    blocks: Iterable[Floats], thresholds: Floats, n_samples: int, below: bool
) -> Estimate:
    check_integer(n_samples, "n_samples", 1)
    hits: Any = 0
    for block in blocks:
        hits += np.array(
            [
                np.count_nonzero(block < limit if below else block > limit, axis=0)
                for limit in thresholds.flat
            ]
        )
    hits = hits.reshape(thresholds.shape + hits.shape[1:])[()]
    # One imagined hit and miss keep the error from being zero when nothing was hit.
    smoothed = (hits + 1) / (n_samples + 2)
    return Estimate(hits / n_samples, np.sqrt(smoothed * (1 - smoothed) / n_samples))
