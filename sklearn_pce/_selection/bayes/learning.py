"""Learn a prior in rounds, and between rounds move the basis to where it expects large terms."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._indices.growth import expand, top, with_ancestors
from ..._indices.index_set import IndexSet
from ..._solvers.gaussian import Gaussian
from ..._solvers.hierarchy import Belief, improve, log_evidence
from ..._solvers.trend import Trend
from ..._solvers.unseen import loss
from ..._threads import threads_for
from ..._types import Floats, Ints
from ..task import Task
from .prior import PAIRED_INPUTS, trend_of
from .warp import Warp

STEPS_PER_ROUND = 4
MOST_ROUNDS = 14
_LEAST_ROUNDS = 4
_FEW_INPUTS = 10
# The loss of one state is a rough guide, so a later one, with its higher evidence, is passed over
# only if its error is five times as large.
_LOSS_SLACK = 25
_NOISE_FACTOR = 10
# Rounds end when one gains less log evidence than this per row.
_GAIN_PER_ROW = 0.01


@dataclass(frozen=True, eq=False)
class Learned:
    """A basis with its prior, and the fit that they give."""

    terms: IndexSet
    paired: Ints
    trend: Trend
    belief: Belief
    warp: Warp | None
    coef: Floats
    relevance: Floats
    cv_error: float = np.nan
    log_evidence: float = -np.inf
    unseen_error: float = np.inf

    @classmethod
    def start(cls, task: Task, terms: IndexSet, warped: bool = False) -> "Learned":
        paired = np.arange(terms.n_inputs if terms.n_inputs <= PAIRED_INPUTS else 0)
        trend, nothing = trend_of(task, terms, paired), np.zeros(len(terms))
        warp = Warp.of(task, 0.0) if warped else None
        return cls(terms, paired, trend, Belief.initial(trend), warp, nothing, nothing)

    @property
    def loss(self) -> float:
        return float(loss(self.cv_error, self.unseen_error))

    def posterior(self, task: Task) -> Gaussian:
        return self.belief.posterior(
            (self.warp.apply(task) if self.warp else task).system(self.terms), self.trend
        )

    def predict(self, task: Task, z: Floats) -> Floats:
        values = task.design.evaluate(self.terms, self.coef, z)
        return self.warp.undo(values) if self.warp else values

    def refined(self, task: Task, n_steps: int, rewarp: bool = True) -> "Learned":
        """Take steps on this basis. The result describes the last posterior, not the last step."""
        belief, warp = self.belief, self.warp
        system = (warp.apply(task) if warp else task).system(self.terms)
        with threads_for(system.columns.size):
            posterior = belief.posterior(system, self.trend)
            for _ in range(n_steps - 1):
                belief = improve(belief, posterior, self.trend)
                if warp and rewarp:
                    warp = Warp.likeliest(task, posterior)
                    system = system.with_targets(warp.apply(task).targets())
                posterior = belief.posterior(system, self.trend)
            cv_error = posterior.cv_error() if len(system.test) else np.nan
        evidence = log_evidence(belief, posterior, self.trend) + (
            warp.log_jacobian(task) if warp else 0
        )
        exposure = task.exposure(self.terms)
        relevance = np.maximum(posterior.determined, np.square(posterior.means))
        return Learned(
            self.terms,
            self.paired,
            self.trend,
            belief,
            warp,
            posterior.coef,
            relevance,
            cv_error,
            evidence,
            float(exposure.error(posterior.coef, exposure.risk(posterior.variances), cv_error)),
        )

    def moved(self, task: Task, caps: Ints, size: int) -> "Learned":
        """Restrict to the relevant terms, expand, and keep the likeliest of old and new."""
        importance = np.log(self.relevance + 1e-300)
        importance[0] = importance.max() + 1
        grown = with_ancestors(self.terms[top(importance, max(1, size // 3))], size)
        grown = expand(grown, caps)
        if self.terms.n_inputs <= _FEW_INPUTS:
            grown = expand(grown, caps)
        grown, paired = grown.union(self.terms), self.paired
        if not len(paired):
            paired = self.terms.inputs_by_influence(self.coef)[:PAIRED_INPUTS]
        trend, old = trend_of(task, grown, paired), self.terms.find(grown.keys)
        # A new term starts like the old ones about which the data say least.
        untouched = np.median(
            self.belief.offsets[self.relevance <= np.quantile(self.relevance, 0.3)]
        )
        offsets = np.where(old >= 0, self.belief.offsets[old], untouched)
        rank = trend.log_variances(self.belief.theta) + offsets
        kept = top(rank + 1e3 * (grown.total_degrees <= 1) + 1e4 * (grown.n_active == 0), size)
        belief = replace(self.belief, offsets=offsets[kept])
        return replace(
            self, terms=grown[kept], paired=paired, trend=trend.of_columns(kept), belief=belief
        )


def rounds(
    task: Task, learned: Learned, most: int, move: Callable[[Learned], Learned] | None
) -> Iterator[Learned]:
    """Yield the state after each round, until the evidence stops rising."""
    evidence = -np.inf
    for number in range(most):
        learned = (move(learned) if move and number else learned).refined(
            task, STEPS_PER_ROUND + (not number)
        )
        yield learned
        stalled = learned.log_evidence < evidence + 0.5 + _GAIN_PER_ROW * task.n_rows
        if (stalled and number + 1 >= _LEAST_ROUNDS) or learned.cv_error < 1e-20:
            return
        evidence = learned.log_evidence


def last_sound(states: list[Learned]) -> Learned:
    """Return the last state, passing over any in which the iteration has gone astray."""
    least = min(state.loss for state in states)
    return next(state for state in reversed(states) if state.loss <= _LOSS_SLACK * least)


def with_safest_noise(task: Task, state: Learned) -> Learned:
    """Raise the noise for as long as the loss is set by the error where no run lies.

    The evidence can buy smoothness among the rows with huge swings between and beyond them.
    """
    states = [state]
    while state.loss > state.cv_error and (noise := _NOISE_FACTOR * state.belief.noise) < 1:
        state = replace(state, belief=replace(state.belief, noise=noise)).refined(task, 1)
        states.append(state)
    return min(states, key=lambda state: state.loss)
