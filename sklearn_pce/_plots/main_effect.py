"""The mean of the output as each input moves."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_integer
from .._expansion.expansion import contents_of
from .._marginals.marginal import Marginal, parts, quantiles
from .._warnings import silenced
from .common import PLAIN, axes, expansion_of, label_inputs, one_output, output_label, shortened

_N_POINTS = 60
_PANELS_ACROSS = 3
_TAIL = 0.005  # the probability left out at each end of an unbounded distribution


class MainEffectDisplay:
    """E[y | one input], in a panel for each input, all on one scale.

    Parameters
    ----------
    effects : dict of name to (x, y)
        The values of each input, which may be levels, and the output's mean at each.
    mean : float
        The output's overall mean.
    output_name : str, optional

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
    figure_ : Figure
    """

    def __init__(
        self,
        *,
        effects: Mapping[str, tuple[ArrayLike, ArrayLike]],
        mean: float,
        output_name: str | None = None,
    ) -> None:
        self.effects = effects
        self.mean = mean
        self.output_name = output_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        inputs: Sequence[str | int] | str | int | None = None,
        *,
        target: int | str | None = None,
        max_inputs: int | None = 6,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted regressor or an `Expansion`.

        `inputs` are names or positions; by default, the `max_inputs` of largest first-order index.
        With several outputs, `target` picks one. `ax` needs one Axes for each input.
        """
        check_integer(max_inputs, "max_inputs", 1, also=(None,))
        output = one_output(expansion := expansion_of(estimator), target)
        first_order = output.sobol_indices().first_order
        names = output.input_names
        if inputs is None:
            count = max_inputs if ax is None else np.size(ax)
            shown = np.argsort(-first_order, kind="stable")[:count].tolist()
        else:
            shown = contents_of(output).input_axis.positions(
                np.array(inputs, dtype=object, ndmin=1), "inputs"
            )
        with silenced():  # the indices gave the warnings
            grids = {j: _values_of(output.marginals[j]) for j in shown}
            effects = {names[j]: (x, output.main_effect(names[j], x)) for j, x in grids.items()}
        name = output_label(expansion, target)
        return cls(effects=effects, mean=output.mean, output_name=name).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the panels."""
        n_panels = len(self.effects)
        across = min(n_panels, _PANELS_ACROSS)
        down = -(-n_panels // across)
        panels = np.ravel(axes(ax, across, (1 + 2.8 * across, 0.6 + 2.4 * down), down))
        if len(panels) < n_panels:
            raise ValueError(f"ax has {len(panels)} Axes for {n_panels} inputs.")
        for spare in panels[n_panels:] if ax is None else ():
            spare.remove()
        self.axes_ = panels[:n_panels]
        self.figure_ = panels[0].figure
        for number, (name, (x, y)) in enumerate(self.effects.items()):
            x = np.asarray(x)
            panel = self.axes_[number]
            if x.dtype.kind in "OU":
                panel.plot(y, "o")
                panel.set_xlim(-0.5, len(x) - 0.5)
                label_inputs(panel.xaxis, list(map(str, x)), 12, rotation=45 * (len(x) > 3))
            else:
                panel.plot(x, y, "o" if len(x) < _N_POINTS // 3 else "-")
                panel.locator_params(axis="x", nbins=4)
            panel.axhline(self.mean, color="0.6", lw=0.8, ls="--", zorder=0)
            panel.set_xlabel(shortened(name), **PLAIN)
            if number:
                panel.sharey(self.axes_[0])
            if number % across:
                panel.tick_params(labelleft=False)
            else:
                panel.set_ylabel(f"mean of {shortened(self.output_name or 'y', 20)}", **PLAIN)
        self.axes_[0].autoscale(axis="y")
        return self


def _values_of(marginal: Marginal) -> np.ndarray:
    if marginal.levels:
        possible = np.diff(marginal.cdf(np.arange(-1, len(marginal.levels)))) > 0
        return np.array(marginal.levels, dtype=object)[possible]
    if parts(marginal).distribution.discrete:
        return np.unique(quantiles(marginal, np.linspace(_TAIL, 1 - _TAIL, _N_POINTS)))
    ends = np.array(marginal.support())
    low, high = ends if np.isfinite(ends).all() else quantiles(marginal, np.r_[_TAIL, 1 - _TAIL])
    # Never the bound itself, which may be the pole of a logarithm.
    return np.linspace(low, high, 2 * _N_POINTS + 1)[1::2]
