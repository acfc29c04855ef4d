"""Fall back to the mean where a fit may owe its validation to luck."""

from dataclasses import replace

import numpy as np

from .._linalg.system import Solution
from .._runs.output import Output

# A fit with under this share of the mean's error always passes. Luck with outliers has not been
# seen to halve the error.
_BEYOND_LUCK = 0.5


def as_constant(output: Output, solution: Solution) -> Solution:
    """Return the solution with the mean of y in place of its coefficients."""
    coef = np.zeros(len(solution.coef))
    coef[0] = np.average(output.y, weights=output.runs.weights)
    error = output.error_of_the_mean
    residuals = output.by_sample(output.residuals_of_the_mean)
    return replace(
        solution, coef=coef, cv_error=error, integrated_variance=0.0, residuals=residuals
    )


def beats(output: Output, error: float, other: float, n_chances: float) -> bool:
    """Tell whether `error` is below `other` by more than the luckiest of `n_chances` would be."""
    return error < other * np.exp(-2 * np.log(n_chances) / output.n_rows)


def shows_skill(output: Output, error: float, n_terms: int) -> bool:
    """Tell whether an error beats the mean by more than the luckiest of the terms would on noise.

    A few extreme outputs can carry all the variance, and then count as if there were fewer rows.
    Chance terms explain those few, and each is validated on the others.
    """
    # The squares of a normal output have a variance of two.
    tail_factor = max(1, np.square(output.y).var() / 2)
    n_chances = np.exp(min(np.log(n_terms) * tail_factor, 700))  # the cap prevents overflow
    mean_error = output.error_of_the_mean
    return error < _BEYOND_LUCK * mean_error or beats(output, error, mean_error, n_chances)
