"""The function that users call."""

from typing import Any

import numpy as np

from .._checks import MOST_NUMBERS, check_count
from .._estimators.surrogate import record_of
from .._expansion.data import Contents
from .._frames.names import is_series, warn_of_row_order
from .._linalg.sampler import SMCSampler
from .._linalg.scaling import root_mean_squares, standard_deviations
from .._random import generator
from .._threads import threads_for
from .._types import Floats
from .._warnings import warn
from . import diagnosis
from .likelihood import Likelihood
from .measurements import Measurements
from .prior import InputPrior
from .result import FEW, Calibration

# the first must far outnumber the second
_N_PARTICLES = 1000
_MOST_UNKNOWNS = 200


def calibrate(
    estimator: Any,
    observed: Any,
    noise: Any,
    *,
    conditions: Any = None,
    discrepancy: Any = 0.0,
    n_samples: int = 4000,
    random_state: Any = 0,
) -> Calibration:
    """Find the distribution of the inputs that explain some measurements.

    The prior is the inputs' distribution. The surrogate's own error counts, as its held-out runs show it.

    Parameters
    ----------
    estimator : a fitted regressor of this library, or an Expansion
    observed : array-like, dict, series or data frame
        Shaped like one run's outputs, with a first axis if there are several experiments. Names
        may pick some of the outputs, and NaN marks a gap.
    noise : float, array-like, dict or "infer"
        The standard deviation of the measurements: one for all, or in any form of `observed`.
        Without names of its own, it lists the outputs in the order that `observed` does. A
        symmetric matrix is a covariance, of one experiment's outputs or of all measurements.
        "infer" finds one size: the same for all columns of a field or for one output, and
        otherwise in proportion to each output's standard deviation.
    conditions : dict or data frame, default=None
        The inputs that are known, each with one value or with one for each experiment.
    discrepancy : as `noise`, default=0.0
        The simulator's own bias. Experiments at the same conditions share it. To infer both it
        and the noise, some experiments must be repeated.
    n_samples : int, default=4000
    random_state : int, Generator, RandomState or None, default=0

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_pce import AdaptivePCERegressor, calibrate
    >>> X = np.random.default_rng(0).uniform(0, 1, (30, 2))
    >>> pce = AdaptivePCERegressor(marginals=(0, 1)).fit(X, X[:, 0] * X[:, 1])
    >>> result = calibrate(pce, [0.12, 0.30], 0.001, conditions={"x1": [0.2, 0.5]})
    >>> result.input_names, result.best.round(3)
    (('x0',), array([0.6]))
    """
    record = record_of(estimator)
    contents = record.contents
    if not (is_series(observed) and contents.output_axis.are_used_by(observed)):
        others = {"conditions": conditions, "noise": noise, "discrepancy": discrepancy}
        warn_of_row_order(observed, "observed", **others)
    check_count(n_samples, "n_samples", MOST_NUMBERS // 100 // len(contents.names), least=2)
    measurements = Measurements.of(observed, conditions, contents, record.shape)
    rng = generator(random_state)
    prior = InputPrior(contents, measurements.conditions)
    if (count := len(prior.names)) > _MOST_UNKNOWNS:
        problem = f"There are {count} unknown inputs, and the limit is {_MOST_UNKNOWNS}."
        raise ValueError(f"{problem} Hold those without effect at any value, with conditions.")
    with threads_for(0):
        settings = measurements.settings[0]
        drawn = prior.inputs_at(prior.draw(64, np.random.default_rng(0)))
        contents.warn_of_far_rows(settings.rows(drawn[:1])[0])
        spreads = _spreads(contents, settings.rows(drawn), record.has_own_units)
        spreads = spreads[measurements.places[1]]
        likelihood = Likelihood(record, measurements, spreads, noise, discrepancy)
        sampler = SMCSampler(prior, lambda at: likelihood(prior.inputs_at(at)), _N_PARTICLES, rng)
        points, effective_size = sampler.sample(max(n_samples, FEW))
        worries = list(
            diagnosis.worries(prior, likelihood, points[: 4 * FEW], effective_size / len(points))
        )
    for worry in worries:
        warn(worry)
    return Calibration(
        contents,
        measurements,
        prior,
        likelihood,
        points[:n_samples],
        effective_size * n_samples / len(points),
        worries,
    )


def _spreads(contents: Contents, X: Floats, has_own_units: bool) -> Floats:
    """Return each output's standard deviation over some rows; for a field, one for all columns."""
    rows = X.reshape(-1, X.shape[2])
    values = contents.evaluate(rows[:: 1 + len(rows) // 200]).reshape(-1, contents.n_outputs)
    spreads = standard_deviations(values)
    pooled = float(root_mean_squares(spreads)) or 1.0
    return np.where(has_own_units & (spreads > 0), spreads, pooled)
