"""Fall back to the mean where a fit may owe its validation to luck."""

from dataclasses import replace

import numpy as np

from .._linalg.system import Solution
from .._runs.output import Output

# No luck with outliers has been seen to halve the error.
_BEYOND_LUCK = 0.5


def as_constant(output: Output, solution: Solution) -> Solution:
    """Give up a solution's terms for the mean."""
    coef = np.zeros(len(solution.coef))
    coef[0] = np.average(output.y, weights=output.runs.weights)
    return replace(solution, coef=coef, cv_error=output.error_of_the_mean, unseen_error=0.0)


def beats(output: Output, error: float, other: float, n_chances: float) -> bool:
    """Tell whether an error is below another by more than the luckiest of so many chances gives."""
    return error < other * np.exp(-2 * np.log(n_chances) / output.n_rows)


def shows_skill(output: Output, error: float, n_terms: int) -> bool:
    """Without this test, later rounds would grow from a chance fit, and then validate it on the
    very rows that suggested it.
    """
    return beats(output, error, output.error_of_the_mean, n_terms)


def outlasts_outliers(output: Output, error: float, n_terms: int) -> bool:
    """The same test on the rows that count, as a few extreme outputs can carry all the variance.

    A sparse solver then explains those few by chance, and validates each on the others.
    """
    # The squares of a normal output have a variance of two.
    n_effective = 2 * output.n_rows / max(2, np.square(output.y).var())
    share = max(np.exp(-2 * np.log(n_terms) / n_effective), _BEYOND_LUCK)
    return error < output.error_of_the_mean * share
