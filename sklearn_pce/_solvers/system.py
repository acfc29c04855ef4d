"""What solvers are given, and what they return."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from .._types import Bools, Floats

ROUND_OFF = 2e-15


@dataclass(frozen=True, eq=False)
class System:
    """A weighted least-squares problem with its cross-validation folds.

    Rows are already multiplied by the roots of their weights, and `y` is of order one.
    """

    columns: Floats  # (n_columns, n_rows)
    y: Floats  # (n_rows,)
    train: Bools  # (n_folds, n_rows)
    test: Bools  # (n_folds, n_rows)
    weights: Floats  # (n_rows,)
    # Whether column 0 is the constant, which is always kept.
    has_constant: bool = True
    # Root-mean-square residuals below this are round-off in y.
    resolution: float = ROUND_OFF

    @cached_property
    def test_weight(self) -> float:
        """The divisor that turns all folds' squared held-out residuals into a mean."""
        return float((self.test @ self.weights).sum())


@dataclass(frozen=True, eq=False)
class Solution:
    coef: Floats  # (n_columns,), zero for the columns left out
    cv_error: float
    # Further columns for the table of results.
    details: dict[str, float] = field(default_factory=dict)
    # Tolerances and their cross-validated errors, from solvers that follow a path.
    curve: tuple[Floats, Floats] | None = None
    # The uncertainty of the coefficients, from solvers that have one.
    posterior: Any = None
