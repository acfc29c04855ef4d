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


def _balanced_scales(task: Task, fit: Fit) -> Floats:
    """Return the factor that makes each input's derivative rows miss by as much as the values."""
    assert task.slopes is not None
    weights, floor = task.slopes.weights, (100 * task.resolution) ** 2
    misses = (weights * np.square(_predicted_slopes(task, fit) - task.slopes.values)).sum(axis=1)
    each = np.sqrt((fit.error + floor) / (misses / np.maximum(weights.sum(axis=1), 1e-300) + floor))
    pooled = np.sqrt((fit.error + floor) / (misses.sum() / weights.sum() + floor))
    # A weak input's derivatives always miss by little, which is no reason to favour them.
    return np.clip(each, 1e-8, np.clip(pooled, 1, 1e3))


def fit_balanced(fit_task: Callable[[Task], Fit], task: Task) -> tuple[Fit, Floats]:
    """Fit, and refit with balanced derivative rows: generalised least squares, in effect.

    New scales are kept only if they lower the cross-validated error of the values.
    """
    assert task.slopes is not None
    slopes, best = task.slopes, fit_task(task)
    for _ in range(_MAX_REFITS):
        scales = _balanced_scales(task, best)
        if np.abs(np.log(scales / slopes.scales)).max() < np.log(_CLOSE_ENOUGH):
            break
        # Noise let in by the old scales inflated the error, so a fall is taken twice as far.
        scales *= np.clip(scales / slopes.scales, 0.1, 1)
        fit = fit_task(replace(task, slopes=replace(slopes, scales=scales)))
        if fit.error >= best.error:
            break
        slopes, best = replace(slopes, scales=scales), fit
    return best, slopes.scales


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
