"""The region in which the runs of a fit vouch for its polynomial."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from .._marginals.distributions import FAR_SCORE
from .._marginals.marginal import Marginal, quantiles
from .._types import Bools, Floats
from .._warnings import warn


def column_ranges(X: Floats) -> Floats:
    """Return the least and the greatest of each column, in two rows."""
    n_whole = len(X) // 64 * 64 if X.flags.c_contiguous else 0
    if n_whole:  # NumPy reduces a few long rows several times as fast as many short ones
        wide = X[:n_whole].reshape(-1, 64 * X.shape[1])
        X = np.vstack([np.r_[wide.min(0), wide.max(0)].reshape(-1, X.shape[1]), X[n_whole:]])
    return np.array([X.min(axis=0), X.max(axis=0)], dtype=float)


class Region:
    """Limits on the inputs come in two rows: the least values, and the greatest."""

    def __init__(
        self,
        ranges: Sequence[tuple[float, float]],
        marginals: Sequence[Marginal],
        is_observational: bool,
    ) -> None:
        self._runs = np.transpose(ranges)
        self._marginals = marginals
        self._is_observational = is_observational

    @cached_property
    def _bulks(self) -> Floats:
        """The limits within which each distribution lies, but for a negligible probability."""
        bulks = {marginal: np.array(marginal.support()) for marginal in self._marginals}
        for marginal, ends in bulks.items():
            if (is_open := np.isinf(ends)).any():
                far = quantiles(marginal, ndtr(np.array([-FAR_SCORE, FAR_SCORE])))
                ends[is_open] = far[is_open]
        return np.transpose([bulks[marginal] for marginal in self._marginals])

    @cached_property
    def box(self) -> Floats:
        """In a table, only the runs vouch for the tails of a distribution."""
        guessed = self._is_observational & np.isinf([m.support() for m in self._marginals]).any(
            axis=1
        )
        return np.where(guessed, self._runs, _hull(self._runs, self._bulks))

    def rows_outside(self, X: Floats) -> Bools:
        is_outside = np.zeros(len(X), dtype=bool)
        for rows in _outside(X, self.box).values():
            is_outside |= rows
        return is_outside

    def warn_of_far_rows(self, X: Floats, names: Sequence[str]) -> None:
        """Name inputs over a range beyond the runs and off their distributions, or over ten in any case."""
        one_range = np.ptp(self._runs, axis=0) * [[-1], [1]]
        limits = _hull(self._runs + one_range, self._bulks).clip(*(self._runs + 10 * one_range))
        limits += 1e-6 * np.abs(limits) * [[-1], [1]]  # a constant, in single precision
        if not (far := _outside(X, limits)):
            return
        cases = [
            f"{names[j]!r} is {X[rows.argmax(), j]:.6g} in row {rows.argmax()}, where the runs "
            f"have [{self._runs[0, j]:.6g}, {self._runs[1, j]:.6g}]"
            for j, rows in list(far.items())[:3]
        ]
        count = np.any([*far.values()], axis=0).sum()
        warn(
            f"X lies far beyond the runs in {count} of {len(X)} rows: "
            f"{'; '.join(cases)}{'; ...' * (len(far) > 3)}. Such a prediction is a guess, which "
            "levels off the sooner the rougher the fit is. Check the units, or add runs there."
        )


def _outside(X: Floats, limits: Floats) -> dict[int, Bools]:
    """Mark the rows beyond the limits, for each input that has any."""
    low, high = limits
    least, greatest = column_ranges(X)
    beyond = np.flatnonzero((least < low) | (greatest > high)).tolist()
    return {j: (X[:, j] < low[j]) | (X[:, j] > high[j]) for j in beyond}


def _hull(first: Floats, second: Floats) -> Floats:
    return np.array([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])
