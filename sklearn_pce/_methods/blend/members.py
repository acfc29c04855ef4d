"""The surrogates that a blend draws on, fitted to all runs or to those of one fold."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..._expansion.reach import levelled, reach_of
from ..._indices.index_set import IndexSet
from ..._linalg.greedy import solve_greedily
from ..._runs.folds import Folds
from ..._runs.output import Output
from ..._runs.runs import Runs
from ..._search.base import Search
from ..._types import Floats, Ints
from ..bayes import BayesianFit, State
from ..linear import LinearBaseline
from ..warp import Warp
from .processes import Process, Processes

# Steps from the full fit's prior within which a fold forgets the rows that it does not have.
_REFIT_STEPS = 4
# Above this error the prior may have fitted noise, so each fold learns its own from the start.
_MEMORISING = 0.1
_TERMS_PER_ROW = 3  # in a fold; the others, half of those held, barely move its misses
_INNER_FOLDS = 7  # with the full fit, two groups of four lanes
_MOST_KERNEL_SAMPLES = 1500  # beyond this, its cubic cost would outweigh all other members
_MOST_KERNEL_INPUTS = 300  # and beyond this, there are too many length scales to learn


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A sum of terms, of the output itself or of its warp."""

    runs: Runs
    terms: IndexSet
    coef: Floats
    own_error: float  # optimistic; it only decides who is worth validating
    integrated_variance: float
    state: State | None = None
    is_linear: bool = False

    @classmethod
    def of(cls, output: Output, state: State) -> "Polynomial":
        return cls(
            output.runs, state.terms, state.coef, state.cv_error, state.integrated_variance, state
        )

    @property
    def warp(self) -> Warp | None:
        return self.state.warp if self.state else None

    def predict(self, z: Floats) -> Floats:
        values = self.runs.evaluate(self.terms, self.coef, z)
        return self.warp.undo(values) if self.warp else values


Member = Polynomial | Process


def bayes_member(bayesian_fit: BayesianFit) -> Polynomial:
    runs = bayesian_fit.output.runs
    state = bayesian_fit.state
    fit = bayesian_fit.fit.solution
    return Polynomial(runs, state.terms, fit.coef, fit.cv_error, fit.integrated_variance, state)


def has_room_for_kernels(output: Output) -> bool:
    n_inputs = np.count_nonzero(output.runs.caps)
    return bool(output.n_samples <= _MOST_KERNEL_SAMPLES and 0 < n_inputs <= _MOST_KERNEL_INPUTS)


def fit_members(search: Search, bayesian_fit: BayesianFit) -> dict[str, Member]:
    output = bayesian_fit.output
    state = bayesian_fit.state
    members: dict[str, Member] = {
        "bayes": bayes_member(bayesian_fit),
        "stepwise": _stepwise(output, state),
    }
    if search.chooses_terms:
        members["linear"] = _linear(output)
    if output.runs.aliasing.most_moved == 1:
        return members  # the others imply interactions, which no held-out run could refute
    if warped := bayesian_fit.warped(search):
        members["warped"] = Polynomial.of(output, warped)
    if has_room_for_kernels(output):
        members |= Processes(output, state).all(min(one.own_error for one in members.values()))
    return members


def refit_members(
    members: dict[str, Member], output: Output, train: Ints
) -> tuple[dict[str, Member], State]:
    """Fit the same members to the samples `train` alone. Return the state of bayes too."""
    part = output.within(train, output.runs.folds.within(train).merged(_INNER_FOLDS))
    unvalidated = output.within(train, Folds.none(len(train)))
    refits: dict[str, Member] = {}
    for name, member in members.items():
        if isinstance(member, Polynomial) and member.state:
            state = member.state
            n_steps = _REFIT_STEPS
            if members["bayes"].own_error > _MEMORISING:
                state = replace(State.start(unvalidated, state.terms), warp=state.warp)
                n_steps *= 3
            else:  # only a learned prior can say which terms matter
                size = max(_TERMS_PER_ROW * unvalidated.n_rows, 2 * len(output.runs.caps))
                state = state.cut_to(size)
            state = state.refined(unvalidated, n_steps, rewarp=False)
            refits[name] = Polynomial.of(unvalidated, state)
    state = cast(State, cast(Polynomial, refits["bayes"]).state)
    for name in [name for name in members if name not in refits]:
        if isinstance(member := members[name], Process) and np.ptp(part.y) > 0:
            refits[name] = Processes(part, state).like(member)
        else:
            refits[name] = _linear(part) if name == "linear" else _stepwise(part, state)
    return refits, state


def _stepwise(output: Output, state: State) -> Polynomial:
    """A sparse fit among the terms that bayes holds, which spares it a search of its own."""
    fit = solve_greedily(output.system(state.terms), "stepwise", hurried=True)
    return Polynomial(output.runs, state.terms, fit.coef, fit.cv_error, fit.integrated_variance)


def _linear(output: Output) -> Polynomial:
    fit = LinearBaseline.of(output).restated(output.runs)
    return Polynomial(output.runs, fit.terms, fit.solution.coef, fit.error, 0.0, is_linear=True)


def predictions(member: Member, error: float, output: Output, z: Floats) -> Floats:
    """Level a member off beyond the outputs of the runs, as far as its `error` asks for.

    A polynomial under a declared distribution is left as it is, like the finished fit.
    """
    values = member.predict(z)
    is_linear = False
    if isinstance(member, Polynomial) and not member.warp:
        if not output.runs.is_observational:
            return values
        is_linear = member.is_linear
    anchors = values.clip(output.y.min(), output.y.max())
    return anchors + levelled(values - anchors, reach_of(output.y, error**0.5, is_linear))[0]
