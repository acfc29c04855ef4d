"""Resolve the `solver` argument, in this one place."""

from typing import Any

from .._checks import check_choice, listing
from .._linalg.selection_rules import RULES
from .._search.base import Method
from .bayes import Bayes
from .blend.method import Blend
from .greedy import Greedy, GreedyRegressor
from .lstsq import LeastSquares
from .scikit_learn import ScikitLearnSolver

# The method for each name that `solver` accepts.
_BUILT_IN: dict[str, Method] = {
    "omp": Greedy("omp"),
    "stepwise": Greedy("stepwise"),
    "bayes": Bayes(),
    "blend": Blend(),
    "lstsq": LeastSquares(),
}


def method_for(solver: Any) -> Method:
    """Return the method for a solver's name, or for a scikit-learn regressor."""
    if isinstance(solver, str) and solver in _BUILT_IN:
        return _BUILT_IN[solver]
    if isinstance(solver, GreedyRegressor):
        check_choice(solver.selection, "selection", list(RULES))
        return Greedy(solver.selection, solver.max_steps)
    if hasattr(solver, "fit") and hasattr(solver, "get_params") and not isinstance(solver, type):
        return ScikitLearnSolver(solver)
    wanted = f"one of {listing([*_BUILT_IN])} or an instance of a scikit-learn linear regressor"
    raise ValueError(f"solver must be {wanted}, got {solver!r}.")
