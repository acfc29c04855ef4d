"""The runs and the settings of a fit, once they are checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._expansion.bounds import Bounds
from .._frames.inputs import Inputs
from .._marginals.marginal import Marginal
from .._notes import Note
from .._runs.output import Output
from .._runs.prepare import prepare_outputs
from .._runs.rows import DistinctRows
from .._search.base import Method, Search
from .._types import Floats

# Fewer runs off the output's bounds than this cannot choose the variables by themselves.
_LEAST_FREE_RUNS = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingData:
    inputs: Inputs
    y: Floats
    rows: DistinctRows
    gradients: Floats | None
    groups: Any
    correlation: Any
    output_names: tuple[str, ...]
    labels: tuple[int, ...]  # of the columns of X, if those are whole numbers
    notes: list[Note]
    bounds: Bounds
    means: Floats  # of each output, for each distinct row

    @property
    def Y(self) -> Floats:
        return self.y.reshape(len(self.y), -1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    method: Method
    search: Callable[[Sequence[Marginal]], Search]
    basis: str  # "fixed" if the user gave the terms, and else how their variables are found
    cv: Any
    tol: float
    gradient_weight: float | str
    random_state: Any


def prepare(settings: Settings, data: TrainingData, n_guides: int | None = None) -> list[Output]:
    """Make the folds and the variables. The first `n_guides` outputs choose the variables."""
    folds = data.rows.folds(settings.cv, data.y, data.groups, settings.random_state)
    is_free = ~data.bounds.sides(data.means).any(axis=1)
    guiding_runs = is_free | (is_free.sum() < _LEAST_FREE_RUNS)
    outputs = prepare_outputs(
        data.rows,
        folds,
        data.Y,
        data.gradients,
        data.inputs,
        data.correlation,
        basis=settings.basis,
        guide=(guiding_runs, slice(n_guides)),
    )
    return [replace(output, tol=settings.tol) for output in outputs]
