"""The one point of the posterior that a table quotes."""

import numpy as np

from .._linalg.sampler import Density, mode
from .._types import Bools, Floats
from .mixture import Mixture
from .prior import InputPrior

# The probabilities at the ends of the intervals that the table gives.
_ENDS = (0.05, 0.95)


def best_inputs(prior: InputPrior, density: Density, likelihood: Mixture, points: Floats) -> Floats:
    """Return the mode, or a typical point within the intervals if the mode lies outside them.

    Where the posterior is nearly flat, the faintest slope takes its mode to a corner of the prior.
    The mode of the normal scores stays with the mass, so that is the typical point.
    """
    ends = np.quantile(points, _ENDS, axis=0, method="inverted_cdf")
    low, high = prior.inputs_at(ends)
    has_no_order = np.array([bool(marginal.levels) for marginal in prior.marginals])

    def are_within(unknown: Floats) -> Bools:
        return (((low <= unknown) & (unknown <= high)) | has_no_order).all(axis=1)

    def log_likelihood(at: Floats) -> Floats:
        return likelihood(prior.inputs_at(at))

    def log_likelihood_of_scores(at: Floats) -> Floats:
        unknown = prior.inputs_at(at)
        return np.where(are_within(unknown), likelihood(unknown) + prior.log_jacobian(at), -np.inf)

    best = prior.inputs_at(mode(density, log_likelihood, points)[None])
    if are_within(best)[0]:
        return best[0]
    # With many inputs hardly any sample is within all intervals, so the samples are clipped.
    starts = np.where(has_no_order, points, points.clip(*ends))
    starts = starts[np.isfinite(density.log_density(starts))]
    if not len(starts):
        return best[0]
    return prior.inputs_at(mode(density, log_likelihood_of_scores, starts)[None])[0]
