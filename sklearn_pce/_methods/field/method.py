"""Turn the ensemble of a field's components into expansions."""

import numpy as np

from ..._indices.index_set import IndexSet
from ..._linalg.system import Solution
from ..._runs.output import Output
from ..._search.base import Fit, Search
from ..._search.limits import search_limit
from ..._threads import threads_for
from ..._types import Floats
from ..blend.distillation import made_up_points
from ..blend.members import has_room_for_kernels
from ..blend.weighing import OuterFolds, error_of
from ..projection import (
    MOST_PROJECTED,
    POINTS_PER_TERM,
    project,
    sobol_design,
    summed,
    values_at,
)
from .ensemble import Ensemble, weighed

_LEAST_SAMPLES = 15
_LOST = 0.2  # of the error may be lost in the expansion, which adds two percent
_MUCH_WORSE = 1.1  # if it adds more, polynomials that were fitted as such get another chance


def can_blend_together(search: Search, outputs: list[Output]) -> bool:
    """Kernels use no gradients, and need new terms to be written in."""
    first = outputs[0]
    is_plain = search.grows_terms and not first.slopes and first.runs.aliasing.most_moved > 1
    is_large = first.n_samples >= _LEAST_SAMPLES and len(outputs) > 1
    return bool(is_plain and is_large and has_room_for_kernels(first) and OuterFolds(first).splits)


def blend_together(search: Search, outputs: list[Output]) -> tuple[list[Fit], float]:
    """Fit the components, largest first. Also return the true error over the held-out one."""
    with threads_for(0):  # the same sums in the same order, whatever n_jobs is
        ensemble = Ensemble(search, outputs)
        before = np.linalg.norm(ensemble.misses)
        terms, coef = _projected(ensemble)
        fits = {
            k: Fit(terms, Solution(own / ensemble.units[k], np.nan)) for k, own in enumerate(coef)
        }

        def mend(k: int) -> None:
            """What the expansion has lost, the component's own polynomial may still have."""
            own = ensemble.own[k]
            weights = weighed(pair := np.array([ensemble.misses[:, k], own.misses["bayes"]]))
            ensemble.misses[:, k] = weights @ pair
            both = (fits[k], own.bayesian_fit.fit)
            pairs = zip(both, weights, strict=True)
            joined, total = summed(*((fit.terms, w * fit.solution.coef) for fit, w in pairs))
            fits[k] = Fit(joined, Solution(total, np.nan))

        if np.linalg.norm(ensemble.misses) > _MUCH_WORSE * before:
            for k in ensemble.own:
                mend(k)
            ensemble.search_the_worst(mend)
        return [_finished(ensemble, k, fit) for k, fit in fits.items()], ensemble.optimism


def _projected(ensemble: Ensemble) -> tuple[IndexSet, Floats]:
    """Expand all components at once, and charge their misses for what that loses."""
    runs = ensemble.runs
    outer = ensemble.outer
    near = ensemble.near()
    size = min(MOST_PROJECTED, search_limit(ensemble.search.max_terms, ensemble.outputs[0]))
    if runs.is_observational and runs.is_dependent:
        z = made_up_points(runs.z, POINTS_PER_TERM * size)
        z = z[:, np.random.default_rng(0).permutation(z.shape[1])]
    else:
        ranked = near[0].inputs_by_influence(np.linalg.norm(near[1], axis=0))
        z = sobol_design(runs, ranked, size)[1]
    round_off = ensemble.outputs[0].exact_error ** 0.5
    tolerance = max(_LOST * float(np.linalg.norm(ensemble.misses)), round_off)
    terms, coef = project(
        lambda *ends: ensemble.predict(z[:, slice(*ends)]), runs, z, near, tolerance
    )
    tested = runs.z[:, outer.tested]
    lost = values_at(runs, terms, coef, tested) - ensemble.predict(tested)
    ensemble.misses += outer.roots[:, None] * lost
    return terms, coef


def _finished(ensemble: Ensemble, k: int, fit: Fit) -> Fit:
    misses = ensemble.misses[:, k] / ensemble.units[k]
    solution = Solution(
        fit.solution.coef, error_of(misses), residuals=ensemble.outer.residuals(misses)
    )
    row = {"member": "blend", "weight": 1.0, "cv_error": solution.cv_error, "selected": True}
    fit = Fit(fit.terms, solution, [row])
    return ensemble.own[k].bayesian_fit.finished(fit) if k in ensemble.own else fit
