"""From a learned prior to a sparse fit."""

from dataclasses import replace

import numpy as np

from ..._indices.index_set import IndexSet
from ..._solvers.gaussian import gaussian
from ..._solvers.greedy import solve_greedily
from ..._solvers.system import Solution
from ..._threads import threads_for
from ..._types import Floats
from ..adaptive import AdaptivePlan
from ..methods import Method, Plan
from ..rows import Folds
from ..search import Fit, as_constant, report, shows_skill
from ..task import Task
from .learning import MOST_ROUNDS, STEPS_PER_ROUND, Learned, last_sound, rounds, with_safest_noise
from .posterior import Posterior

# Terms are dropped while together they stay below this share of the cross-validated error's root.
_NEGLIGIBLE = 0.03
# Below this error the model may be an exact polynomial, which a greedy solver would finish.
_NEARLY_EXACT = 1e-8
# Above this error the prior may have fitted noise, and only a real refit can tell.
_DOUBTFUL = 0.15
# A prior that was fitted to the data makes the posterior too narrow, by about exp(this * fitted
# weights / rows). Theory gives 1 to first order; this value is measured.
_OVERCONFIDENCE = 1.25


class Bayes(Method):
    def fit(self, plan: Plan, task: Task) -> Fit:
        fit = self.learn(plan, task)
        with threads_for(len(fit.terms) * task.n_rows):
            return replace(fit, posterior=_posterior(task, fit))

    def learn(self, plan: Plan, task: Task, warped: bool = False) -> Fit:
        """Return the fit, whose solution has the `Learned` prior as its state."""
        if isinstance(plan, AdaptivePlan):
            return _adapt(plan, task, warped)
        return plan.search(self, task)

    def solve(self, task: Task, terms: IndexSet) -> Solution:
        return _solution(task, learn_on(task, terms))


def learn_on(task: Task, terms: IndexSet, warped: bool = False) -> Learned:
    return last_sound(list(rounds(task, Learned.start(task, terms, warped), MOST_ROUNDS, None)))


def terms_held(plan: AdaptivePlan, task: Task) -> int:
    """Return six terms a row, but fewer for tall data, where a step would cost rows cubed."""
    affordable = max(2000, 1_500_000 // task.n_rows)
    wanted = max(600, 2 * len(task.design.caps), min(6 * task.n_rows, affordable))
    return min(wanted, plan.limit(task))


def _adapt(plan: AdaptivePlan, task: Task, warped: bool) -> Fit:
    caps, size = task.design.caps_with_prior, terms_held(plan, task)
    start = Learned.start(task, plan.initial_basis(task, caps, size, size), warped)
    most, history = min(plan.max_iter + 1, MOST_ROUNDS), []
    states: list[Learned] = []
    for state in rounds(task, start, most, lambda state: state.moved(task, caps, size)):
        n_nonzero = int(np.count_nonzero(pruned(state.coef, state.cv_error)[1:])) + 1
        row = {"iteration": len(states), "n_terms": len(state.terms), "n_nonzero": n_nonzero}
        report(plan.verbose, row | {"cv_error": state.cv_error})
        history.append(row | {"cv_error": state.cv_error} | _details(state) | {"selected": False})
        states.append(state)
    chosen = last_sound(states)
    solution = _solution(task, chosen)
    if not shows_skill(task, solution.loss, len(chosen.terms)):
        solution = as_constant(task, solution)
    history[states.index(chosen)] |= solution.details | {
        "selected": True,
        "cv_error": solution.cv_error,
    }
    return Fit(chosen.terms, solution, history, len(states) - 1)


def _details(state: Learned) -> dict[str, float]:
    return {"spread": state.belief.spread, "noise": float(np.sqrt(state.belief.noise))}


def _solution(task: Task, state: Learned) -> Solution:
    may_be_exact = state.cv_error < _NEARLY_EXACT and not state.warp
    state = with_safest_noise(task, state)
    error = state.cv_error
    if error > _DOUBTFUL and not state.warp:
        error = max(error, _relearned_error(task, state.terms))
    coef, unseen = pruned(state.coef, error), state.unseen_error
    if may_be_exact:
        with threads_for(len(state.terms) * task.n_rows):
            greedy = solve_greedily(task.system(state.terms), "omp")
        if greedy.cv_error < max(1e-3 * error, task.exact_error):
            coef, error, unseen = greedy.coef, greedy.cv_error, greedy.unseen_error
    return Solution(coef, error, _details(state), state=state, unseen_error=unseen)


def _relearned_error(task: Task, terms: IndexSet) -> float:
    """Cross-validate with the prior learned afresh in each fold."""
    design, total, weight = task.design, 0.0, 0.0
    for train, test in design.folds.merged(5).splits():
        part = task.within(train, Folds.none(len(train)))
        state = Learned.start(part, terms).refined(part, 2 * STEPS_PER_ROUND)
        total += design.weights[test] @ np.square(
            state.predict(task, design.z[:, test]) - task.y[test]
        )
        weight += design.weights[test].sum()
    return float(total / weight)


def pruned(coef: Floats, cv_error: float) -> Floats:
    sizes = np.sort(np.square(coef[1:]))
    n_dropped = np.searchsorted(np.cumsum(sizes), _NEGLIGIBLE**2 * cv_error)
    kept = np.square(coef) >= np.r_[sizes, np.inf][n_dropped]
    kept[0] = True
    return coef * kept


def _posterior(task: Task, fit: Fit) -> Posterior:
    state: Learned = fit.solution.state
    terms, _ = fit.support()
    if len(terms) == 1 or fit.error < 1e-3 * state.cv_error:
        # The mean alone or an exact polynomial won, so the learned prior no longer describes it.
        noise = max(fit.error, task.resolution**2)
        posterior = gaussian(task.system(terms), np.ones(len(terms)), noise)
        widening = 1.0
    else:
        terms, posterior = state.terms, state.posterior(task)
        widening = float(np.exp(_OVERCONFIDENCE * min(state.belief.n_fitted / task.n_rows, 1)))
    return Posterior(terms, posterior.covariance(), widening * posterior.noise**0.5, widening)
