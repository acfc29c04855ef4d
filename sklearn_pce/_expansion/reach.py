"""The one rule for rows beyond the runs: an exact fit goes on exactly, and a rough one levels off.

A prediction is an anchor plus a step. The anchor is the polynomial at the nearest row that the runs
cover. The step is what the polynomial adds to that, held within the output's reach. Terms of too
high a degree explode outside the runs, so their part of the step is extrapolated from inside.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._basis.basis import row_blocks
from .._basis.series import Series
from .._basis.tables import Tables
from .._indices.index_set import IndexSet
from .._linalg.system import ROUND_OFF
from .._marginals.marginal import Marginal, count_contrasts
from .._plain_data import storable
from .._types import Bools, Floats, Ints
from .region import Region

# The reach is this factor, times the range of y, over the relative error.
_OF_A_CURVE = 0.025
# A linear fit goes astray far more slowly, and gets this factor instead.
_OF_A_LINE = 0.7
# The size of a term is taken beyond the runs, by this share of each input's range.
_JUDGED_BEYOND = 0.25
# The coefficients of any one degree are uncertain by about this share of the fit's error.
_SHARE_OF_ERROR = 0.15
# These weights extrapolate a parabola one step outwards, from its values 0, 1 and 2 steps inside.
FROM_INSIDE = (3.0, -3.0, 1.0)


def reach_of(y: Floats, relative_error: float, is_linear: bool = False) -> float:
    """Return how far a prediction may go past its anchor, in the units of y."""
    factor = _OF_A_LINE if is_linear else _OF_A_CURVE
    return float(factor * (np.ptp(y) or 1) / max(relative_error, ROUND_OFF))


def numeric_degrees(marginals: Sequence[Marginal], terms: IndexSet) -> Ints:
    """Return each term's total degree in the inputs that are not categorical."""
    is_numeric = count_contrasts(marginals) == 0
    return (terms.degrees * is_numeric[terms.inputs]).sum(axis=1)


def trusted_degree(
    marginals: Sequence[Marginal], terms: IndexSet, coef: Floats, error: float, z: Floats
) -> int:
    """Return the degree up to which terms are evaluated beyond the runs z.

    There the series may diverge. So it is cut where the estimated error is least. That estimate is
    the norm of the higher terms, or else a share of the fit's root mean square `error`, times the
    size that terms of that degree grow to.
    Parabolas are always trusted, as the extrapolation from inside reproduces them anyway.
    """
    degrees = numeric_degrees(marginals, terms)
    unit = max(np.abs(coef[1:]).max(initial=0), error) or 1.0
    by_degree = np.bincount(degrees[1:], np.square(coef[1:] / unit), 3)
    above_degree = np.append(np.cumsum(by_degree[::-1])[-2::-1], 0)
    remainders = np.hypot(np.sqrt(above_degree), _SHARE_OF_ERROR * error / unit)
    growth = np.ones(len(remainders))
    np.maximum.at(growth, degrees, _sizes_beyond(marginals, terms, z))
    errors_beyond = remainders * np.maximum.accumulate(growth)
    return 2 + int(errors_beyond[2:].argmin())


@np.errstate(over="ignore", invalid="ignore")
def _sizes_beyond(marginals: Sequence[Marginal], terms: IndexSet, z: Floats) -> Floats:
    """Return the size of each term at its worst corner of a box somewhat larger than the runs."""
    tables = Tables(marginals, terms.max_degrees())
    ends = np.column_stack([z.min(axis=1), z.max(axis=1)])
    margins = _JUDGED_BEYOND * np.diff(ends) * (count_contrasts(marginals) == 0)[:, None]
    sizes = np.abs(tables.values((ends + margins * [-1, 1])[tables.inputs])).max(axis=1)
    return np.fmin(sizes[tables.positions(terms)].prod(axis=1), 1e150)


def levelled(step: Floats, reach: Floats | float) -> tuple[Floats, Floats]:
    """Keep a step up to half the reach, and bend it towards the whole. Return the slope too."""
    step = np.nan_to_num(step)  # a polynomial overflows far enough out
    half = reach / 2
    kept = step.clip(-half, half)
    rest = np.tanh((step - kept).clip(-20 * half, 20 * half) / half)
    return kept + half * rest, 1 - rest**2


@storable("extent")
@dataclass(frozen=True)
class Extent:
    """What the runs of a fit covered, in the user's units."""

    inputs: tuple[tuple[float, float], ...]  # the least and the greatest value
    outputs: tuple[tuple[float, float, float], ...]  # the same, and the reach, of each polynomial
    # Whether the runs alone say where new rows lie, because the distributions were inferred or
    # leave out a dependence.
    is_observational: bool
    # The trusted degree of each polynomial. None trusts all of its terms, and an empty tuple trusts
    # all terms of all polynomials.
    degrees: tuple[int | None, ...] = ()

    def of_polynomials(self, positions: Sequence[int]) -> "Extent":
        outputs = tuple(self.outputs[k] for k in positions) if self.outputs else ()
        degrees = tuple(self.degrees[k] for k in positions) if self.degrees else ()
        return replace(self, outputs=outputs, degrees=degrees)

    def scaled(self, factors: Floats, shifts: Floats) -> "Extent":
        """Follow each polynomial as it is multiplied and shifted."""
        if not self.outputs:
            return self
        outputs = np.array(self.outputs)
        ends = np.sort(outputs[:, :2] * factors[:, None] + shifts[:, None])
        reach = outputs[:, 2] * np.where(factors, np.abs(factors), 1)
        return replace(self, outputs=tuple(map(tuple, np.c_[ends, reach].tolist())))

    def check_sizes(self, n_inputs: int, n_polynomials: int) -> None:
        sizes = len(self.inputs), len(self.outputs), len(self.degrees) or n_polynomials
        if sizes != (n_inputs, n_polynomials, n_polynomials):
            raise ValueError("extent must have one entry for each input and each output.")


class Reach:
    """Applies the rule to some polynomials. Results have one column for each."""

    def __init__(self, extent: Extent, series: Series) -> None:
        self._extent = extent
        self._series = series
        self.region = Region(extent.inputs, series.marginals, extent.is_observational)
        low, high, self.reach = np.transpose(extent.outputs)
        # Within declared distributions, the polynomial stays the function that its moments
        # describe. With observational data it can go astray inside the ranges too: in gaps, or
        # across dependent columns.
        unlimited = np.full_like(low, np.inf)
        self.anchor_limits = (low, high) if extent.is_observational else (-unlimited, unlimited)

    @cached_property
    def is_trusted(self) -> Bools:
        """For each coefficient, whether its term is evaluated beyond the box."""
        series = self._series
        degrees = self._extent.degrees or [None] * len(series.coefficients)
        limits = np.array([np.inf if degree is None else degree for degree in degrees])
        is_low = numeric_degrees(series.marginals, series.terms) <= limits[:, None]
        return is_low | (series.coefficients == 0)

    @cached_property
    def _split(self) -> tuple[Series, Series] | None:
        """The trusted terms and the others, if there are any others."""
        if self.is_trusted.all():
            return None
        return self._series.only(self.is_trusted), self._series.only(~self.is_trusted)

    def _way_out(self, X: Floats) -> tuple[Floats, Floats]:
        """Return the nearest rows in the box, and the way from there, up to half the box."""
        box = self.region.box
        nearest = X.clip(*box)
        longest = (box[1] - box[0]) / 2
        return nearest, (X - nearest).clip(-longest, longest)

    def continued(self, X: Floats) -> tuple[Floats, Floats]:
        """Return the polynomials before they level off, and their values at the nearest rows."""
        values = self._series(X)
        at_nearest = values.copy()
        rows = self.region.rows_outside(X)
        if not rows.any():
            return values, at_nearest
        nearest, way = self._way_out(X[rows])
        at_nearest[rows] = self._series(nearest)
        if self._split:
            trusted, others = self._split
            inside = (weight * others(nearest - k * way) for k, weight in enumerate(FROM_INSIDE))
            values[rows] = trusted(X[rows]) + sum(inside)
        return values, at_nearest

    def _continued_gradients(self, X: Floats) -> tuple[Floats, Floats]:
        """Return the gradients of both results of `continued`."""
        slopes = self._series.gradients(X)
        at_nearest = slopes.copy()
        rows = self.region.rows_outside(X)
        if not rows.any():
            return slopes, at_nearest
        nearest, way = self._way_out(X[rows])
        is_inside = (way == 0) & (nearest == X[rows])
        at_nearest[rows] = self._series.gradients(nearest) * is_inside[:, None]
        if self._split:
            trusted, others = self._split
            way_grows = ~is_inside & (way == X[rows] - nearest)
            slopes[rows] = trusted.gradients(X[rows])
            for k, weight in enumerate(FROM_INSIDE):
                moves = is_inside - k * way_grows
                slopes[rows] += weight * others.gradients(nearest - k * way) * moves[:, None]
        return slopes, at_nearest

    @np.errstate(over="ignore", invalid="ignore")
    def values(self, X: Floats) -> Floats:
        if not (self._extent.is_observational or self.region.rows_outside(X).any()):
            return self._series(X)
        result = np.empty((len(X), len(self.reach)))
        for block in row_blocks(len(X), X.shape[1] + result.shape[1]):
            values, at_nearest = self.continued(X[block])
            anchors = at_nearest.clip(*self.anchor_limits)
            is_bent = ~(np.abs(values - anchors) <= self.reach / 2)
            if is_bent.any():
                steps = levelled(values - anchors, self.reach)[0]
                np.copyto(values, anchors + steps, where=is_bent)
            result[block] = values
        return result

    @np.errstate(over="ignore", invalid="ignore")
    def gradients(self, X: Floats) -> Floats:
        values, at_nearest = self.continued(X)
        slopes, of_nearest = self._continued_gradients(X)
        anchors = at_nearest.clip(*self.anchor_limits)
        shares = (levelled(values - anchors, self.reach)[1] * np.isfinite(values))[..., None]
        if (shares == 1).all():
            return slopes
        of_anchors = of_nearest * (anchors == at_nearest)[..., None]
        return shares * np.nan_to_num(slopes) + (1 - shares) * of_anchors
