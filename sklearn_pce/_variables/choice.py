"""Let the data choose the variable in which each input's polynomials live.

The choice is made on a limited part of the problem, which keeps it quicker than the fit.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.special import ndtr

from .._basis.basis import Basis
from .._basis.tables import Tables
from .._indices.truncation import Truncation, degree_nearest
from .._linalg.lockstep import ENDLESS, lockstep_path
from .._linalg.scaling import OutputScale
from .._linalg.system import System
from .._marginals.alternatives import alternative_variables, in_variable
from .._marginals.inferred import beyond_data, count_levels
from .._marginals.marginal import Marginal, degree_caps, parts, quantiles
from .._marginals.variables import AffineVariable
from .._threads import threads_for
from .._types import Floats
from .product_kernel import Candidate, ProductKernel, Trial

# The highest degree of the polynomials that are compared.
_DEGREE = 14
# Only this many inputs, the most influential ones, get a choice.
_MAX_INPUTS = 40
# Only this many outputs, the least alike, have a say.
_MAX_OUTPUTS = 6
# The share of the rows that is used.
_SHARE_OF_ROWS = 0.6
# At least this many rows are used, if there are so many.
_MIN_ROWS = 150
# At most this many rows are used.
_MAX_ROWS = 400
# The limit on sweeps over the inputs. Later ones seldom change a choice.
_MAX_SWEEPS = 3
# The limit on the Newton steps that tune each kernel before a sweep.
_MAX_NEWTON_STEPS = 8

# The lead in log evidence that another variable needs over the classical one: odds of 50 to 1.
_CLEAR_EVIDENCE = 4.0
# A variable that trails by this much log evidence is not tried again. If one leads by this much,
# the other inputs are judged again in another sweep.
_DECISIVE_EVIDENCE = 15.0
# The number of probes for each input. They are few beside the rows, so they cost little.
_N_PROBES = 32
# The range of normal scores that the probes cover in each tail.
_PROBED_SCORES = (2.2, 4.4)
# The probability given to the gaps between the values of a sample, and to just beyond them.
_GAP_MASS = 0.05

# The search for an exact polynomial goes up to this degree in each input.
_EXACT_DEGREE = 6
# That search takes up to this many terms.
_EXACT_TERMS = 30
# A smaller mean squared error counts as exact. This allows for round-off in skewed columns.
_EXACT_ERROR = 1e-24


class _Challenge(NamedTuple):
    """The best rival to an input's chosen variable."""

    lead: float  # in merit, over the chosen variable
    rival: int
    log_decays: list[float]  # the best for the rival, in each output's kernel


class _Input:
    """One input's candidate variables, of which number 0 is the classical one."""

    def __init__(self, marginal: Marginal, x: Floats, is_free: bool) -> None:
        self.marginal = marginal
        self._x = x
        self._alternatives = alternative_variables(marginal) if is_free else []
        self.chosen = 0
        self.contenders = list(range(1 + len(self._alternatives)))

    @cached_property
    def candidates(self) -> list[Candidate]:
        probes, masses = _probes(self.marginal)
        if self.marginal.name == "empirical":
            tail_probes, tail_masses = beyond_data(self._x)
            probes = np.concatenate([probes, tail_probes])
            masses = np.concatenate([masses, tail_masses])
        marginals = [self.marginal]
        for variable in self._alternatives:
            marginals.append(in_variable(self.marginal, variable, _DEGREE))
        points = np.r_[self._x, probes]
        tables = _tables(marginals, [points] * len(marginals))
        return [Candidate(table, masses) for table in tables]

    def challenge(self, trials: list[Trial]) -> _Challenge:
        """Find the best rival to the chosen variable, and drop the contenders that trail far.

        There is one trial for each output.
        """
        merits = {
            number: [trial.merit(self.candidates[number], trial.log_decay) for trial in trials]
            for number in self.contenders
        }

        def total(number: int) -> float:
            handicap = _CLEAR_EVIDENCE if number > 0 else 0.0
            return sum(merits[number]) - handicap

        def tune(number: int) -> list[float]:
            """Raise a variable's merits by tuning its decays, and return their logarithms."""
            log_decays = []
            for output, trial in enumerate(trials):
                merit, log_decay = trial.best_decay(self.candidates[number], merits[number][output])
                merits[number][output] = merit
                log_decays.append(log_decay)
            return log_decays

        rival = max((number for number in merits if number != self.chosen), key=total)
        log_decays = tune(rival)
        if total(rival) > total(self.chosen):
            tune(self.chosen)  # the rival must not win by its tuning alone
        cutoff = total(self.chosen) - _DECISIVE_EVIDENCE
        self.contenders = [number for number in merits if total(number) > cutoff]
        return _Challenge(total(rival) - total(self.chosen), rival, log_decays)

    @property
    def affine(self) -> int:
        """The number of the variable that is x itself, or else of the classical one."""
        for number, variable in enumerate(self._alternatives, start=1):
            if isinstance(variable, AffineVariable):
                return number
        return 0

    def in_variable(self, number: int) -> Marginal:
        if number == 0:
            return self.marginal
        return in_variable(self.marginal, self._alternatives[number - 1])


def choose_variables(
    marginals: Sequence[Marginal], free: Sequence[bool], X: Floats, Y: Floats, weights: Floats
) -> list[Marginal]:
    """Return the marginals, each of the `free` ones in the variable that suits the outputs Y."""
    n_rows = min(len(X), int(np.clip(_SHARE_OF_ROWS * len(X), _MIN_ROWS, _MAX_ROWS)))
    rows = np.linspace(0, len(X) - 1, n_rows).astype(int)
    X = X[rows]
    inputs = [
        _Input(marginal, x, is_free)
        for marginal, x, is_free in zip(marginals, X.T, free, strict=True)
    ]
    if _is_settled(inputs):
        return list(marginals)
    weights = weights[rows] / weights[rows].mean()
    with threads_for(0):
        outputs = _distinct_outputs(Y[rows], weights)
        if not len(outputs):
            return list(marginals)
        # An exact polynomial in the classical variables, or in x itself, settles the choice.
        simple_choices = [list(marginals)]
        if any(input_.affine for input_ in inputs):
            simple_choices.append([input_.in_variable(input_.affine) for input_ in inputs])
        for choice in simple_choices:
            if all(_is_polynomial(choice, X, y) for y in outputs):
                return choice
        tables = _tables(marginals, list(X.T))
        order = _by_influence(tables, outputs * weights)[:_MAX_INPUTS]
        kernels = [ProductKernel(tables[order], y, weights) for y in outputs]
        _sweep([inputs[j] for j in order], kernels)
    return [input_.in_variable(input_.chosen) for input_ in inputs]


def _is_settled(inputs: list[_Input]) -> bool:
    return all(len(input_.contenders) == 1 for input_ in inputs)


def _sweep(inputs: list[_Input], kernels: list[ProductKernel]) -> None:
    """Try the other variables of each input in its place, and update its `chosen` one."""
    for sweeps_left in reversed(range(_MAX_SWEEPS)):
        if _is_settled(inputs):
            return
        for kernel in kernels:
            kernel.optimise(_MAX_NEWTON_STEPS)
        challenges = {
            position: input_.challenge([Trial(kernel, position) for kernel in kernels])
            for position, input_ in enumerate(inputs)
            if len(input_.contenders) > 1
        }
        largest_lead = max((challenge.lead for challenge in challenges.values()), default=0)
        is_last = not sweeps_left or largest_lead < _DECISIVE_EVIDENCE
        # A small lead may only reflect the misfit of another input, so it waits until that
        # input has changed.
        needed_lead = 0 if is_last else largest_lead / 4
        for position, challenge in challenges.items():
            if challenge.lead > needed_lead:
                inputs[position].chosen = challenge.rival
                if not is_last:
                    table = inputs[position].candidates[challenge.rival].table
                    for kernel, log_decay in zip(kernels, challenge.log_decays, strict=True):
                        kernel.replace(position, table, log_decay)
        if is_last:
            return


def _is_polynomial(marginals: list[Marginal], X: Floats, y: Floats) -> bool:
    """Tell whether a few terms fit exactly, which no prior with smooth decay would expect."""
    n_rows = len(y)
    # With a level to spare in each input, an exact fit is more than an interpolation.
    testable_degrees = np.array([max(1, count_levels(x) - 2) for x in X.T])
    caps = np.minimum(degree_caps(marginals), testable_degrees).clip(max=_EXACT_DEGREE)
    target_size = max(2 * n_rows, len(caps) + 1)
    max_size = 2 * target_size
    terms = Truncation(caps, degree_nearest(caps, target_size, max_size)).build(max_size)
    basis = Basis(marginals, terms)
    z = np.array([parts(marginals[j]).variable(X[:, j]) for j in basis.inputs]).reshape(-1, n_rows)
    all_rows = np.ones((1, n_rows), dtype=bool)
    system = System(basis.values(z), y, train=all_rows, test=all_rows, weights=np.ones(n_rows))
    path = lockstep_path(system, "stepwise", min(n_rows // 2 + 1, _EXACT_TERMS), ENDLESS)
    return bool(path.errors[-1] < _EXACT_ERROR)


def _distinct_outputs(Y: Floats, weights: Floats) -> Floats:
    """Return, standardised and one in each row, the outputs that resemble each other least."""
    outputs = np.array([OutputScale.of(y, weights).standardise(y) for y in Y.T])
    triangle, order = qr(outputs.T, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > 1e-8)
    return outputs[order[: min(rank, _MAX_OUTPUTS)]]


def _by_influence(tables: Floats, outputs: Floats) -> list[int]:
    """Order the inputs by how well their first three polynomials correlate with the outputs."""
    low_degrees = tables[:, :3]
    normalised = low_degrees / (np.linalg.norm(low_degrees, axis=2, keepdims=True) + 1e-300)
    influence = np.square(normalised @ outputs.T).sum(axis=(1, 2))
    return np.argsort(-influence, kind="stable").tolist()


def _tables(marginals: Sequence[Marginal], columns: list[Floats]) -> Floats:
    """Evaluate each marginal's polynomials, from degree 1 on, at its column of values.

    The shape is (n_marginals, _DEGREE, n_rows), with zeros for degrees that do not exist.
    """
    tables = Tables(marginals, np.minimum(degree_caps(marginals), _DEGREE))
    z = np.array(
        [parts(marginal).variable(x) for marginal, x in zip(marginals, columns, strict=True)]
    )
    values = np.zeros((len(z), _DEGREE, z.shape[1]))
    inputs, degrees = tables.labels()
    values[inputs, degrees - 1] = tables.values(z[tables.inputs])[1:]
    return values


def _probes(marginal: Marginal) -> tuple[Floats, Floats]:
    """Return probes, which are values that a few hundred runs say little about, and their masses.

    They lie in the tails, or for an empirical marginal evenly across its range, gaps included.
    """
    if marginal.name == "empirical":
        low, high = marginal.support()
        margin = (high - low) / _N_PROBES
        x = np.linspace(low - margin, high + margin, _N_PROBES)
        return x, np.full(_N_PROBES, _GAP_MASS / _N_PROBES)
    edges = np.linspace(*_PROBED_SCORES, _N_PROBES // 2 + 1)
    scores = (edges[1:] + edges[:-1]) / 2
    masses = np.diff(ndtr(edges))
    return quantiles(marginal, ndtr(np.r_[-scores, scores])), np.r_[masses, masses]
