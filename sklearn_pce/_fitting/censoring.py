"""Fit an output whose runs sit on a bound: there the polynomial need only be beyond it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import erfcx

from .._expansion.bounds import Bounds
from .._linalg.scaling import OutputScale
from .._runs.output import Output
from .._types import Bools, Floats
from .fitted import FittedOutput

_LEAST_FREE = 5
_CLEAR = 2.0  # standard deviations beyond its bound, from where a run has nothing left to teach


def fit_censored(
    fit: Callable[[Output], FittedOutput], output: Output, bounds: Bounds
) -> FittedOutput:
    """Try the free runs alone, all runs as they are, and the free ones with those that matter.

    Each trial is judged by its clipped, held-out predictions of all runs.
    """
    y = output.scale.centre + output.scale.spread * output.y
    if not (bounds and output.scale.spread) or not (sides := bounds.sides(y)).any():
        return fit(output)

    def trial(used: Bools, targets: Floats) -> FittedOutput:
        fitted = fit(_part(output, used, targets, sides == 0))
        line = fitted.as_baseline and _judged(
            fitted.as_baseline, output.in_plain_variables(), used, bounds
        )
        return replace(_judged(fitted, output, used, bounds), as_baseline=line)

    def is_done(one: FittedOutput) -> bool:
        return output.is_good_enough(one.relative_cv_error**2)

    used = sides == 0
    trials = [trial(used, y)] if used.sum() >= _LEAST_FREE else []
    if not (trials and is_done(trials[0])):
        trials.append(trial(np.ones_like(used), y))
    best = min(trials, key=lambda one: one.cv_error)
    if is_done(best):
        return best
    # Guessed values carry the fit back into its own folds. A second round would hide its error.
    guesses = np.where(np.isnan(best.held_out), y, best.held_out)
    deviation = np.sqrt(best.cv_error * len(y) / max(used.sum(), _LEAST_FREE))
    beyond = sides * (guesses - y) / deviation
    # The mean of a normal about each guess, given that it lies beyond the bound.
    expected = beyond + np.sqrt(2 / np.pi) / erfcx(-beyond.clip(max=20) / np.sqrt(2))
    last = trial(used | (beyond < _CLEAR), y + sides * deviation * expected)
    return min(best, last, key=lambda one: one.cv_error)


def _part(output: Output, used: Bools, targets: Floats, is_free: Bools) -> Output:
    samples = np.flatnonzero(used)
    part = output.within(samples, output.runs.folds.within(samples))
    scale = OutputScale.of(targets[used], part.runs.weights)
    slopes = None
    if part.slopes and scale.spread and (known := part.slopes.weights * is_free[used]).any():
        slopes = replace(part.slopes.times(output.scale.spread / scale.spread), weights=known)
    return replace(part, y=scale.standardise(targets[used]), scale=scale, slopes=slopes)


def _judged(fitted: FittedOutput, output: Output, used: Bools, bounds: Bounds) -> FittedOutput:
    """Restate what a fit to some runs says of its error for the clipped function and all runs."""
    y = output.scale.centre + output.scale.spread * output.y
    held_out = output.runs.evaluate(fitted.terms, fitted.coef, output.runs.z)
    expected = np.full(len(y), np.nan)
    held_out[used] = fitted.held_out
    expected[used] = fitted.held_out_deviations
    expected[bounds.sides(y) != 0] = np.nan
    tested = np.isfinite(held_out)
    squares = np.square(y - bounds.clip(held_out))[tested]
    error = float(np.average(squares, weights=output.runs.weights[tested])) + output.scatter
    deviation = float(np.hypot(output.scale.spread, output.scatter**0.5))
    has_no_residuals = error - output.scatter <= output.exact_error * output.scale.spread**2
    return replace(
        fitted,
        is_exact=fitted.is_exact and has_no_residuals,
        cv_error=error,
        relative_cv_error=error**0.5 / deviation,
        integrated_variance=0.0,  # it would count the polynomial where that is clipped
        deviation=deviation,
        held_out=held_out,
        held_out_deviations=expected,
        extent=(float(y.min()), float(y.max()), fitted.extent[2]),
    )
