"""The distribution of the output."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_positive
from .common import PLAIN, axes, expansion_of, legend_below, one_output, output_label, shortened

_N_BINS = 80
_TAIL = 5e-4  # the probability left out at each end, lest a few samples set the scale


class DistributionDisplay:
    """The output's density, with quantiles and the probability of exceeding a threshold.

    Parameters
    ----------
    sample : array-like of shape (n_samples,)
    quantiles : sequence of float, default=(0.05, 0.5, 0.95)
    threshold : float, optional
    below : bool, default=False
        Shade the side below the threshold.
    output_name : str, optional

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
    """

    def __init__(
        self,
        *,
        sample: ArrayLike,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        threshold: float | None = None,
        below: bool = False,
        output_name: str | None = None,
    ) -> None:
        self.sample, self.quantiles, self.output_name = np.asarray(sample), quantiles, output_name
        self.threshold, self.below = threshold, below

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        target: int | str | None = None,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        threshold: float | None = None,
        below: bool = False,
        n_samples: int = 200_000,
        random_state: Any = 0,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted regressor or an `Expansion`. With several outputs, `target` picks one."""
        expansion = expansion_of(estimator)
        sample = one_output(expansion, target).sample(n_samples, random_state=random_state)
        name = output_label(expansion, target)
        marks: dict[str, Any] = {"quantiles": quantiles, "threshold": threshold, "below": below}
        return cls(sample=sample, output_name=name, **marks).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the histogram."""
        levels = np.atleast_1d(self.quantiles)
        for level in levels.tolist():
            check_positive(level, "Each of quantiles", below=1)
        ax, ends = axes(ax, size=(6.4, 4.4)), np.quantile(self.sample, [_TAIL, 1 - _TAIL])
        counts, edges = np.histogram(self.sample, _N_BINS, tuple(ends))
        density = counts / len(self.sample) / np.diff(edges)
        ax.stairs(density, edges, fill=True, color="C0", alpha=0.5)
        for number, value in enumerate(np.quantile(self.sample, levels)):
            style = ("--", "-", ":", "-.")[number % 4]
            label = f"{100 * levels[number]:g}% quantile: {value:.4g}"
            ax.axvline(value, color="0.25", lw=1, ls=style, label=label)
        if (threshold := self.threshold) is not None:
            side, compare = ("below", np.less) if self.below else ("above", np.greater)
            hits = np.count_nonzero(compare(self.sample, threshold))
            share = f"= {hits / len(self.sample):.2g}" if hits else f"< {3 / len(self.sample):.1g}"
            cut = np.minimum(edges, threshold) if self.below else np.maximum(edges, threshold)
            ax.stairs(density, cut, fill=True, color="C3", alpha=0.6)
            ax.axvline(threshold, color="C3", label=f"P({side} {threshold:.4g}) {share}")
        ax.set_xlabel(shortened(self.output_name or "y", 60), **PLAIN)
        ax.set_ylabel("probability density")
        if len(levels) or threshold is not None:
            legend_below(ax, 2 if len(levels) + (threshold is not None) == 4 else 3)
        self.ax_, self.figure_ = ax, ax.figure
        return self
