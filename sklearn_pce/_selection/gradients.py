"""Weigh derivative rows against values, and notice when the two disagree."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._basis.basis import Basis
from .._indices.truncation import Truncation, degree_nearest
from .._solvers.greedy import solve_greedily
from .._threads import threads_for
from .._types import Floats
from .search import Fit
from .task import Task

_MAX_REFITS = 3
# A weight within this factor of the balanced one is not worth another fit.
_CLOSE_ENOUGH = 2.5
_PLAIN_CONTRADICTION = 1.6


def _predicted_slopes(task: Task, fit: Fit) -> Floats:
    terms, coef = fit.support()
    basis, slopes = Basis(task.design.marginals, terms), np.zeros_like(task.design.z)
    for position, rows, derivatives in basis.derivatives(task.design.z[basis.inputs]):
        slopes[position] = coef[rows] @ derivatives
    return slopes


def fit_balanced(fit_task: Callable[[Task], Fit], task: Task) -> tuple[Fit, float]:
    """Fit, and refit with the derivative rows scaled to miss by as much as the values do.

    That is generalised least squares with both noise levels estimated. A new scale is kept only
    if it lowers the cross-validated error of the values.
    """
    assert task.slopes is not None
    slopes, best = task.slopes, fit_task(task)
    for _ in range(_MAX_REFITS):
        misses = np.square(_predicted_slopes(task, best) - slopes.values)
        floor = (100 * task.resolution) ** 2
        balanced = np.sqrt(
            (best.error + floor) / (np.average(misses, weights=slopes.weights) + floor)
        )
        if 1 / _CLOSE_ENOUGH < balanced / slopes.scale < _CLOSE_ENOUGH:
            break
        rescaled = replace(slopes, scale=float(np.clip(balanced, 1e-8, 1e3)))
        fit = fit_task(replace(task, slopes=rescaled))
        if fit.error >= best.error:
            break
        slopes, best = rescaled, fit
    return best, slopes.scale


def contradictions(task: Task) -> dict[int, float]:
    """Return the inputs whose derivatives are plainly off, with their ratio to the values' slopes.

    The yardstick is a quick fit to the values alone, used only where it is clearly reliable.
    """
    assert task.slopes is not None
    values_only, caps = replace(task, slopes=None), task.design.caps
    fits = []
    for degree in {1, degree_nearest(caps, 3 * task.n_samples, 1000)}:
        terms = Truncation(caps, degree).build(len(caps) + 1000)
        with threads_for(len(terms) * task.n_samples):
            fits.append(Fit(terms, solve_greedily(values_only.system(terms), "omp")))
    fit = min(fits, key=lambda fit: fit.error)
    if fit.error > 0.3 or task.n_samples < 8:
        return {}
    implied, weights = _predicted_slopes(task, fit), task.slopes.weights
    power = (weights * implied**2).sum(axis=1)
    agreement = (weights * implied * task.slopes.values).sum(axis=1)
    seen = (power > 0) & (np.count_nonzero(weights, axis=1) >= task.n_samples / 2)
    clear = seen & (power > (9 * fit.error + 1e-12) * weights.sum(axis=1))
    ratios = {int(j): agreement[j] / power[j] for j in np.flatnonzero(clear)}
    if not ratios and seen.any():  # no input is clear by itself, but together they may be
        pooled = agreement[seen].sum() / power[seen].sum()
        if not 1 / 2.5 < pooled < 2.5:
            ratios = {int(np.argmax(power * seen)): pooled}
    return {
        j: r for j, r in ratios.items() if not 1 / _PLAIN_CONTRADICTION < r < _PLAIN_CONTRADICTION
    }
