"""A curve with its bands, or maps."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._expansion.expansion import contents_of
from .._types import Floats
from .common import PLAIN, axes, record_of, shortened

# bands rest on so many, over all columns and in each
_VALUES = 10**7
_SAMPLES = (2000, 20_000)


class FieldDisplay:
    """The mean of a curve with quantile bands and its held-out error, or maps of a 2-D field.

    Parameters
    ----------
    mean : array-like of shape (n_columns,) or (n_rows, n_columns)
    grid : array-like, or a pair of them for a map, optional
        The coordinate along each axis of `mean`; by default the positions.
    quantiles : dict of level to array-like, optional
        For a curve. They are paired into bands from the outside in; one left over is a line.
    error : array-like, optional
        For a curve: the held-out root mean square error.
    std, index : array-like, optional
        The standard deviation, and for a map the total Sobol' index of the input `input_name`.
    input_name : str, optional

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
    ax_, figure_ : the first of them, and their Figure
    """

    def __init__(
        self,
        *,
        mean: ArrayLike,
        grid: Any = None,
        quantiles: Mapping[float, ArrayLike] | None = None,
        error: ArrayLike | None = None,
        std: ArrayLike | None = None,
        index: ArrayLike | None = None,
        input_name: str = "",
    ) -> None:
        self.mean = np.asarray(mean)
        self.grid = grid
        self.quantiles = quantiles
        self.error = error
        self.std = std
        self.index = index
        self.input_name = input_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        grid: Any = None,
        *,
        quantiles: Sequence[float] = (0.05, 0.25, 0.75, 0.95),
        input: str | int | None = None,
        random_state: Any = 0,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted regressor of many outputs, or its `Expansion`.

        `grid` is the coordinate of a curve, such as the time. For a map it is a pair: the
        coordinates along its first and second axis, which are drawn upwards and to the right.
        `input` picks the index that a map shows; by default, that of the leading input.
        `ax` holds two Axes for a curve, and three for a map.
        """
        record = record_of(estimator)
        expansion = record.expansion
        shape = _shape(record.shape, grid)
        values: dict[str, Any] = {"mean": expansion.mean, "std": np.sqrt(expansion.variance)}
        if len(shape) == 1:
            levels = np.atleast_1d(quantiles)
            n_samples = int(np.clip(_VALUES // shape[0], *_SAMPLES))
            found = expansion.quantile(levels, n_samples=n_samples, random_state=random_state)
            bands = dict(zip(levels.tolist(), found.value, strict=True))
            return cls(grid=grid, quantiles=bands, error=record.error_sizes, **values).plot(ax)
        indices = expansion.sobol_indices()
        names = expansion.input_names
        j = (
            int(indices.aggregated().total_order.argmax())
            if input is None
            else contents_of(expansion).input_axis.position(input, "input")
        )
        values["index"] = indices.total_order[:, j]
        maps: dict[str, Any] = {key: np.reshape(own, shape) for key, own in values.items()}
        return cls(grid=grid, input_name=names[j], **maps).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the panels; with fewer Axes than panels, the leading ones."""
        _shape(self.mean.shape, self.grid)
        self.axes_ = (self._curve if self.mean.ndim == 1 else self._maps)(ax)
        self.ax_ = self.axes_[0]
        self.figure_ = self.axes_[0].figure
        return self

    def _curve(self, ax: Any) -> Any:
        has_errors = self.error is not None
        panels = np.ravel(axes(ax, size=(7, 3.6 + 2 * has_errors), n_rows=1 + has_errors))
        x = np.arange(len(self.mean)) if self.grid is None else np.asarray(self.grid)
        quantiles = self.quantiles or {}
        order = np.argsort(x, kind="stable")

        def along(values: Any) -> Floats:
            return np.asarray(values)[order]

        panels[0].plot(x := along(x), along(self.mean), color="k", lw=1.2, label="mean")
        levels = sorted(quantiles)
        for k, (low, high) in enumerate(
            zip(levels[: len(levels) // 2], levels[::-1], strict=False)
        ):
            style = {"color": "C0", "alpha": 0.2 + 0.5 * k / len(levels) * 2, "lw": 0}
            label = f"{100 * low:g}% to {100 * high:g}% quantile"
            panels[0].fill_between(
                x, along(quantiles[low]), along(quantiles[high]), label=label, **style
            )
        for level in levels[len(levels) // 2 : (len(levels) + 1) // 2]:
            panels[0].plot(
                x, along(quantiles[level]), "C0--", lw=1, label=f"{100 * level:g}% quantile"
            )
        panels[0].set_ylabel("y")
        if has_errors and len(panels) > 1:
            if self.std is not None:
                panels[1].plot(x, along(self.std), color="C0", label="standard deviation")
            panels[1].plot(x, along(self.error), color="C3", label="held-out error")
            panels[1].set(ylim=(0, None), ylabel="in the units of y")
            panels[1].sharex(panels[0])
        for panel in panels[: 1 + has_errors]:
            panel.legend(
                loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small"
            )
        panels[-1].set_xlabel(_label(self.grid, "column"), **PLAIN)
        return panels

    def _maps(self, ax: Any) -> Any:
        maps = {
            "mean": self.mean,
            "standard deviation": self.std,
            f"total index of {shortened(self.input_name)}": self.index,
        }
        maps = {title: values for title, values in maps.items() if values is not None}
        panels = np.ravel(axes(ax, len(maps), size=(4 * len(maps), 3.4)))
        rows, columns = map(np.arange, self.mean.shape) if self.grid is None else self.grid
        for panel, (title, values) in zip(panels, maps.items(), strict=False):
            limits = {"vmin": 0} if values is not self.mean else {}
            mesh = panel.pcolormesh(
                columns, rows, values, shading="nearest", rasterized=True, **limits
            )
            panel.figure.colorbar(mesh, ax=panel)
            panel.set_title(title, loc="left", size="medium", **PLAIN)
            panel.set_xlabel(_label(columns, ""), **PLAIN)
        panels[0].set_ylabel(_label(rows, ""), **PLAIN)
        return panels


def _label(coordinate: Any, otherwise: str) -> str:
    return (
        otherwise if coordinate is None else shortened(str(getattr(coordinate, "name", "") or ""))
    )


def _shape(fitted: tuple[int, ...], grid: Any) -> tuple[int, ...]:
    is_pair = isinstance(grid, tuple | list) and len(grid) == 2 and np.ndim(grid[0]) == 1
    shape = fitted if grid is None else tuple(map(len, grid)) if is_pair else np.shape(grid)
    if np.prod(fitted) < 2 or len(fitted) > 2:
        raise ValueError(f"FieldDisplay draws curves and 2-D maps, but one run has shape {fitted}.")
    if shape != fitted and not (is_pair and fitted == (np.prod(shape),)):
        wanted = "one value for each column, or for a map a pair of coordinates"
        raise ValueError(f"grid has shape {shape}, but one run has {fitted}. Give {wanted}.")
    if len(shape) == 2 and grid is not None and not is_pair:
        raise ValueError("For a map, grid must be a pair: the coordinates along its two axes.")
    return shape
