"""The runs of a curve that were predicted worst, over their held-out predictions."""

from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np

from .._linalg.scaling import norms
from .._types import Floats, Ints
from .common import PLAIN, set_title, shortened

# More curves than this cannot be told apart, so a display keeps no more.
_MOST_CURVES = 10


class HeldOutCurves(TypedDict):
    """Some runs with their predictions, the worst first. A plain dict suits a display's pickle."""

    rows: Ints
    observed: Floats
    predicted: Floats
    points: Floats
    axis_name: str


def worst_curves(
    observed: Floats, predicted: Floats, points: Floats | None, axis_name: str
) -> HeldOutCurves:
    known = np.flatnonzero(np.isfinite(observed + predicted).all(axis=1))
    errors = norms((observed - predicted)[known], 1)
    rows = known[np.argsort(-errors, kind="stable")[:_MOST_CURVES]]
    if points is None:
        points = np.arange(observed.shape[1], dtype=float)
        axis_name = "column"
    return HeldOutCurves(
        rows=rows,
        observed=observed[rows],
        predicted=predicted[rows],
        points=points,
        axis_name=axis_name,
    )


def plot_worst_curves(ax: Any, curves: HeldOutCurves, labels: Sequence[Any], count: int) -> None:
    for number, row in enumerate(curves["rows"][:count].tolist()):
        style = {"color": f"C{number}", "lw": 1.2}
        label = f"row {shortened(str(labels[row]), 16)}"
        ax.plot(curves["points"], curves["observed"][number], label=label, **style)
        ax.plot(curves["points"], curves["predicted"][number], ls="--", **style)
    set_title(ax, "The worst runs, with held-out predictions dashed")
    ax.set_xlabel(shortened(curves["axis_name"]), **PLAIN)
    ax.set_ylabel("y")
    if count:
        for text in ax.legend(frameon=False, fontsize="small").get_texts():
            text.set(**PLAIN)
