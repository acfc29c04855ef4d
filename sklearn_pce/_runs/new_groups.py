"""The error of a fit on new groups of runs, which its folds do not show."""

from dataclasses import dataclass

import numpy as np

from .._indices.index_set import IndexSet
from .._linalg.system import NEARLY_EXACT
from .._marginals.marginal import parts
from .._types import Floats
from .groups import Groups, open_groups
from .output import Output
from .runs import Runs

# The effect of an input is checked up to this share of its range beyond its outermost levels.
_MARGIN = 0.25
# The number of evenly spaced points at which that effect is checked.
_N_AROUND = 100


@dataclass(frozen=True, eq=False)
class NewGroups:
    """How a fit fares on groups of runs that it has not seen. The units are those of `Output`."""

    groups: Groups
    residuals: Floats  # for each run
    error: float  # their mean square
    # Whether the folds claim an exact fit, or the groups are too few to test even a linear one.
    needs_warning: bool
    # Whether the distribution of the inputs allows groups other than those of the runs.
    are_expected: bool


def error_on_new_groups(
    output: Output, terms: IndexSet, coef: Floats, cv_error: float
) -> NewGroups | None:
    """Hold out whole groups, and return the grouping with the largest error, if any needs it.

    Folds of single runs hide this error, since they validate each run on the rest of its group.
    """
    runs = output.runs
    if output.slopes:
        return None
    worst = None
    for groups in open_groups(runs, terms):
        if not _need_holding_out(groups, output, terms, coef, cv_error):
            continue
        residuals = groups.held_out_residuals(runs, output.y, terms, coef)
        error = float(np.average(np.square(residuals), weights=runs.weights))
        # Effects that cancel can be far larger than y, but a fit that levels off is not. So the
        # error is capped at the variance of y.
        residuals = residuals / max(error, 1) ** 0.5
        error = min(error, 1)
        if worst is None or error > worst.error:
            needs_warning = cv_error <= NEARLY_EXACT or len(groups) <= len(groups.inputs) + 1
            worst = NewGroups(groups, residuals, error, needs_warning, _are_expected(groups, runs))
    return worst


def _are_expected(groups: Groups, runs: Runs) -> bool:
    """Tell whether new groups can occur. A single discrete input has none between its levels."""
    if len(groups.inputs) > 1:
        return True
    return not parts(runs.marginals[groups.inputs[0]]).distribution.discrete


def _need_holding_out(
    groups: Groups, output: Output, terms: IndexSet, coef: Floats, cv_error: float
) -> bool:
    """Tell whether folds of single runs may hide the error on these groups.

    Repeated levels of one input are usual in observational data or a grid, and mostly harmless.
    """
    runs = output.runs
    is_single = len(groups.inputs) == 1
    if not is_single and 2 * len(groups) <= output.n_samples:
        return True
    if not groups.are_interpolated_by(runs, terms):
        return False
    if not is_single:
        return True
    position = int(groups.inputs[0])
    if _are_expected(groups, runs) and cv_error <= NEARLY_EXACT:
        return True
    return _swing(runs, position, terms, coef * groups.is_within(terms)) > np.ptp(output.y)


def _swing(runs: Runs, position: int, terms: IndexSet, coef: Floats) -> float:
    """Return how far one input's effect leaves the range that it has at that input's levels."""
    levels = np.unique(runs.z[position])
    margin = _MARGIN * np.ptp(levels)
    around = np.linspace(levels[0] - margin, levels[-1] + margin, _N_AROUND)
    z = np.zeros((len(runs.z), len(levels) + _N_AROUND))
    z[position] = np.r_[levels, around]
    at_levels, elsewhere = np.split(runs.evaluate(terms, coef, z), [len(levels)])
    overshoots = elsewhere - elsewhere.clip(at_levels.min(), at_levels.max())
    return float(np.abs(overshoots).max())
