"""What the `solver` argument can mean."""

from dataclasses import dataclass
from typing import Any

from .._indices.index_set import IndexSet
from .._solvers.foreign import follows_path, solve_with
from .._solvers.greedy import solve_greedily
from .._solvers.system import Solution
from .adaptive import AdaptivePlan
from .fixed import FixedPlan
from .search import Fit
from .task import Task

Plan = AdaptivePlan | FixedPlan


class Method:
    """A way to fit one output. By default, the plan's own search with `solve` at each basis."""

    validates_itself = True

    def fit(self, plan: Plan, task: Task) -> Fit:
        return plan.search(self, task)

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
