"""What the held-out predictions of a fit tell: its residuals, and the runs for its error model."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._errors.held_out import HeldOut
from .._expansion.data import Contents
from .._runs.runs import Runs
from .._types import Floats
from .fitted import FittedOutput
from .training_data import TrainingData


def held_out_runs(
    data: TrainingData, fitted: list[FittedOutput], runs: Runs, contents: Contents
) -> HeldOut:
    """Return the observed and held-out values that an expansion keeps for its error model."""
    predicted = _held_out_predictions(fitted)
    # A run on a bound agrees with any prediction beyond that bound.
    agrees = data.bounds.sides(data.means) * (predicted - data.means) > 0
    observed = np.where(agrees, predicted, data.means)
    scatter = data.rows.scatter(data.Y) ** 0.5
    is_sample = runs.are_a_sample(contents.inputs_in_use)
    held_out = HeldOut.of(data.rows.X, data.rows.weights, observed, predicted, scatter, is_sample)
    return replace(held_out, optimism=np.array([output.optimism for output in fitted]))


def cv_residuals(data: TrainingData, fitted: list[FittedOutput], contents: Contents) -> Floats:
    """Return each run's output minus its held-out prediction, shaped like y."""
    predicted = data.rows.to_all(_held_out_predictions(fitted))
    # A run of zero weight was in no fit, so the final prediction of it is held out already.
    left_out = data.rows.weightless
    if len(left_out):
        with suppress(ValueError):  # such a run may be impossible under the marginals
            predicted[left_out] = contents.polynomials_at(data.inputs.X[left_out])
    return (data.Y - contents.clipped_outputs(predicted)).reshape(data.y.shape)


def _held_out_predictions(fitted: list[FittedOutput]) -> Floats:
    return np.column_stack([output.held_out for output in fitted])
