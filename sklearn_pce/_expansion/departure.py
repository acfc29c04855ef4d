"""Where the outputs of an expansion depart from its polynomials, so that they must be sampled."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Bools, Floats, Ints
from .data import Contents
from .exact import Exact
from .joint import MOMENT_POINTS

# Bounds count as never reached if they move an output, on average, by less than this share of its
# standard deviation.
_UNNOTICED_CLIPPING = 1e-7
# Levelling off is ignored if it moves an output, in root mean square, by less than this share of
# its standard deviation. Sampling would lose about as much.
_UNNOTICED_LEVELLING = 1e-3
# A polynomial with this many times the variance of its sample has the rest in tails that no point
# visits. Sampling alone seldom errs by as much.
_TAIL_VARIANCE = 1.03


@dataclass(frozen=True, eq=False)
class Departure:
    """Averages over weighted rows of X, one for each output."""

    mean: Floats
    variance: Floats
    by_clipping: Floats  # the mean distance from the unclipped output
    by_levelling: Floats  # the root mean square distance from the polynomial

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def of(
        cls, contents: Contents, blocks: Iterable[tuple[Floats, Floats]], with_levelling: bool
    ) -> "Departure":
        """Unless `with_levelling` is set, the function is taken to be its clipped polynomial."""
        unbounded = contents.without_bounds()
        shift = np.zeros(contents.n_outputs)
        mean_square = np.zeros(contents.n_outputs)
        by_clipping = np.zeros(contents.n_outputs)
        by_levelling_squared = np.zeros(contents.n_outputs)
        centre: Any = None
        for X, weights in blocks:
            polynomials = contents.series(X)
            values = contents.polynomials_at(X) if with_levelling else polynomials
            outputs = contents.clipped_outputs(values)
            # Squares are summed about a typical value, so that a large mean costs no digits.
            if centre is None:
                centre = outputs[weights.argmax()]
            shift += weights @ (outputs - centre)
            mean_square += weights @ np.square(outputs - centre)
            if contents.has_bounds:
                by_clipping += weights @ np.abs(outputs - unbounded.unclipped_outputs(values))
            if with_levelling:
                unlevelled = contents.clipped_outputs(polynomials)
                by_levelling_squared += weights @ np.square(outputs - unlevelled)
        variance = np.maximum(mean_square - shift**2, 0)
        return cls(centre + shift, variance, by_clipping, np.sqrt(by_levelling_squared))

    def is_notable(self) -> Bools:
        deviation = np.sqrt(self.variance)
        round_off = 1e-12 * np.abs(self.mean)
        is_clipped = self.by_clipping > _UNNOTICED_CLIPPING * deviation
        return is_clipped | ~(self.by_levelling <= _UNNOTICED_LEVELLING * deviation + round_off)

    @staticmethod
    def has_far_tails(exact_variance: Floats, sampled_variance: Floats) -> Bools:
        return exact_variance > _TAIL_VARIANCE * sampled_variance


def departing_outputs(contents: Contents) -> Ints:
    """Return the outputs whose moments are not those of their polynomials.

    A fit is analysed as its polynomial. After a what-if, its levelling off counts too.
    """
    with_levelling = contents.is_restated and contents.may_depart
    if not (with_levelling or contents.has_bounds):
        return np.zeros(0, dtype=int)
    n_points = min(2 * MOMENT_POINTS, 2**28 // contents.n_outputs)
    blocks = contents.weighted_inputs(n_points, np.random.default_rng(0))
    departure = Departure.of(contents, blocks, with_levelling)
    departs = departure.is_notable()
    if with_levelling and contents.levels_off and not contents.copula:
        with np.errstate(over="ignore"):
            exact_variance = Exact(contents).moments()[1].value
        departs |= Departure.has_far_tails(exact_variance, departure.variance)
    return np.flatnonzero(departs)
