"""Turn a surrogate of dependent inputs into an expansion, by fitting bayes to it near the runs.

Such runs lie in a thin part of their box, so least squares there would leave most terms free to
swing. The prior that bayes has learned holds them down.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._ensemble.designs import points_near
from ..._ensemble.member import Member, Points, Polynomials
from ..._ensemble.projection import Projector
from ..._runs.folds import Folds
from ..._runs.output import Output
from ..bayes import State

_LEAST_POINTS = 1000
# The noise variance starts at least here, as the prior learns it best from above.
_FIRST_NOISE = 1e-4
# Steps on the prior, before and after new terms are added.
_STEPS = 2


@dataclass(frozen=True, eq=False)
class Distiller(Projector):
    """Starts from what bayes has learned of one output. Without `grow`, it keeps to those terms."""

    output: Output
    state: State
    grow: bool

    def project(self, member: Member) -> Polynomials:
        runs = self.runs
        n_points = max(_LEAST_POINTS, self.output.n_samples)
        z = points_near(runs.z[:, np.argsort(self.output.y, kind="stable")], n_points)
        made_up = runs.at(z, np.ones(n_points), Folds.none(n_points))
        output = replace(self.output, runs=made_up, y=member.predict(Points(z))[:, 0], slopes=None)
        prior = replace(self.state.prior, noise=max(self.state.prior.noise, _FIRST_NOISE))
        state = replace(self.state, prior=prior).refined(output, _STEPS)
        if self.grow:
            state = state.with_new_terms(output, runs.caps_with_prior, len(state.terms))
        state = state.refined(output, _STEPS)
        return Polynomials(state.terms, state.coef[None])
