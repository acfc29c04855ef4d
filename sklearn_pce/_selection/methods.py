"""What the `solver` argument can mean."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._indices.index_set import IndexSet
from .._solvers.foreign import follows_path, solve_with
from .._solvers.gaussian import unseen_error_of
from .._solvers.greedy import solve_greedily
from .._solvers.system import Solution
from .._threads import threads_for
from .adaptive import AdaptivePlan
from .fixed import FixedPlan
from .search import Fit
from .task import Task

Plan = AdaptivePlan | FixedPlan
# The terms after an input's highest one are taken to have these shares of its square.
_NEXT_SHARES = (0.5, 0.25)


class Method:
    """A way to fit one output. By default, the plan's own search with `solve` at each basis."""

    validates_itself = True

    def fit(self, plan: Plan, task: Task) -> Fit:
        return _with_omitted_terms(task, plan.search(self, task))

    def solve(self, task: Task, terms: IndexSet) -> Solution:
        raise NotImplementedError


@dataclass
class Greedy(Method):
    selection: str
    max_steps: int | None = None

    def solve(self, task: Task, terms: IndexSet) -> Solution:
        return solve_greedily(
            task.system(terms), self.selection, self.max_steps and self.max_steps + 1
        )


class Foreign(Method):
    """Any scikit-learn linear regressor."""

    def __init__(self, regressor: Any) -> None:
        self.regressor = regressor
        self.validates_itself = follows_path(regressor)

    def solve(self, task: Task, terms: IndexSet) -> Solution:
        return solve_with(self.regressor, task.system(terms))


def _with_omitted_terms(task: Task, fit: Fit) -> Fit:
    """Count in the error where no run lies what a sparse fit left out: the next degrees."""
    terms, coef = fit.support()
    rows, inputs, degrees = terms.entries()
    order = np.lexsort([-np.abs(coef[rows]), -degrees, inputs])
    highest = order[np.unique(inputs[order], return_index=True)[1]]
    variances = [np.square(coef)]
    for step, share in enumerate(_NEXT_SHARES, 1):
        room = degrees[highest] + step <= task.design.caps[inputs[highest]]
        last = highest[room & (degrees[highest] > 1)]
        raised = terms.factors[rows[last]] + step * (
            (terms.inputs[rows[last]] == inputs[last, None]) & (terms.factors[rows[last]] > 0)
        )
        terms = terms.followed_by(IndexSet(raised, terms.n_inputs))
        variances.append(share * np.square(coef[rows[last]]))
    if len(terms) == len(coef) or fit.error <= task.exact_error:
        return fit
    with threads_for(len(terms) * task.n_rows):
        padded = np.r_[coef, np.zeros(len(terms) - len(coef))]
        unseen = unseen_error_of(task.system(terms), padded, np.concatenate(variances))
    solution = replace(fit.solution, unseen_error=max(unseen, fit.solution.unseen_error))
    return replace(fit, solution=solution)
