"""The members of a blend that are Gaussian processes, started from what bayes has found."""

from dataclasses import dataclass, replace

import numpy as np

from ..._basis.basis import Basis
from ..._indices.contrasts import unfolded
from ..._indices.truncation import Truncation
from ..._runs.output import Output
from ..._runs.runs import Runs
from ..._types import Floats
from ..bayes import State
from .kernel import KernelFit, Settings, fit_kernel

# Evaluations of the evidence: from a guess, and from a related fit.
_STEPS = 30
_FURTHER_STEPS = 12
_REFIT_STEPS = 15
# A smoother kernel wants shorter length scales to reach as far. The search starts from Matern 5/2.
OTHER_ORDERS = ((np.inf, 0.5), (3.0, -0.5))
_N_DIRECTIONS = 2
_RUNS_PER_RATE = 15
_HOPELESS = 100  # in squared error; other kernels and directions seldom gain as much
# A warp weaker than this only fine-tunes, so the unwarped process would add nothing.
_STRONG_WARP = 1.0


@dataclass(frozen=True, eq=False)
class Features:
    """The inputs as a kernel sees them: a categorical one as its contrasts."""

    basis: Basis

    @classmethod
    def of(cls, runs: Runs) -> "Features":
        linear = Truncation(runs.caps, 1).build(len(runs.caps) + 1)[1:]
        return cls(Basis(runs.marginals, unfolded(linear, runs.n_contrasts)))

    def __call__(self, z: Floats) -> Floats:
        return self.basis.values(z[self.basis.inputs]).T

    def slopes(self, output: Output, state: State) -> Floats:
        """Return the slopes of a fit at the runs, with one row for each feature."""
        largest = np.argsort(-np.abs(state.coef))[: output.n_samples]
        slopes = output.runs.slopes(state.terms[largest], state.coef[largest])
        inputs = self.basis.terms.inputs[:, 0]
        # A contrast has no slope. It starts from the size of all terms in its input.
        rows, of_input, _ = state.terms.entries()
        sizes = np.bincount(of_input, np.square(state.coef)[rows], len(slopes))
        n_contrasts = output.runs.n_contrasts
        slopes[n_contrasts > 0] = np.sqrt(sizes / np.maximum(n_contrasts, 1))[n_contrasts > 0, None]
        return slopes[inputs]


@dataclass(frozen=True, eq=False)
class Process:
    features: Features
    fit: KernelFit
    is_warped: bool

    @property
    def own_error(self) -> float:
        return self.fit.loo_error

    def predict(self, z: Floats) -> Floats:
        return self.fit.predict(self.features(z))


class Processes:
    """Fits each kind of process to one output."""

    def __init__(self, output: Output, state: State) -> None:
        self._output = output
        self._features = Features.of(output.runs)
        self._X = self._features(output.runs.z)
        self._slopes = self._features.slopes(output, state)
        self._error = min(state.cv_error, 1.0) if np.isfinite(state.cv_error) else 1e-3

    def all(self, to_beat: float) -> dict[str, Process]:
        """Return none if the first is hopeless beside a member whose own error is `to_beat`."""
        first = self._fitted(self._guess(5.0, 0.0), _STEPS, True)
        if self._X.shape[1] <= 2:  # a local feature may have escaped bayes
            rates = np.full(self._X.shape[1], 1.5)
            short = replace(first.fit.settings, log_rates=rates, log_noise=-9)
            first = min(first, self._fitted(short, _STEPS, True), key=lambda one: one.fit.cost)
        if first.own_error > _HOPELESS * to_beat:
            return {}
        rates = first.fit.settings.log_rates
        others = [first]
        for order, shift in OTHER_ORDERS:
            start = replace(first.fit.settings, order=order, log_rates=rates + shift)
            others.append(self._fitted(start, _FURTHER_STEPS, True))
            if others[-1].fit.cost < first.fit.cost:
                break
        best = min(others, key=lambda one: one.fit.cost)
        found = {"kernel": best}
        if abs(best.fit.settings.strength) > _STRONG_WARP:
            plain = self._fitted(replace(best.fit.settings, strength=0.0), _STEPS, False)
            found = {"kernel": plain, "warped kernel": best}
        if self._X.shape[1] > 1:
            model = min(found.values(), key=lambda one: one.own_error)
            start = with_active_subspace(model.fit.settings, self._slopes)
            found["ridge"] = self._fitted(start, _STEPS + _FURTHER_STEPS, model.is_warped)
        return found

    def like(self, model: Process) -> Process:
        """Fit the same kind again, keeping nothing of `model` that has learned from single runs."""
        known = model.fit.settings
        start = replace(self._guess(known.order, known.strength), log_noise=known.log_noise)
        # With few inputs, the length scales cannot have memorised any runs.
        is_few = _RUNS_PER_RATE * len(known.log_rates) <= len(self._X)
        if is_few:
            start = replace(start, log_rates=known.log_rates)
        else:
            scale = np.divide(*np.linalg.norm(np.exp([known.log_rates, start.log_rates]), axis=1))
            start = replace(start, log_rates=start.log_rates + np.log(scale))
        if known.directions.size:
            norm = float(np.linalg.norm(known.directions))
            start = replace(start, directions=_directions(self._slopes, norm))
        n_steps = _FURTHER_STEPS if is_few and not known.directions.size else _REFIT_STEPS
        return self._fitted(start, n_steps, model.is_warped)

    def _fitted(self, start: Settings, n_steps: int, warped: bool) -> Process:
        fit = fit_kernel(self._X, self._output, start, n_steps, warped)
        return Process(self._features, fit, warped)

    def _guess(self, order: float, strength: float) -> Settings:
        sizes = np.sqrt(np.square(self._slopes).mean(axis=1)) + 1e-12
        rates = sizes / np.linalg.norm(sizes) / 2 + 0.01 / len(sizes) ** 0.5
        no_directions = np.zeros((len(sizes), 0))
        log_noise = np.log(self._error / 8 + 1e-11)
        return Settings(order, np.log(rates), no_directions, log_noise, strength)


def _directions(slopes: Floats, norm: float) -> Floats:
    """Return the leading directions of the slopes: the active subspace."""
    squares, vectors = np.linalg.eigh(slopes @ slopes.T)
    directions = (vectors * np.abs(squares) ** 0.25)[:, -_N_DIRECTIONS:]
    return directions * norm / (np.linalg.norm(directions) + 1e-300)


def with_active_subspace(settings: Settings, slopes: Floats) -> Settings:
    """Hand half of each length scale's work to the directions."""
    directions = _directions(slopes, 0.7 * float(np.linalg.norm(np.exp(settings.log_rates))))
    return replace(settings, log_rates=settings.log_rates - np.log(2), directions=directions)
