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

# The effect of one input is looked at between its levels, and this share of their range beyond.
_MARGIN = 0.25
_N_AROUND = 100


@dataclass(frozen=True, eq=False)
class NewGroups:
    """How a fit fares on groups of runs that it has not seen. The units are those of `Output`."""

    groups: Groups
    residuals: Floats  # for each run
    error: float  # their mean square
    # Whether its folds claim an exact fit, or not even a line is determined by so few groups.
    is_grave: bool
    are_expected: bool  # under the inputs' distribution


def error_on_new_groups(
    output: Output, terms: IndexSet, coef: Floats, cv_error: float
) -> NewGroups | None:
    """Hold out whole groups, where folds of single runs validate each run on its own twins."""
    runs = output.runs
    if output.slopes:
        return None
    worst = None
    for groups in open_groups(runs, terms):
        if _need_holding_out(groups, output, terms, coef, cv_error):
            residuals = groups.held_out_residuals(runs, output.y, terms, coef)
            error = float(np.average(np.square(residuals), weights=runs.weights))
            # Effects that cancel can be far larger than y, but a fit that levels off is not.
            residuals = residuals / max(error, 1) ** 0.5
            error = min(error, 1)
            if worst is None or error > worst.error:
                is_grave = cv_error <= NEARLY_EXACT or len(groups) <= len(groups.inputs) + 1
                worst = NewGroups(groups, residuals, error, is_grave, _are_expected(groups, runs))
    return worst


def _are_expected(groups: Groups, runs: Runs) -> bool:
    """The distribution of a single discrete input has no values between its levels."""
    return (
        len(groups.inputs) > 1 or not parts(runs.marginals[groups.inputs[0]]).distribution.discrete
    )


def _need_holding_out(
    groups: Groups, output: Output, terms: IndexSet, coef: Floats, cv_error: float
) -> bool:
    """The levels of one input are the usual case of a table or a grid, and mostly harmless."""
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
    """Return how far the effect of one input passes its values at the levels, around those."""
    levels = np.unique(runs.z[position])
    margin = _MARGIN * np.ptp(levels)
    around = np.linspace(levels[0] - margin, levels[-1] + margin, _N_AROUND)
    z = np.zeros((len(runs.z), len(levels) + _N_AROUND))
    z[position] = np.r_[levels, around]
    at_levels, elsewhere = np.split(runs.evaluate(terms, coef, z), [len(levels)])
    return float(np.abs(elsewhere - elsewhere.clip(at_levels.min(), at_levels.max())).max())
