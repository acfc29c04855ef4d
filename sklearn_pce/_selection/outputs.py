"""Fit every output on the shared design, and return to the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from .._indices.index_set import IndexSet
from .._marginals.marginal import Marginal
from .._types import Floats
from .gradients import contradictions, fit_balanced
from .methods import Method, Plan
from .scaling import OutputScale
from .search import Fit, Labels
from .task import Design, Slopes, Task

_CHUNKS_PER_JOB = 4
# Derivatives along an input with so few values would only pull the fit away from those values.
_LEAST_DEGREE_FOR_SLOPES = 4


@dataclass(frozen=True, eq=False)
class Output:
    """One output at the distinct rows, with its derivatives along z if there are any."""

    y: Floats
    scatter: float  # the mean squared difference between repeated runs
    slopes: Slopes | None


@dataclass(frozen=True, eq=False)
class FittedOutput:
    terms: IndexSet
    coef: Floats
    cv_error: float
    relative_cv_error: float
    unseen_error: float  # expected where no run lies; relative, like the one before
    history: list[Labels]
    n_iter: int
    basis_degree: int
    tolerances: Floats
    cv_errors: Floats
    posterior: Any
    gradient_weight: Floats | None = None
    contradictions: dict[int, float] | None = None


def standardised_slopes(
    marginals: Sequence[Marginal], dz_dx: Floats, gradients: Floats, weights: Floats
) -> Slopes | None:
    """Apply the chain rule to gradients of shape (n_samples, n_inputs)."""
    smooth = np.array([marginal.max_degree >= _LEAST_DEGREE_FOR_SLOPES for marginal in marginals])
    usable = smooth[:, None] & (dz_dx > 0) & np.isfinite(dz_dx) & (weights.T > 0)
    if not usable.any():
        return None
    weights = weights.T * usable
    for j in np.flatnonzero(usable.any(axis=1)).tolist():
        if marginals[j]._chosen:
            # Where such a variable is flat, dy/dz is huge, and would outweigh all other rows.
            relative = dz_dx[j, usable[j]] / np.median(dz_dx[j, usable[j]])
            weights[j, usable[j]] *= np.square(np.minimum(relative, 1))
    return Slopes(gradients.T / np.where(usable, dz_dx, np.inf), weights, np.ones(len(usable)))


def fit_outputs(
    method: Method, plan: Plan, design: Design, outputs: list[Output], gradient_weight: Any
) -> list[FittedOutput]:
    n_jobs = effective_n_jobs(plan.n_jobs or 1)
    if len(outputs) == 1 or n_jobs == 1:
        return _fit_chunk(method, plan, design, outputs, gradient_weight)
    # Outputs travel in chunks, so that a worker builds the shared first basis once for many.
    size = -(-len(outputs) // (_CHUNKS_PER_JOB * n_jobs))
    chunks = Parallel(n_jobs=plan.n_jobs)(
        delayed(_fit_chunk)(
            method, replace(plan, n_jobs=1), design, outputs[start : start + size], gradient_weight
        )
        for start in range(0, len(outputs), size)
    )
    return [fitted for chunk in chunks for fitted in chunk]


def _fit_chunk(
    method: Method, plan: Plan, design: Design, outputs: list[Output], gradient_weight: Any
) -> list[FittedOutput]:
    return [_fit_output(method, plan, design, output, gradient_weight) for output in outputs]


def _fit_output(
    method: Method, plan: Plan, design: Design, output: Output, gradient_weight: Any
) -> FittedOutput:
    scale = OutputScale.of(output.y, design.weights)
    task = Task(design, scale.standardise(output.y), None, scale.resolution)
    if output.slopes is None or not scale.spread:
        fitted = _in_user_units(method.fit(plan, task), scale, output.scatter)
        return replace(fitted, gradient_weight=np.full(len(design.caps), np.nan))
    weight = np.full(len(design.caps), 1.0 if gradient_weight == "auto" else gradient_weight, float)
    slopes = Slopes(output.slopes.values / scale.spread, output.slopes.weights, weight)
    task = replace(task, slopes=slopes)
    if gradient_weight == "auto":
        fit, weight = fit_balanced(partial(method.fit, plan), task)
    else:
        fit = method.fit(plan, task)
    fitted = _in_user_units(fit, scale, output.scatter)
    return replace(fitted, gradient_weight=weight, contradictions=contradictions(task))


def _in_user_units(fit: Fit, scale: OutputScale, scatter: float) -> FittedOutput:
    def squared(error: Any) -> Any:
        return error * scale.spread * scale.spread + scatter

    terms, coef = fit.support()
    coef = coef * scale.spread
    coef[0] += scale.centre
    history = [
        row
        | {"cv_error": squared(row["cv_error"])}
        | {key: row[key] * scale.spread for key in ("tolerance", "noise") if key in row}
        for row in fit.history
    ]
    tolerances, errors = fit.solution.curve or (np.empty(0), np.empty(0))
    within = (np.sqrt(scatter) / scale.spread) ** 2 if scale.spread else float(scatter > 0)
    relative = np.sqrt((fit.error + within) / (1 + within) if scale.spread else within)
    return FittedOutput(
        terms,
        coef,
        float(squared(fit.error)),
        float(relative),
        float(np.sqrt(fit.solution.unseen_error / (1 + within))),
        history,
        fit.n_iter,
        int(fit.terms.total_degrees.max()),
        tolerances * scale.spread,
        squared(errors),
        fit.posterior and fit.posterior.rescaled(scale.spread, scatter),
    )
