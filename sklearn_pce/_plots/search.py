"""The course of the search for a basis, and for the tolerance within it."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .common import axes, checked_target, fitted_regressor, whole_numbers

# What a table of results is plotted against, by the first of these columns that it has.
_ABSCISSAE = {"member": "member of the blend", "iteration": "round", "degree": "degree"}
_SERIES = {"n_expansions": "expanded {:g} times", "q_norm": "q = {:g}"}
_CHOSEN = {"marker": "*", "s": 170, "color": "C3", "zorder": 3, "label": "chosen"}


class SearchDisplay:
    """The error of every candidate basis, beside the error along the chosen one's greedy path.

    Parameters
    ----------
    cv_results : dict of columns
        The rows of ``cv_results_`` for one output.
    tolerances, cv_errors : array-like
        The path. If empty, as for solvers without one, there is no second panel.

    Attributes
    ----------
    axes_ : ndarray of one or two matplotlib Axes
    figure_ : Figure
    """

    def __init__(
        self,
        *,
        cv_results: Mapping[str, Any],
        tolerances: ArrayLike = (),
        cv_errors: ArrayLike = (),
    ) -> None:
        self.cv_results = cv_results
        self.tolerances = np.asarray(tolerances)
        self.cv_errors = np.asarray(cv_errors)

    @classmethod
    def from_estimator(cls, estimator: Any, *, target: int | None = None, ax: Any = None) -> Self:
        """Plot a fitted regressor. With several outputs, `target` picks one."""
        regressor = fitted_regressor(estimator)
        row = checked_target(regressor.expansion_, target)
        own = regressor.cv_results_["target"] == row
        path = regressor.tolerances_, regressor.cv_errors_
        tolerances, errors = (part[row] if isinstance(part, list) else part for part in path)
        results = {key: column[own] for key, column in regressor.cv_results_.items()}
        return cls(cv_results=results, tolerances=tolerances, cv_errors=errors).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on a pair of Axes; a single one gets the candidates alone."""
        n_panels = 2 if len(self.tolerances) else 1
        self.axes_ = np.ravel(axes(ax, n_panels, size=(2.5 + 3.7 * n_panels, 3.9)))
        self._plot_candidates(self.axes_[0])
        if min(n_panels, len(self.axes_)) == 2:
            self._plot_path(self.axes_[1])
        self.figure_ = self.axes_[0].figure
        return self

    def _plot_candidates(self, ax: Any) -> None:
        results = {key: np.asarray(self.cv_results[key]) for key in self.cv_results}
        abscissa = next(key for key in _ABSCISSAE if key in results)
        x, errors = results[abscissa], np.sqrt(results["cv_error"])
        if abscissa == "member":
            labels = [
                f"{name}\nweight {w:.2f}" for name, w in zip(x, results["weight"], strict=True)
            ]
            ax.plot(labels, errors, "o")
            x = np.arange(len(x))
            for place in x[np.isnan(errors)]:
                ax.text(
                    place, 0.5, "not a\ncontender", ha="center", transform=ax.get_xaxis_transform()
                )
            ax.set_xlim(-0.5, len(x) - 0.5)
        else:
            series = next((key for key in _SERIES if key in results), None)
            values = np.nan_to_num(results[series]) if series else np.zeros(len(x))
            for value in np.unique(values):
                label = _SERIES[series].format(value) if series and value else "basis"
                label = label.replace("1 times", "once")
                label = "first basis" if series == "n_expansions" and not value else label
                ax.plot(x[values == value], errors[values == value], "o-", ms=4, label=label)
            whole_numbers(ax.xaxis)
        ax.scatter(x[results["selected"]], errors[results["selected"]], **_CHOSEN)
        _finish(ax, _ABSCISSAE[abscissa], errors)

    def _plot_path(self, ax: Any) -> None:
        errors = np.sqrt(self.cv_errors)
        ax.plot(self.tolerances, errors, ".-", ms=3, color="0.3")
        ax.scatter(self.tolerances[np.argmin(errors)], errors.min(), **_CHOSEN | {"label": "least"})
        if (self.tolerances > 0).any():
            ax.set_xscale("log")
        ax.invert_xaxis()
        _finish(ax, "tolerance (norm of the training residual)", errors)


def _finish(ax: Any, xlabel: str, errors: np.ndarray) -> None:
    ax.set(xlabel=xlabel, ylabel="cross-validated RMSE")
    if (errors > 0).any():
        ax.set_yscale("log")
    ax.legend()
