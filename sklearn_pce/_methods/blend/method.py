"""Add the members up as one expansion."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._indices.index_set import IndexSet
from ..._linalg.system import Solution
from ..._linalg.unseen import loss
from ..._runs.output import Output
from ..._search.base import Fit, Method, Search
from ..._search.candidates import report
from ..._search.limits import search_limit
from ..._search.skill import as_constant, shows_skill
from ..._threads import threads_for
from ..._types import Floats
from ..bayes.method import Bayes, pruned, state_of
from .members import Bayesian, Member, Stationary, Stepwise, warped
from .projection import MOST_PROJECTED, project
from .weighing import OuterFolds, convex_weights, error_of, run_all

_MOST_KERNEL_SAMPLES = 1500  # beyond this, its cubic cost would outweigh all other members
_LEAST_SAMPLES = 6  # to leave every outer fold something to fit
_WORTH_PROJECTING = 0.02  # a smaller weight cannot change the error


@dataclass(frozen=True, eq=False)
class _Entry:
    """A polynomial, with its weighted out-of-fold residuals."""

    terms: IndexSet
    coef: Floats
    misses: Floats
    unseen_error: float

    @property
    def charged_misses(self) -> Floats:
        """With one more entry, so that their squares sum to the loss."""
        error = error_of(self.misses)
        return np.r_[self.misses, np.sqrt(loss(error, self.unseen_error) - error)]


class Blend(Method):
    def fit(self, search: Search, output: Output) -> Fit:
        quiet, outer = replace(search, verbose=0, n_jobs=1), OuterFolds(output, search.n_jobs)
        first = quiet.run(Bayes(), output)
        if (
            first.loss <= output.exact_error
            or output.n_samples < _LEAST_SAMPLES
            or not outer.splits
        ):
            alone = [("bayes", first.error, 1.0)]
            return _result(search, first.terms, first.solution, alone, first.n_iter)
        members = _members(quiet, output, first, search.n_jobs)
        misses = outer.contest(members)
        shares = _shares_to_project(misses)
        direct = {
            m: _Entry(*m.polynomial.support(), misses[m], m.polynomial.solution.unseen_error)
            for m in misses
            if m.polynomial
        }
        entries = list(direct.values())
        entries += [_projected(search, output, first, shares, misses, outer)] if shares else []
        final = convex_weights([entry.charged_misses for entry in entries])
        weights = dict(zip(direct, final, strict=False))
        weights |= {member: share * final[-1] for member, share in shares.items()}
        errors = {member: error_of(own) for member, own in misses.items()}
        rows = [(m.name, errors.get(m, np.nan), weights.get(m, 0.0)) for m in members]
        return _result(search, *_combine(output, entries, final), rows, first.n_iter)


def _members(search: Search, output: Output, first: Fit, n_jobs: int | None) -> list[Member]:
    plain = Bayesian("bayes", state_of(first), first)
    makers: list[Callable[[], Member]] = [
        partial(Stepwise, search, output),
        partial(warped, search, output, plain),
    ]
    if output.n_samples <= _MOST_KERNEL_SAMPLES:
        makers.append(partial(Stationary, output))
    return [plain, *run_all(makers, n_jobs)]


def _shares_to_project(misses: dict[Member, Floats]) -> dict[Member, float]:
    """Return the weights among themselves of the useful members that are no polynomials."""
    weights = zip(misses, convex_weights(list(misses.values())), strict=True)
    useful = {m: w for m, w in weights if w > _WORTH_PROJECTING and not m.polynomial}
    return {member: weight / sum(useful.values()) for member, weight in useful.items()}


def _projected(
    search: Search,
    output: Output,
    near: Fit,
    shares: dict[Member, float],
    misses: dict[Member, Floats],
    outer: OuterFolds,
) -> _Entry:
    """Expand the members that are no polynomials, charging them for what that loses."""

    def mixture(z: Floats) -> Floats:
        return np.sum([share * m.predict(output, z) for m, share in shares.items()], axis=0)

    mixed = np.sum([share * misses[member] for member, share in shares.items()], axis=0)
    runs = output.runs
    size = min(MOST_PROJECTED, search_limit(search.max_terms, output))
    tolerance = 0.1 * np.sqrt(error_of(mixed))
    with threads_for(0):  # the same sums in the same order, whatever n_jobs is
        terms, coef = project(mixture, runs, near, size, tolerance, search.grows_terms)
    z = runs.z[:, outer.tested]
    lost = outer.roots * (runs.evaluate(terms, coef, z) - mixture(z))
    # These members are bounded, so their held-out error can stand in for their risk.
    error = error_of(mixed + lost)
    unseen = output.exposure(terms).error(coef, error, error)
    return _Entry(terms, coef, mixed + lost, float(unseen))


def _combine(output: Output, entries: list[_Entry], weights: Floats) -> tuple[IndexSet, Solution]:
    terms = entries[0].terms.union(*(entry.terms for entry in entries[1:]))
    coef = np.zeros(len(terms))
    for entry, weight in zip(entries, weights, strict=True):
        coef[terms.find(entry.terms.keys)] += weight * entry.coef
    error = error_of(weights @ np.array([entry.misses for entry in entries]))
    unseen = float(weights @ np.sqrt([entry.unseen_error for entry in entries])) ** 2
    solution = Solution(pruned(coef, error), error, unseen_error=unseen)
    skilled = shows_skill(output, error, len(output.runs.caps) + len(entries))
    return terms, solution if skilled else as_constant(output, solution)


def _result(
    search: Search,
    terms: IndexSet,
    solution: Solution,
    rows: list[tuple[str, float, float]],
    n_iter: int,
) -> Fit:
    history = [
        {"member": name, "weight": float(weight), "cv_error": error, "selected": False}
        for name, error, weight in [*rows, ("blend", solution.cv_error, 1.0)]
    ]
    for row in history:
        report(search.verbose, {"member": row["member"], "cv_error": row["cv_error"]})
    history[-1]["selected"] = True
    return Fit(terms, solution, history, n_iter)
