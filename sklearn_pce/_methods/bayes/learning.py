"""Learn a prior in rounds, and between rounds move the basis to where it expects large terms."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..._basis.basis import Basis
from ..._indices.contrasts import folded, with_first_contrasts
from ..._indices.growth import expand, expand_leading, top, with_ancestors
from ..._indices.index_set import IndexSet
from ..._linalg.gaussian import Gaussian
from ..._linalg.integrated_variance import loss
from ..._linalg.system import NEARLY_EXACT
from ..._runs.output import Output
from ..._runs.warp import Warp
from ..._threads import no_threads_in, threads_for
from ..._types import Floats, Ints
from .features import PAIRED_INPUTS, variance_model_of
from .prior import CoefficientPrior, improve, log_evidence
from .variance_model import VarianceModel

# The evidence can stall early while the noise is still falling; after the most, it barely moves.
STEPS_PER_ROUND = 4
_LEAST_ROUNDS = 4
MOST_ROUNDS = 14
_GUIDED = 3, 2  # steps a round, and the least rounds
_FEW_INPUTS = 10  # up to here, the children of children are few enough to rank as well
_MOST_RANKED = 50_000  # bounds the memory that the contrasts of new terms take
# The loss of one state is a rough guide, so a later one, with its higher evidence, is passed over
# only if its error is five times as large.
_LOSS_SLACK = 25
# Rounds end when one gains less log evidence than this per row: the error then fell by that share.
_GAIN_PER_ROW = 0.01
_GUIDED_GAIN_PER_ROW = 0.05


@dataclass(frozen=True, eq=False)
class State:
    """A basis with its prior, and the fit that they give."""

    terms: IndexSet
    paired: Ints
    variance_model: VarianceModel
    prior: CoefficientPrior
    warp: Warp | None
    coef: Floats
    relevance: Floats
    weighted_residuals: Floats = field(
        default_factory=lambda: np.full(1, np.nan)
    )  # held out, and weighted
    log_evidence: float = -np.inf
    integrated_variance: float = np.inf

    @classmethod
    def start(cls, output: Output, terms: IndexSet) -> "State":
        paired = np.arange(terms.n_inputs if terms.n_inputs <= PAIRED_INPUTS else 0)
        variance_model = variance_model_of(output, terms, paired)
        nothing = np.zeros(len(terms))
        return cls(
            terms,
            paired,
            variance_model,
            CoefficientPrior.initial(variance_model),
            None,
            nothing,
            nothing,
        )

    @property
    def cv_error(self) -> float:
        return float(self.weighted_residuals @ self.weighted_residuals)

    @property
    def loss(self) -> float:
        return float(loss(self.cv_error, self.integrated_variance))

    def posterior(self, output: Output) -> Gaussian:
        warped = self.warp.apply(output) if self.warp else output
        return self.prior.posterior(warped.system(self.terms), self.variance_model)

    def predict(self, output: Output, z: Floats) -> Floats:
        values = output.runs.evaluate(self.terms, self.coef, z)
        return self.warp.undo(values) if self.warp else values

    def deviations(self, output: Output, z: Floats) -> Floats:
        posterior = self.posterior(output)
        basis = Basis(output.runs.marginals, self.terms[posterior.kept])
        variances = posterior.variances(basis.values(z[basis.inputs]))
        return np.sqrt(variances + posterior.noise)

    def refined(self, output: Output, n_steps: int, rewarp: bool = True) -> "State":
        """Take steps on this basis. The result describes the last posterior, not the last step."""
        prior = self.prior
        warp = self.warp
        system = (warp.apply(output) if warp else output).system(self.terms)
        with threads_for(system.columns.size), no_threads_in("numpy"):
            posterior = prior.posterior(system, self.variance_model)
            for _ in range(n_steps - 1):
                prior = improve(prior, posterior, self.variance_model)
                if warp and rewarp:
                    warp = Warp.likeliest(output, posterior)
                    system = system.with_targets(warp.apply(output).targets())
                posterior = prior.posterior(system, self.variance_model)
            weighted_residuals = (
                posterior.weighted_residuals() if len(system.test) else np.full(1, np.nan)
            )
        evidence = log_evidence(prior, posterior, self.variance_model)
        evidence += warp.log_jacobian(output) if warp else 0
        relevance = np.maximum(posterior.determined, np.square(posterior.means))
        everything = np.arange(len(self.terms))
        cv_error = float(weighted_residuals @ weighted_residuals)
        integrated_variance = posterior.integrated_variance(everything, posterior.coef, cv_error)
        result = posterior.coef, relevance, weighted_residuals, evidence, integrated_variance
        return State(self.terms, self.paired, self.variance_model, prior, warp, *result)

    def cut_to(self, size: int) -> "State":
        """Keep the terms that the prior expects to be largest."""
        rank = self.variance_model.log_variances(self.prior.theta) + self.prior.offsets
        kept = top(np.r_[np.inf, rank[1:]], size)
        prior = replace(self.prior, offsets=self.prior.offsets[kept])
        variance_model = self.variance_model.of_columns(kept)
        return replace(self, terms=self.terms[kept], variance_model=variance_model, prior=prior)

    def with_new_terms(self, output: Output, caps: Ints, size: int) -> "State":
        """Restrict to the relevant terms, expand, and keep the likeliest of old and new."""
        importance = np.log(self.relevance + 1e-300)
        importance[0] = importance.max() + 1
        terms, importance = folded(self.terms, importance, output.runs.n_contrasts)
        grown = with_ancestors(terms[top(importance, max(1, size // 3))], size)
        grown = expand_leading(grown, importance[terms.find(grown.keys)], caps)
        if terms.n_inputs <= _FEW_INPUTS:
            grown = expand(grown, caps)
        grown = output.runs.admit(grown, _MOST_RANKED).union(self.terms)
        paired = self.paired
        if not len(paired):
            paired = self.terms.inputs_by_influence(self.coef)[:PAIRED_INPUTS]
        variance_model = variance_model_of(output, grown, paired)
        old = self.terms.find(grown.keys)
        offsets = np.where(old >= 0, self.prior.offsets[old], np.median(self.prior.offsets))
        is_linear = with_first_contrasts(grown, output.runs.n_contrasts).total_degrees <= 1
        rank = variance_model.log_variances(self.prior.theta) + offsets
        kept = top(rank + 1e3 * is_linear + 1e4 * (grown.n_active == 0), size)
        prior = replace(self.prior, offsets=offsets[kept])
        variance_model = variance_model.of_columns(kept)
        return replace(
            self, terms=grown[kept], paired=paired, variance_model=variance_model, prior=prior
        )


def rounds(
    output: Output,
    learned: State,
    most: int,
    move: Callable[[State], State] | None,
    is_guided: bool = False,
) -> Iterator[State]:
    """Yield the state after each round, until the evidence stops rising.

    A prior that `is_guided` by a part of the rows is nearly learned, and needs fewer steps.
    """
    n_steps, least = _GUIDED if is_guided else (STEPS_PER_ROUND, _LEAST_ROUNDS)
    evidence = -np.inf
    gain = _GUIDED_GAIN_PER_ROW if is_guided else _GAIN_PER_ROW
    for number in range(most):
        learned = move(learned) if move and number else learned
        learned = learned.refined(output, n_steps + (not number))
        yield learned
        stalled = learned.log_evidence < evidence + 0.5 + gain * output.n_rows
        is_good = learned.loss <= output.tol**2 or learned.cv_error < NEARLY_EXACT
        if is_good or (stalled and number + 1 >= least):
            return
        evidence = learned.log_evidence


def last_sound(states: list[State]) -> State:
    """Return the last state, passing over any in which the iteration has gone astray."""
    least = min(state.loss for state in states)
    return next(state for state in reversed(states) if state.loss <= _LOSS_SLACK * least)
