"""The error of a fit on new groups of runs, which its folds do not show."""

from dataclasses import dataclass

import numpy as np

from .._indices.index_set import IndexSet
from .._types import Floats
from .groups import Groups, open_groups
from .output import Output


@dataclass(frozen=True, eq=False)
class NewGroups:
    """How a fit fares on groups of runs that it has not seen. The units are those of `Output`."""

    groups: Groups
    residuals: Floats  # for each run
    error: float  # their mean square


def error_on_new_groups(output: Output, terms: IndexSet, coef: Floats) -> NewGroups | None:
    """Hold out whole groups, where folds of single runs validate each run on its own twins.

    The levels of a single input are the usual case of a table or a grid. They count as groups only
    if the fit has enough terms to interpolate them.
    """
    runs = output.runs
    if output.slopes:
        return None
    worst = None
    for groups in open_groups(runs, terms):
        share_inputs = len(groups.inputs) > 1 and 2 * len(groups) <= output.n_samples
        if share_inputs or groups.are_interpolated_by(runs, terms):
            residuals = groups.held_out_residuals(runs, output.y, terms, coef)
            error = float(np.average(np.square(residuals), weights=runs.weights))
            if worst is None or error > worst.error:
                worst = NewGroups(groups, residuals, error)
    return worst
