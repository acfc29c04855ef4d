"""Turn a surrogate of dependent inputs into an expansion, by fitting bayes to it on made-up runs.

Such runs lie in a thin part of their box, so least squares there would leave most terms free to
swing. The prior that bayes has learned holds them down.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._indices.index_set import IndexSet
from ..._runs.folds import Folds
from ..._runs.output import Output
from ..._types import Floats
from ..bayes import State

_LEAST_POINTS = 1000
# A point is a run, moved by up to this many times the difference of two others. It may pass the
# outermost runs by this share of their range, as a table's next rows will.
_LONGEST_MOVE = 1.3
_MARGIN = 0.1


def made_up_points(rows: Floats, size: int) -> Floats:
    rng = np.random.default_rng(0)
    n_runs = rows.shape[1]
    one, other = (rows[:, k] for k in rng.integers(n_runs, size=(2, size)))
    z = rows[:, np.arange(size) * n_runs // size]
    z += _LONGEST_MOVE * rng.random(size) ** 2 * (one - other)
    margin = _MARGIN * np.ptp(rows, axis=1)
    return z.T.clip(rows.min(axis=1) - margin, rows.max(axis=1) + margin).T


def distil(
    function: Callable[[Floats], Floats], output: Output, state: State, grow: bool
) -> tuple[IndexSet, Floats]:
    """Start from `state`. Without `grow`, keep to its terms."""
    runs = output.runs
    size = max(_LEAST_POINTS, len(output.y))
    z = made_up_points(runs.z[:, np.argsort(output.y, kind="stable")], size)
    made_up = runs.at(z, np.ones(size), Folds.none(size))
    output = replace(output, runs=made_up, y=function(z), slopes=None)
    # Noise is learned from above; see the prior.
    state = replace(state, prior=replace(state.prior, noise=max(state.prior.noise, 1e-4)))
    state = state.refined(output, 2)
    if grow:
        state = state.with_new_terms(output, runs.caps_with_prior, len(state.terms))
    state = state.refined(output, 2)
    return state.terms, state.coef
