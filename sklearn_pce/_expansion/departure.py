"""Where the outputs of an expansion depart from its polynomials, so that they must be sampled."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._types import Bools, Floats, Ints
from .data import Contents
from .exact import Exact
from .joint import MOMENT_POINTS

# Bounds that move an output by less of its standard deviation, on average, count as never reached.
_UNNOTICED_CLIPPING = 1e-7
# Levelling off that moves an output by less of its standard deviation, in root mean square, is
# left out, as sampling would lose about as much.
_UNNOTICED_LEVELLING = 1e-3
# A polynomial with this many times the variance of its sample has the rest in tails that no point
# reaches. Sampling alone seldom errs by as much.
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
        cls, contents: Contents, blocks: Iterable[tuple[Floats, Floats]], is_whole: bool
    ) -> "Departure":
        """Unless it `is_whole`, the function is taken to be its clipped polynomial."""
        free = contents.without_bounds()
        sums = np.zeros((4, contents.n_outputs))
        centre = None
        for X, weights in blocks:
            polynomials = contents.series(X)
            values = contents.polynomials_at(X) if is_whole else polynomials
            outputs = contents.finished(values)
            # Squares are summed about a typical value, so that a large mean costs no digits.
            centre = outputs[weights.argmax()] if centre is None else centre
            sums[0] += weights @ (outputs - centre)
            sums[1] += weights @ np.square(outputs - centre)
            if contents.has_bounds:
                sums[2] += weights @ np.abs(outputs - free.mixed(values))
            if is_whole:
                sums[3] += weights @ np.square(outputs - contents.finished(polynomials))
        variance = np.maximum(sums[1] - sums[0] ** 2, 0)
        return cls(centre + sums[0], variance, sums[2], np.sqrt(sums[3]))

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
    is_whole = contents.is_restated and contents.may_depart
    if not (is_whole or contents.has_bounds):
        return np.zeros(0, dtype=int)
    n_points = min(2 * MOMENT_POINTS, 2**28 // contents.n_outputs)
    blocks = contents.weighted_inputs(n_points, np.random.default_rng(0))
    departure = Departure.of(contents, blocks, is_whole)
    departs = departure.is_notable()
    if is_whole and contents.levels_off and not contents.copula:
        with np.errstate(over="ignore"):
            exact_variance = Exact(contents).moments()[1].value
        departs |= Departure.has_far_tails(exact_variance, departure.variance)
    return np.flatnonzero(departs)
