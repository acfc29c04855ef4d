"""What the held-out predictions of a fit tell: residuals, ranges and the profile of the noise."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._expansion.data import Contents
from .._expansion.held_out import HeldOut
from .._expansion.noise import NoiseProfile
from .._expansion.posterior import Posterior
from .._runs.runs import Runs
from .._types import Floats
from .fitted import FittedOutput
from .training_data import TrainingData


def held_out_runs(
    data: TrainingData, fitted: list[FittedOutput], runs: Runs, contents: Contents
) -> HeldOut | None:
    """Return the observed and held-out values that an expansion keeps for its ranges."""
    predicted = _held_out_predictions(fitted)
    # A run on a bound agrees with any prediction beyond that bound.
    agrees = data.bounds.sides(data.means) * (predicted - data.means) > 0
    observed = np.where(agrees, predicted, data.means)
    return HeldOut.of(observed, predicted, runs.are_a_sample(contents.inputs_in_use))


def cv_residuals(data: TrainingData, fitted: list[FittedOutput], contents: Contents) -> Floats:
    """Return each run's output minus its held-out prediction, shaped like y."""
    predicted = data.rows.to_all(_held_out_predictions(fitted))
    # A run of zero weight was in no fit, so the final prediction of it is held out already.
    left_out = data.rows.weightless
    if len(left_out):
        with suppress(ValueError):  # such a run may be impossible under the marginals
            predicted[left_out] = contents.polynomials_at(data.inputs.X[left_out])
    return (data.Y - contents.clipped_outputs(predicted)).reshape(data.y.shape)


def posteriors(
    data: TrainingData, fitted: list[FittedOutput], contents: Contents
) -> list[Posterior | None]:
    """Return each output's posterior, with the trends in the size of its held-out residuals."""
    with_profiles = []
    is_categorical = np.array([bool(marginal.levels) for marginal in contents.marginals])
    for output, y in zip(fitted, data.Y.T, strict=True):
        posterior = output.posterior
        if posterior and not output.is_exact:
            predicted = data.rows.to_all(output.held_out)
            deviations = data.rows.to_all(output.held_out_deviations)
            standardised = (y - predicted) / deviations
            profile = NoiseProfile.of(data.inputs.X, is_categorical, predicted, standardised)
            posterior = replace(posterior, profile=profile)
        with_profiles.append(posterior)
    return with_profiles


def _held_out_predictions(fitted: list[FittedOutput]) -> Floats:
    return np.column_stack([output.held_out for output in fitted])
