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
    """A run on a bound agrees with any prediction beyond it."""
    predicted = np.column_stack([one.held_out for one in fitted])
    agrees = data.bounds.sides(data.means) * (predicted - data.means) > 0
    observed = np.where(agrees, predicted, data.means)
    return HeldOut.of(observed, predicted, runs.are_a_sample(contents.inputs_in_use))


def cv_residuals(data: TrainingData, fitted: list[FittedOutput], contents: Contents) -> Floats:
    """A run of zero weight was in no fit, so its own prediction is held out already."""
    predicted = data.rows.to_all(np.column_stack([one.held_out for one in fitted]))
    if len(left_out := data.rows.weightless):
        with suppress(ValueError):  # such a run may be impossible under the marginals
            predicted[left_out] = contents.polynomials_at(data.inputs.X[left_out])
    return (data.Y - contents.clipped_outputs(predicted)).reshape(data.y.shape)


def posteriors(
    data: TrainingData, fitted: list[FittedOutput], contents: Contents
) -> list[Posterior | None]:
    found = []
    is_categorical = np.array([bool(m.levels) for m in contents.marginals])
    for one, y in zip(fitted, data.Y.T, strict=True):
        if (posterior := one.posterior) and not one.is_exact:
            predicted, expected = map(data.rows.to_all, (one.held_out, one.held_out_deviations))
            profile = NoiseProfile.of(
                data.inputs.X, is_categorical, predicted, (y - predicted) / expected
            )
            posterior = replace(posterior, profile=profile)
        found.append(posterior)
    return found
