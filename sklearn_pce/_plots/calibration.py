"""What measurements have taught about the inputs, and how well those explain them."""

from itertools import combinations
from typing import Any, Self

import numpy as np

from .._calibration.result import Calibration, Picture, picture_of
from .._checks import check_integer
from .._expansion.estimate import NORMAL_90
from .._marginals.marginal import parts
from .._types import Floats
from .common import PLAIN, axes, label_inputs, shortened

_ACROSS = 4
_N_BINS = 30
_N_PAIRED = 3
_MOST_NAMED = 16
_TAIL = 0.002
_MOST_DOTS = 1500


class CalibrationDisplay:
    """Prior and posterior of each input, pairs of the leading ones, and the measurements.

    Parameters
    ----------
    calibration : Calibration
    max_inputs : int or None, default=12
        Of more, those that the data narrow the most are shown.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
        Those of the inputs, then of the pairs, and last that of the measurements.
    figure_ : Figure
    """

    def __init__(self, calibration: Calibration, *, max_inputs: int | None = 12) -> None:
        self.calibration = calibration
        self.max_inputs = max_inputs

    @classmethod
    def from_calibration(cls, calibration: Calibration, *, max_inputs: int | None = 12) -> Self:
        """Plot the result of `calibrate`."""
        return cls(calibration, max_inputs=max_inputs).plot()

    def plot(self) -> Self:
        """Draw all panels in a new figure."""
        if not isinstance(self.calibration, Calibration):
            raise TypeError(
                f"Expected the result of calibrate, got {type(self.calibration).__name__}."
            )
        check_integer(self.max_inputs, "max_inputs", 1, also=(None,))
        picture = picture_of(self.calibration)
        names = self.calibration.input_names
        shown = np.sort(np.argsort(picture.widths, kind="stable")[: self.max_inputs]).tolist()
        pairs = _leading_pairs(picture)
        across = min(_ACROSS, max(2, len(shown) + len(pairs)))
        down = -(-(len(shown) + len(pairs)) // across)
        placeholder = axes(None, size=(max(7, 2.6 * across), 2.1 * down + 3.2))
        self.figure_ = placeholder.figure
        placeholder.remove()
        grid = self.figure_.add_gridspec(down + 1, across, height_ratios=[1] * down + [1.5])
        panels = [self.figure_.add_subplot(grid[k]) for k in range(len(shown) + len(pairs))]
        for panel, j in zip(panels, shown, strict=False):
            _one_input(panel, picture, j)
            panel.set_xlabel(shortened(names[j], 24), **PLAIN)
        for panel, (i, j) in zip(panels[len(shown) :], pairs, strict=True):
            panel.plot(*picture.posterior[:_MOST_DOTS, [i, j]].T, ".", ms=2, alpha=0.4)
            panel.set_xlabel(shortened(names[i], 24), **PLAIN)
            panel.set_ylabel(shortened(names[j], 16), **PLAIN)
            panel.locator_params(nbins=3)
        panels.append(self.figure_.add_subplot(grid[down, :]))
        _measurements(panels[-1], picture)
        handles = (
            panels[0].get_legend_handles_labels()[0] + panels[-1].get_legend_handles_labels()[0]
        )
        self.figure_.legend(
            handles=handles, loc="outside upper center", ncols=4, frameon=False, fontsize="small"
        )
        self.axes_ = np.array(panels)
        return self


def _leading_pairs(picture: Picture) -> list[tuple[int, int]]:
    """Prefer the pairs that the posterior ties together, and then those that it narrows."""
    ordered = [j for j, marginal in enumerate(picture.marginals) if not marginal.levels]
    ranks = picture.posterior.argsort(axis=0).argsort(axis=0)
    ties = np.abs(np.atleast_2d(np.corrcoef(ranks.T))) - 0.2 * np.add.outer(
        picture.widths, picture.widths
    )
    return sorted(combinations(ordered, 2), key=lambda pair: -ties[pair])[:_N_PAIRED]


def _one_input(ax: Any, picture: Picture, j: int) -> None:
    prior = picture.prior[:, j]
    posterior = picture.posterior[:, j]
    marginal = picture.marginals[j]
    ax.set_yticks([])
    if (
        parts(marginal).distribution.discrete
        and len(values := np.union1d(prior, posterior)) <= 2 * _N_BINS
    ):
        width = np.diff(values).min(initial=1)
        before, after = (np.mean(own[:, None] == values, axis=0) for own in (prior, posterior))
        ax.bar(values, before, 0.9 * width, color="0.8", label="prior")
        ax.bar(values, after, 0.5 * width, color="C0", label="posterior")
        if marginal.levels:
            label_inputs(
                ax.xaxis, list(map(str, marginal.levels)), 10, rotation=45 * (len(values) > 3)
            )
        return
    # Each is drawn to its own height, or a narrow posterior would flatten the prior.
    filled = {"fill": True, "edgecolor": "C0", "lw": 0.8}
    outline = {"color": "0.3", "lw": 1}
    for own, label, style in (prior, "prior", outline), (posterior, "posterior", filled):
        counts, edges = np.histogram(own, _N_BINS, tuple(np.quantile(own, [_TAIL, 1 - _TAIL])))
        ax.stairs(counts / counts.max(), edges, label=label, zorder=2 + (own is prior), **style)
    ax.locator_params(axis="x", nbins=3)


def _measurements(ax: Any, picture: Picture) -> None:
    low, middle, high = np.quantile(picture.draws, [0.05, 0.5, 0.95], axis=0)
    observed: Floats = picture.observed
    label = "prediction, 90%"
    dots = {"fmt": "k.", "ms": 4, "elinewidth": 0.6, "label": "measured, 90%"}
    is_curve = len(observed) > _MOST_NAMED and len(set(picture.outputs)) > _MOST_NAMED
    if is_curve:
        ax.fill_between(
            x := np.arange(len(observed)),
            low,
            high,
            color="C1",
            lw=1,
            alpha=0.7,
            label=label,
            zorder=3,
        )
        ax.errorbar(x, observed, NORMAL_90 * picture.noise, alpha=0.5, **dots)
        ax.set(xlabel="measurement", ylabel="y")
    elif len(set(picture.outputs)) == 1:
        ax.errorbar(middle, observed, NORMAL_90 * picture.noise, alpha=0.5, **dots)
        ax.errorbar(
            middle,
            middle,
            xerr=[middle - low, high - middle],
            fmt="none",
            color="C1",
            lw=3,
            label=label,
        )
        ax.axline((middle[0], middle[0]), slope=1, color="0.6", lw=0.8)
        ax.set(xlabel="predicted", ylabel="measured")
    else:  # outputs in different units share a scale only in that of their noise
        x = np.arange(len(observed))
        unit = picture.noise
        ax.errorbar(x - 0.1, 0 * x, NORMAL_90, **dots)
        ax.errorbar(
            x + 0.1,
            (middle - observed) / unit,
            [(middle - low) / unit, (high - middle) / unit],
            fmt="C1o",
            ms=3,
            label=label,
        )
        if len(x) <= 2 * _MOST_NAMED:
            label_inputs(ax.xaxis, picture.outputs, 14, rotation=30, ha="right")
        ax.set_ylabel("prediction less measurement,\nin deviations of the noise")
