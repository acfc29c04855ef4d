"""Let the data choose the variable in which each input's polynomials live."""

from collections.abc import Sequence
from functools import cached_property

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
from .product_kernel import ProductKernel, Trial

# The choice is made on this much of the problem, which keeps it quicker than the fit.
_DEGREE = 14
_MOST_INPUTS = 40
_MOST_OUTPUTS = 6
_SHARE_OF_ROWS = 0.6
_ROWS_RANGE = (150, 400)
# later ones seldom change a choice
_SWEEPS = 3
_NEWTON_STEPS = 8
# The lead in log evidence that another variable needs over the classical one: odds of 50 to 1.
_CLEAR_EVIDENCE = 4.0
# A variable that trails by so much is not tried again. One that wins by so much changes the rest.
_DECISIVE = 15.0
_N_PROBES = 32  # few beside the rows, so they cost little
# The polynomials that are looked for first. The error allows for round-off in skewed columns.
_EXACT_DEGREE = 6
_EXACT_TERMS = 30
_EXACT_ERROR = 1e-24
# The probability given to the gaps between the values of a sample, and to just beyond them.
_GAP_MASS = 0.05


class _Input:
    """One input's candidate variables, of which number 0 is the classical one."""

    def __init__(self, marginal: Marginal, x: Floats, is_free: bool) -> None:
        self.marginal = marginal
        self._x = x
        self._variables = alternative_variables(marginal) if is_free else []
        self.chosen = 0
        self.contenders = list(range(1 + len(self._variables)))

    @cached_property
    def options(self) -> list[tuple[Floats, Floats]]:
        """Return each variable's polynomials at the rows and at the probes, and their masses."""
        probes, masses = _probes(self.marginal)
        if self.marginal.name == "empirical":
            probes, masses = np.hstack([(probes, masses), beyond_data(self._x)])
        others = [in_variable(self.marginal, variable, _DEGREE) for variable in self._variables]
        tables = _tables([self.marginal, *others], [np.r_[self._x, probes]] * (1 + len(others)))
        return [(table, masses) for table in tables]

    def challenge(self, trials: list[Trial]) -> tuple[float, int, list[float]]:
        """Return the lead of the best variable over the chosen one, that variable, its decays."""
        merits = {k: [t.merit(*self.options[k], t.decay) for t in trials] for k in self.contenders}

        def total(k: int) -> float:
            return sum(merits[k]) - _CLEAR_EVIDENCE * (k > 0)

        rival = max((k for k in merits if k != self.chosen), key=total)
        decays = {}
        for k in rival, self.chosen:
            if k == rival or total(rival) > total(k):
                pairs = zip(trials, merits[k], strict=True)
                tuned = [trial.best_decay(*self.options[k], merit) for trial, merit in pairs]
                merits[k], decays[k] = map(list, zip(*tuned, strict=True))
        self.contenders = [k for k in merits if total(k) > total(self.chosen) - _DECISIVE]
        return total(rival) - total(self.chosen), rival, decays[rival]

    @property
    def plain(self) -> int:
        """The number of the variable that is x itself, or else of the classical one."""
        is_plain = [isinstance(variable, AffineVariable) for variable in self._variables]
        return 1 + is_plain.index(True) if any(is_plain) else 0

    def in_variable(self, number: int) -> Marginal:
        return in_variable(self.marginal, self._variables[number - 1]) if number else self.marginal


def choose_variables(
    marginals: Sequence[Marginal], free: Sequence[bool], X: Floats, Y: Floats, weights: Floats
) -> list[Marginal]:
    """Return the marginals, each of the `free` ones in the variable that suits the outputs Y."""
    n_rows = min(len(X), int(np.clip(_SHARE_OF_ROWS * len(X), *_ROWS_RANGE)))
    rows = np.linspace(0, len(X) - 1, n_rows).astype(int)
    inputs = [_Input(*parts) for parts in zip(marginals, X[rows].T, free, strict=True)]
    if all(len(one.contenders) == 1 for one in inputs):
        return list(marginals)
    weights = weights[rows] / weights[rows].mean()
    with threads_for(0):
        if len(outputs := _distinct_outputs(Y[rows], weights)):
            plain = [one.in_variable(one.plain) for one in inputs]
            for simple in [list(marginals), plain][: 1 + any(one.plain for one in inputs)]:
                if all(_is_polynomial(simple, X[rows], y) for y in outputs):
                    return simple
            tables = _tables(marginals, list(X[rows].T))
            order = _by_influence(tables, outputs * weights)[:_MOST_INPUTS]
            kernels = [ProductKernel(tables[order], y, weights) for y in outputs]
            _sweep([inputs[j] for j in order], kernels)
    return [one.in_variable(one.chosen) for one in inputs]


def _sweep(inputs: list[_Input], kernels: list[ProductKernel]) -> None:
    for remaining in reversed(range(_SWEEPS)):
        if all(len(one.contenders) == 1 for one in inputs):
            return
        for kernel in kernels:
            kernel.optimise(_NEWTON_STEPS)
        results = {
            position: one.challenge([Trial(kernel, position) for kernel in kernels])
            for position, one in enumerate(inputs)
            if len(one.contenders) > 1
        }
        largest = max((lead for lead, _, _ in results.values()), default=0)
        # A small lead may only echo the misfit of another input, so it waits for that change.
        is_last = not remaining or largest < _DECISIVE
        for position, (lead, rival, decays) in results.items():
            if lead > (0 if is_last else largest / 4):
                inputs[position].chosen = rival
                for kernel, decay in zip(kernels, decays * (not is_last), strict=False):
                    kernel.replace(position, inputs[position].options[rival][0], decay)
        if is_last:
            return


def _is_polynomial(marginals: list[Marginal], X: Floats, y: Floats) -> bool:
    """Tell whether a few terms fit exactly, which no prior with smooth decay would expect."""
    # With a level to spare in each input, an exact fit is no mere interpolation.
    spare = np.array([max(1, count_levels(x) - 2) for x in X.T])
    caps = np.minimum(degree_caps(marginals), spare).clip(max=_EXACT_DEGREE)
    limit = max(2 * len(y), len(caps) + 1)
    terms = Truncation(caps, degree_nearest(caps, limit, 2 * limit)).build(2 * limit)
    basis = Basis(marginals, terms)
    z = np.array([parts(marginals[j]).variable(X[:, j]) for j in basis.inputs]).reshape(-1, len(y))
    everything = np.ones((1, len(y)), dtype=bool)
    system = System(basis.values(z), y, everything, everything, np.ones(len(y)))
    path = lockstep_path(system, "stepwise", min(len(y) // 2 + 1, _EXACT_TERMS), ENDLESS)
    return bool(path.errors[-1] < _EXACT_ERROR)


def _distinct_outputs(Y: Floats, weights: Floats) -> Floats:
    """Return, standardised and one in each row, the outputs that resemble each other least."""
    outputs = np.array([OutputScale.of(y, weights).standardise(y) for y in Y.T])
    triangle, order = qr(outputs.T, mode="r", pivoting=True)
    n_new = np.count_nonzero(np.abs(triangle.diagonal()) > 1e-8)
    return outputs[order[: min(n_new, _MOST_OUTPUTS)]]


def _by_influence(tables: Floats, outputs: Floats) -> list[int]:
    low = tables[:, :3] / (np.linalg.norm(tables[:, :3], axis=2, keepdims=True) + 1e-300)
    return np.argsort(-np.square(low @ outputs.T).sum(axis=(1, 2)), kind="stable").tolist()


def _tables(marginals: Sequence[Marginal], columns: list[Floats]) -> Floats:
    """Return shape (n_marginals, _DEGREE, n_rows), with zeros for degrees that do not exist."""
    tables = Tables(marginals, np.minimum(degree_caps(marginals), _DEGREE))
    z = np.array([parts(m).variable(x) for m, x in zip(marginals, columns, strict=True)])
    values = np.zeros((len(z), _DEGREE, z.shape[1]))
    inputs, degrees = tables.labels()
    values[inputs, degrees - 1] = tables.values(z[tables.inputs])[1:]
    return values


def _probes(marginal: Marginal) -> tuple[Floats, Floats]:
    """Return values at which a few hundred runs say little, with their probabilities."""
    if marginal.name == "empirical":
        low, high = marginal.support()
        margin = (high - low) / _N_PROBES
        x = np.linspace(low - margin, high + margin, _N_PROBES)
        return x, np.full(_N_PROBES, _GAP_MASS / _N_PROBES)
    edges = np.linspace(2.2, 4.4, _N_PROBES // 2 + 1)
    scores = (edges[1:] + edges[:-1]) / 2
    masses = np.diff(ndtr(edges))
    return quantiles(marginal, ndtr(np.r_[-scores, scores])), np.r_[masses, masses]
