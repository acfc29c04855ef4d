"""Sobol' indices as bars."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.intervals import ConfidenceIntervals
from .._checks import check_integer
from .common import axes, checked_target, expansion_of, label_inputs


class SobolDisplay:
    """First-order and total indices of the leading inputs, with intervals if given.

    Parameters
    ----------
    first_order, total_order : array-like of shape (n_features,)
    input_names : sequence of str
    first_order_interval, total_order_interval : array-like of shape (2, n_features), optional
        Lower and upper ends.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
    bars_ : list of BarContainer
        First order, then total.
    """

    def __init__(
        self,
        *,
        first_order: ArrayLike,
        total_order: ArrayLike,
        input_names: Sequence[str],
        first_order_interval: ArrayLike | None = None,
        total_order_interval: ArrayLike | None = None,
    ) -> None:
        self.first_order = np.asarray(first_order)
        self.total_order = np.asarray(total_order)
        self.input_names = input_names
        self.first_order_interval = first_order_interval
        self.total_order_interval = total_order_interval

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        intervals: ConfidenceIntervals | None = None,
        target: int | None = None,
        max_inputs: int | None = 15,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted regressor or an `Expansion`.

        `intervals` comes from `confidence_intervals`. Several outputs are aggregated unless
        `target` picks one, which intervals require.
        """
        expansion = expansion_of(estimator)
        indices = expansion.sobol_indices()
        if target is None and intervals is None:
            indices, row = indices.aggregated(), 0
        else:
            row = checked_target(expansion, target)
        if intervals is not None and intervals.input_names != expansion.input_names:
            raise ValueError("intervals belongs to a model with other inputs.")
        values: dict[str, Any] = {}
        for name in ("first_order", "total_order"):
            values[name] = np.atleast_2d(getattr(indices, name))[row]
            if intervals is not None:
                ends = getattr(intervals, name)[1:]
                values[f"{name}_interval"] = [np.atleast_2d(end)[row] for end in ends]
        return cls(input_names=expansion.input_names, **values).plot(ax, max_inputs=max_inputs)

    def plot(self, ax: Any = None, *, max_inputs: int | None = 15) -> Self:
        """Draw the `max_inputs` inputs of largest total index, or all for None."""
        check_integer(max_inputs, "max_inputs", 1, also=(None,))
        shown = np.argsort(-self.total_order, kind="stable")[:max_inputs]
        ax = axes(ax, size=(6.4, 1.5 + 0.33 * len(shown)))
        self.bars_ = []
        for offset, label, values, interval in (
            (-0.2, "first order", self.first_order, self.first_order_interval),
            (0.2, "total", self.total_order, self.total_order_interval),
        ):
            places = np.arange(len(shown)) + offset
            self.bars_.append(ax.barh(places, values[shown], height=0.38, label=label))
            if interval is not None:
                low, high = np.asarray(interval)[:, shown]
                middles, halves = (low + high) / 2, (high - low) / 2
                ax.errorbar(middles, places, xerr=halves, fmt="none", color="k", capsize=2)
        label_inputs(ax.yaxis, [self.input_names[position] for position in shown])
        ax.set(xlabel="Sobol' index (share of the variance)", ylim=(len(shown) - 0.4, -0.6))
        ax.set_xlim(left=0)
        if len(shown) < len(self.total_order):
            ax.set_ylabel(f"leading {len(shown)} of {len(self.total_order)} inputs")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
        self.ax_, self.figure_ = ax, ax.figure
        return self
