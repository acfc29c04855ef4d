"""Bayesian calibration: build the prior and the likelihood, and sample the posterior."""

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
from .result import N_DIAGNOSTIC_SAMPLES, Calibration

# The number of particles of the sequential Monte Carlo sampler.
_N_PARTICLES = 1000
# The particles must far outnumber the unknown inputs.
_MOST_UNKNOWNS = 200
# The number of draws from the prior over which the outputs' spreads are measured.
_N_PRIOR_DRAWS = 64
# With many experiments, the rows for those spreads are thinned to this number.
_MOST_SPREAD_ROWS = 200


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

    The prior is the inputs' distribution. The surrogate's error counts too, as its held-out runs
    show it.

    Parameters
    ----------
    estimator : a fitted regressor of this library, or an Expansion
    observed : array-like, dict, series or data frame
        Shaped like one run's outputs, with a first axis if there are several experiments. Names
        may pick some of the outputs, and NaN marks a gap.
    noise : float, array-like, dict or "infer"
        The standard deviation of the measurements: one for all, or in any form of `observed`.
        If it has no names, it lists the outputs in the order that `observed` does. A
        symmetric matrix is a covariance, of one experiment's outputs or of all measurements.
        "infer" finds one size: the same for all columns of a field or for one output, and
        otherwise in proportion to each output's standard deviation.
    conditions : dict or data frame, default=None
        The inputs that are known, each with one value or with one for each experiment.
    discrepancy : as `noise`, default=0.0
        The simulator's bias. Experiments at the same conditions share it. To infer both it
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
    n_unknowns = len(prior.names)
    if n_unknowns > _MOST_UNKNOWNS:
        problem = f"There are {n_unknowns} unknown inputs, and the limit is {_MOST_UNKNOWNS}."
        raise ValueError(f"{problem} Hold those without effect at any value, with conditions.")
    with threads_for(0):
        settings = measurements.settings.distinct
        drawn = prior.inputs_at(prior.draw(_N_PRIOR_DRAWS, np.random.default_rng(0)))
        contents.warn_of_far_rows(settings.rows(drawn[:1])[0])
        spreads = _spreads(contents, settings.rows(drawn))
        spreads = spreads[measurements.places.outputs]
        likelihood = Likelihood(contents, measurements, spreads, noise, discrepancy)
        sampler = SMCSampler(
            prior, lambda points: likelihood(prior.inputs_at(points)), _N_PARTICLES, rng
        )
        points, effective_size = sampler.sample(max(n_samples, N_DIAGNOSTIC_SAMPLES))
        checked_points = points[: 4 * N_DIAGNOSTIC_SAMPLES]
        effective_share = effective_size / len(points)
        messages = list(diagnosis.warnings(prior, likelihood, checked_points, effective_share))
    for message in messages:
        warn(message)
    return Calibration(
        contents,
        measurements,
        prior,
        likelihood,
        points=points[:n_samples],
        effective_size=effective_size * n_samples / len(points),
        worries=messages,
    )


def _spreads(contents: Contents, X: Floats) -> Floats:
    """Return each output's standard deviation over X, or a pooled one if they share their units."""
    rows = X.reshape(-1, X.shape[2])
    stride = 1 + len(rows) // _MOST_SPREAD_ROWS
    values = contents.evaluate(rows[::stride]).reshape(-1, contents.n_outputs)
    spreads = standard_deviations(values)
    pooled = float(root_mean_squares(spreads)) or 1.0
    return np.where(contents.has_separate_units & (spreads > 0), spreads, pooled)
