"""Project an ensemble of two fidelities, by way of its principal components if it is a field."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._basis.basis import row_blocks
from ..._ensemble.member import Member, Points, Polynomials
from ..._ensemble.projection import LeastSquaresProjector, low_degrees
from ..._expansion.data import Contents
from ..._linalg.components import PrincipalComponents
from ..._runs.runs import Runs
from ..._types import Floats

# One pass works in single precision, so a smaller tolerance than this takes a second.
_SINGLE_PRECISION = 1e-6
# Terms are dropped while together they amount to this share of the tolerance.
_DROPPED_SHARE = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class ComponentProjector(LeastSquaresProjector):
    """Its polynomials are those of the components' scores."""

    components: PrincipalComponents

    def project(self, member: Member) -> Polynomials:
        # The scores are kept, as a second pass must not call the user's function again.
        known = np.empty((0, len(self.components.vectors)))

        def scores(first: int, last: int) -> Floats:
            nonlocal known
            new = self.points[len(known) : last]
            for block in row_blocks(len(new), len(self.components.units), 2**22):
                known = np.vstack([known, self.components.scores(member.predict(new[block]))])
            return known[first:last]

        result = replace(self, tolerance=max(self.tolerance, _SINGLE_PRECISION)).fit(scores)
        if self.tolerance < _SINGLE_PRECISION:
            result = replace(self, start=result).fit(scores)
        return _pruned(result, _DROPPED_SHARE * self.tolerance)

    def outputs_at(self, result: Polynomials, points: Points) -> Floats:
        return self.components.rows(result.at(self.runs, points.z))


def _pruned(polynomials: Polynomials, allowed: float) -> Polynomials:
    sizes = np.square(polynomials.coef).sum(axis=0)
    order = np.argsort(sizes)
    kept = np.union1d(order[np.cumsum(sizes[order]) > allowed**2], 0)
    return Polynomials(polynomials.terms[kept], polynomials.coef[:, kept])


def known_part(
    runs: Runs, components: PrincipalComponents, summands: Sequence[tuple[Contents | None, Floats]]
) -> Polynomials:
    """Return the scores of a sum of expansions, each with a factor for each of its outputs.

    Only those in the variables of `runs` count. The projection has to find the others.
    """
    terms = low_degrees(runs)
    total = Polynomials(terms, np.zeros((len(components.vectors), len(terms))))
    total.coef[:, 0] = components.scores(0 * components.mean)
    for contents, factors in summands:
        if not contents or contents.marginals != tuple(runs.marginals):
            continue
        to_scores = components.vectors * factors / components.units
        if contents.loadings:
            total.coef[:, 0] += to_scores @ contents.loadings.offsets
            to_scores = to_scores @ contents.loadings.matrix
        total += Polynomials(contents.terms, to_scores @ contents.polynomials)
    return total
