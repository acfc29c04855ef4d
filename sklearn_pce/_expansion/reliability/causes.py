"""What the failing points of a rare-event sample have in common."""

import numpy as np
from scipy.optimize import minimize

from ..._linalg.rare_events import WeightedSample
from ..._marginals.marginal import parts
from ..._types import Floats
from .limit_state import LimitState

# The step of a finite difference in a normal score.
_STEP = 1e-4
# The most steps of the search for the design point.
_MOST_STEPS = 40
# The search keeps the margin above this, so that its result fails despite round-off.
_LEAST_MARGIN = 1e-6
# It starts from this many of the likeliest points.
_N_STARTS = 3


def importance_of(scores: Floats, weights: Floats) -> Floats:
    """Return each input's share of the change in its normal score, from all rows to failing ones.

    The change is the squared mean, plus any variance that is gained, as where both tails fail, or
    that is lost beyond what the shift explains. For a limit that is linear in independent normal
    scores, these are the importance factors of the first-order reliability method.
    """
    means = np.average(scores, axis=0, weights=weights)
    variances = np.average(np.square(scores - means), axis=0, weights=weights)
    changes = np.maximum(means**2 + np.maximum(variances - 1, 0), 1 - variances)
    return changes / changes.sum()


def design_point_of(state: LimitState, sample: WeightedSample) -> Floats:
    """Return the independent normal scores of the failing point that is nearest the origin."""
    failing = sample.points[sample.margins > 0]
    starts = failing[np.argsort(np.vecdot(failing, failing))[:_N_STARTS]]
    candidates = np.array([*starts, *(_moved_inwards(state, start) for start in starts)])
    candidates = candidates[np.isfinite(candidates).all(axis=1)]
    candidates = candidates[state(candidates) > 0]
    return candidates[np.vecdot(candidates, candidates).argmin()]


def _moved_inwards(state: LimitState, start: Floats) -> Floats:
    """Follow the limit state towards the origin. Discrete inputs have no slope, and stay."""
    is_free = np.array([not parts(one).distribution.discrete for one in state.contents.marginals])
    if not is_free.any():
        return start

    def margins(rows: Floats) -> Floats:
        points = np.tile(start, (len(rows), 1))
        points[:, is_free] = np.nan_to_num(rows)
        return state(points) - _LEAST_MARGIN

    def slopes(scores: Floats) -> Floats:
        steps = _STEP * np.eye(len(scores))
        return (margins(scores + steps) - margins(scores - steps)) / (2 * _STEP)

    result = minimize(
        lambda scores: scores @ scores / 2,
        start[is_free],
        jac=lambda scores: scores,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda scores: margins(scores[None]), "jac": slopes},
        options={"maxiter": _MOST_STEPS, "ftol": 1e-8},
    )
    moved = start.copy()
    moved[is_free] = result.x
    return moved
