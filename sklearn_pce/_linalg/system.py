"""What solvers are given, and what they return."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._types import Bools, Floats, Ints
from .integrated_variance import VarianceIntegral, loss

ROUND_OFF = 2e-15  # about ten units in the last place, which a solve leaves behind
NEGLIGIBLE = 0.05  # of a miss
# Errors that differ by less than this share are equal, and the simpler fit wins.
TIE = 1e-7
INDEPENDENT = 1e-10  # with less of its norm left, a column is round-off
NEARLY_EXACT = 1e-20  # a mean squared error of ten digits, more than any simulator has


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
    # Root-mean-square residuals below this are round-off in y.
    resolution: float = ROUND_OFF
    # Whether column 0 is the constant, which is always kept.
    has_constant: bool = True
    # None if the columns are not the terms of an expansion.
    variance_integral: VarianceIntegral | None = None
    # A greedy path may end once its cross-validated error is this small.
    good_enough: float = 0.0
    first_picks: list[int] = field(default_factory=list)  # with which such a path must start
    allows_batches: bool = False  # whether a long path may take several columns a step
    rival: "Solution | None" = None  # and the best fit so far, which it has to beat
    # Tells from coefficients and their cross-validated error whether they are the truth itself.
    is_exact: Callable[[Floats, float], bool] | None = None

    def with_targets(self, y: Floats) -> "System":
        system = copy(self)  # keeps the cached Gram matrix
        object.__setattr__(system, "y", y)
        return system

    @cached_property
    def gram(self) -> Floats:
        return self.columns @ self.columns.T

    @cached_property
    def squared_norms(self) -> Floats:
        return np.vecdot(self.columns, self.columns)

    @cached_property
    def test_weight(self) -> float:
        """The divisor that turns all folds' squared held-out residuals into a mean."""
        return float((self.test @ self.weights).sum())

    def by_row(self, held_out: Floats) -> Floats:
        """Turn weighted residuals, listed fold after fold, into one without weight for each row."""
        means = mean_by_row(np.nonzero(self.test)[1], held_out, len(self.y))
        return means / np.sqrt(self.weights)


def mean_by_row(rows: Ints, values: Floats, n_rows: int) -> Floats:
    """A row that several folds test gets their mean, and one that none tests gets NaN."""
    counts = np.bincount(rows, minlength=n_rows)
    return np.bincount(rows, values, n_rows) / np.where(counts, counts, np.nan)


def pruned(coef: Floats, weighted_residuals: Floats) -> Floats:
    """Drop terms while together they are negligible beside the median held-out miss."""
    sizes = np.sort(np.square(coef[1:]))
    typical = len(weighted_residuals) * np.median(np.square(weighted_residuals))
    least = np.r_[sizes, np.inf][np.searchsorted(np.cumsum(sizes), NEGLIGIBLE**2 * typical)]
    return np.r_[coef[0], coef[1:] * (np.square(coef[1:]) >= least)]


@dataclass(frozen=True, eq=False)
class Solution:
    coef: Floats  # (n_columns,), zero for the columns left out
    cv_error: float
    # Further columns for the table of results.
    details: dict[str, float] = field(default_factory=dict)
    # Tolerances and their cross-validated errors, from solvers that follow a path.
    curve: tuple[Floats, Floats] | None = None
    integrated_variance: float = 0.0
    # For plain least squares: the columns that count as terms whatever their coefficients.
    determined: Bools | None = None
    # Each row's y less its held-out prediction; None if the solver does not validate itself.
    residuals: Floats | None = None

    @property
    def n_undetermined(self) -> int:
        return 0 if self.determined is None else int(np.count_nonzero(~self.determined))

    @cached_property
    def loss(self) -> float:
        return float(loss(self.cv_error, self.integrated_variance))

    def as_exact(self) -> "Solution":
        """An exact fit has no error, even if some fold lacked the runs to find it."""
        residuals = None if self.residuals is None else np.zeros_like(self.residuals)
        return replace(self, cv_error=0.0, integrated_variance=0.0, residuals=residuals)
