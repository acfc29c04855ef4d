"""The distribution of the output."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_positive
from .._expansion.estimate import with_range
from .._expansion.expansion import Expansion, contents_of, notes_of
from .._notes import SHAPE
from .._types import Floats
from .._warnings import silenced
from .common import (
    PLAIN,
    axes,
    checked_target,
    expansion_of,
    legend_below,
    one_output,
    output_label,
    shortened,
)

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
    runs : array-like of shape (n_runs,), optional
        The simulator's own outputs, drawn for comparison.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
    """

    # With an expansion at hand: its 90% ranges, of each quantile and then of the probability.
    _ranges: Sequence[tuple[float, float]] = ()

    def __init__(
        self,
        *,
        sample: ArrayLike,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        threshold: float | None = None,
        below: bool = False,
        output_name: str | None = None,
        runs: ArrayLike | None = None,
    ) -> None:
        self.sample = np.asarray(sample)
        self.quantiles = quantiles
        self.output_name = output_name
        self.threshold = threshold
        self.below = below
        self.runs = runs

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        target: int | str | None = None,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        threshold: float | None = None,
        below: bool = False,
        runs: ArrayLike | None = None,
        n_samples: int = 200_000,
        random_state: Any = 0,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted regressor or an `Expansion`. With several outputs, `target` picks one.

        `runs` is y, or that output's column of it. Without it, the runs of the fit are shown if
        the surrogate disagrees with them. Brackets hold 90% ranges that include its error.
        """
        output = one_output(expansion := expansion_of(estimator), target)
        options: dict[str, Any] = {"n_samples": n_samples, "random_state": random_state}
        sample = output.sample(**options)
        if runs is None:
            runs = _contradicting_runs(output)
        elif np.size(runs) == len(np.asarray(runs)) * (count := len(expansion.output_names)):
            runs = contents_of(expansion).output_axis.in_order(runs, "runs")
            runs = np.reshape(runs, (-1, count))[:, checked_target(expansion, target)]
        marks: dict[str, Any] = {"quantiles": quantiles, "threshold": threshold, "below": below}
        display = cls(
            sample=sample, output_name=output_label(expansion, target), runs=runs, **marks
        )
        if contents_of(output).held_out:
            with silenced():
                estimates = [output.quantile(_levels(quantiles), **options)]
                estimates += (
                    []
                    if threshold is None
                    else [output.exceedance([threshold], below=below, **options)]
                )
            display._ranges = [pair for e in estimates for pair in zip(e.low, e.high, strict=True)]
        return display.plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the histogram."""
        levels = _levels(self.quantiles)
        runs = np.asarray([] if self.runs is None else self.runs, dtype=float)
        if runs.ndim != 1:
            raise ValueError(f"runs must hold one output of each run, got shape {runs.shape}.")
        runs = runs[np.isfinite(runs)]
        ax = axes(ax, size=(6.4, 4.6))
        ends = np.r_[np.quantile(self.sample, [_TAIL, 1 - _TAIL]), runs]
        counts, edges = np.histogram(self.sample, _N_BINS, (ends.min(), ends.max()))
        density = counts / len(self.sample) / np.diff(edges)
        ax.stairs(density, edges, fill=True, color="C0", alpha=0.5)
        if len(runs):
            n_bins = int(np.clip(2 * len(runs) ** 0.5, 1, _N_BINS))
            ax.stairs(
                *np.histogram(runs, n_bins, density=True),
                color="k",
                lw=1.2,
                label=f"{len(runs)} runs",
            )
            ax.plot(
                runs, np.full(len(runs), 0.02), "k|", alpha=0.4, transform=ax.get_xaxis_transform()
            )
        for number, value in enumerate(np.quantile(self.sample, levels)):
            style = ("--", "-", ":", "-.")[number % 4]
            label = f"{100 * levels[number]:g}% quantile: {self._written(value, number, '.4g')}"
            ax.axvline(value, color="0.25", lw=1, ls=style, label=label)
        if (threshold := self.threshold) is not None:
            side, compare = ("below", np.less) if self.below else ("above", np.greater)
            hits = np.mean(compare(self.sample, threshold))
            least = 3 / len(self.sample)
            share = f"= {self._written(hits, -1, '.2g')}"
            if not (hits or (self._ranges and self._ranges[-1][1] > least)):
                share = f"< {least:.1g}"
            cut = np.minimum(edges, threshold) if self.below else np.maximum(edges, threshold)
            ax.stairs(density, cut, fill=True, color="C3", alpha=0.6)
            ax.axvline(threshold, color="C3", label=f"P({side} {threshold:.4g}) {share}")
        ax.set_xlabel(shortened(self.output_name or "y", 60), **PLAIN)
        ax.set_ylabel("probability density")
        if n_entries := len(ax.get_legend_handles_labels()[0]):
            legend_below(ax, 2 if self._ranges or n_entries > 3 else 3)
            ax.get_legend().set_title(
                "90% ranges in brackets" * bool(self._ranges), prop={"size": "small"}
            )
        self.ax_ = ax
        self.figure_ = ax.figure
        return self

    def _written(self, value: float, number: int, style: str) -> str:
        if not self._ranges:
            return format(value, style)
        return with_range(value, *self._ranges[number], layout="{} [{}, {}]")


def _levels(quantiles: Sequence[float]) -> Floats:
    for level in (levels := np.atleast_1d(quantiles)).tolist():
        check_positive(level, "Each of quantiles", below=1)
    return levels


def _contradicting_runs(output: Expansion) -> Floats | None:
    contents = contents_of(output)
    if (
        contents.loadings
        or not contents.held_out
        or not any(SHAPE in note.when for note in notes_of(output))
    ):
        return None
    return contents.clipped_outputs(contents.held_out.observed)[:, 0]
