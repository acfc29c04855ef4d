"""A greedy path in each candidate basis."""

from dataclasses import dataclass, replace

import numpy as np

from .._indices.index_set import IndexSet
from .._linalg.greedy import TALL_ROWS, solve_greedily
from .._linalg.system import Solution
from .._runs.output import Output
from .._search.base import Fit, GrowingSearch, Method

# terms for each row: in a fit, and in the bases that may follow it
_DENSE = 0.5
_ROOM = 0.8


class GreedyRegressor:
    """Marks an estimator that `Greedy` can stand in for, on the search's own folds."""

    selection: str
    max_steps: int | None


@dataclass
class Greedy(Method):
    selection: str
    max_steps: int | None = None
    stop_early: bool = False
    takes_shortcuts: bool = False  # batches of steps, and bases within the rows

    def adapt(self, search: GrowingSearch, output: Output) -> Fit:
        # Later rounds get another chance, so no path need wait out a long plateau.
        # OMP takes its columns to be nearly orthogonal, which dependent inputs are not.
        is_tangled = output.runs.is_dependent and search.close_gaps
        selection = "stepwise" if is_tangled else self.selection
        is_plain_omp = selection == "omp" and not self.max_steps
        takes_shortcuts = search.close_gaps and is_plain_omp and output.n_rows >= TALL_ROWS
        method = replace(
            self, selection=selection, stop_early=True, takes_shortcuts=takes_shortcuts
        )
        return search.select_basis(method, output)

    def room(self, output: Output, leader: Solution) -> float:
        """OMP cannot tell which terms matter once that takes half the rows; their parents can."""
        is_dense = self.takes_shortcuts and np.count_nonzero(leader.coef) > _DENSE * output.n_rows
        return _ROOM * output.n_rows if is_dense else np.inf

    def solve_after(
        self, output: Output, terms: IndexSet, earlier: Fit | None, rival: Solution | None
    ) -> Solution:
        """OMP starts from the terms that each outweigh the whole error, as every fold would."""
        system = output.system(terms)
        size = self.max_steps and self.max_steps + 1
        if self.takes_shortcuts:
            system = replace(system, allows_batches=True)
        if earlier and self.selection == "omp" and not size:
            known, coef = earlier.support()
            sure = np.argsort(-np.abs(coef), kind="stable")[: np.sum(coef**2 > earlier.error)]
            columns = terms.find(known.keys[sure])
            system = replace(system, first_picks=columns[columns > 0].tolist(), rival=rival)
        return solve_greedily(system, self.selection, size, self.stop_early)

    def solve(self, output: Output, terms: IndexSet) -> Solution:
        return self.solve_after(output, terms, None, None)
