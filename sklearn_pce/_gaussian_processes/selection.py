"""Choose the kernels for one output, starting from what a polynomial has found."""

from dataclasses import dataclass, replace

import numpy as np

from .._indices.index_set import IndexSet
from .._runs.output import Output
from .._types import Floats
from .features import Features
from .kernels import MATERN_3_2, MATERN_5_2, SQUARED_EXPONENTIAL
from .process import KernelFit, Settings, fit_kernel

# Evaluations of the evidence, starting from a guess.
_STEPS = 30
# The same, starting from a related fit.
_FURTHER_STEPS = 12
# The same in a fold, which starts from a guess that is scaled like the full fit.
_REFIT_STEPS = 15
# The orders to try after Matern 5/2, each with a shift of the log rates: a smoother kernel needs
# shorter length scales to reach as far.
OTHER_ORDERS = ((SQUARED_EXPONENTIAL, 0.5), (MATERN_3_2, -0.5))
# The dimension of the active subspace.
_N_DIRECTIONS = 2
# With this many runs for each length scale, those cannot have memorised any run.
_RUNS_PER_RATE = 15
# Other kernels and directions seldom lower a squared error by as large a factor as this.
_HOPELESS = 100
# A warp weaker than this only fine-tunes, so the unwarped process would add nothing.
_STRONG_WARP = 1.0


@dataclass(frozen=True, eq=False)
class Process:
    features: Features
    fit: KernelFit
    is_warped: bool

    def predict(self, z: Floats) -> Floats:
        return self.fit.predict(self.features(z))


class ProcessFitter:
    """Fits processes to one output, given a polynomial for it with its mean squared error."""

    def __init__(self, output: Output, terms: IndexSet, coef: Floats, error: float) -> None:
        self._output = output
        self._features = Features.of(output.runs)
        self._X = self._features(output.runs.z)
        self._slopes = self._features.slopes(output.runs, terms, coef)
        self._error = min(error, 1.0) if np.isfinite(error) else 1e-3

    def each_kind(self, error_to_beat: float) -> dict[str, Process]:
        """Return the processes by name, or none if the first is hopeless."""
        first = self._first()
        if first.fit.loo_error > _HOPELESS * error_to_beat:
            return {}
        best = self._in_the_best_order(first)
        processes = {"kernel": best}
        if abs(best.fit.settings.strength) > _STRONG_WARP:
            plain = self._fitted(replace(best.fit.settings, strength=0.0), _STEPS, False)
            processes = {"kernel": plain, "warped kernel": best}
        if self._X.shape[1] > 1:
            leader = min(processes.values(), key=lambda process: process.fit.loo_error)
            start = with_active_subspace(leader.fit.settings, self._slopes)
            # Users see this name: it describes ridge functions, which vary along few directions.
            processes["ridge"] = self._fitted(start, _STEPS + _FURTHER_STEPS, leader.is_warped)
        return processes

    def best(self) -> Process:
        """Return the process without directions that has the most evidence."""
        return self._in_the_best_order(self._first())

    def _first(self) -> Process:
        first = self._fitted(self._guess(MATERN_5_2, 0.0), _STEPS, True)
        if self._X.shape[1] > 2:
            return first
        # A local feature may have escaped the polynomial, so short length scales get a try too.
        rates = np.full(self._X.shape[1], 1.5)
        short = replace(first.fit.settings, log_rates=rates, log_noise=-9)
        return min(first, self._fitted(short, _STEPS, True), key=lambda process: process.fit.cost)

    def _in_the_best_order(self, first: Process) -> Process:
        settings = first.fit.settings
        for order, shift in OTHER_ORDERS:
            start = replace(settings, order=order, log_rates=settings.log_rates + shift)
            other = self._fitted(start, _FURTHER_STEPS, True)
            if other.fit.cost < first.fit.cost:
                return other
        return first

    def like(self, model: Process) -> Process:
        """Fit the same kind again, keeping nothing of `model` that has learned from single runs."""
        known = model.fit.settings
        start = replace(self._guess(known.order, known.strength), log_noise=known.log_noise)
        has_few_rates = _RUNS_PER_RATE * len(known.log_rates) <= len(self._X)
        if has_few_rates:
            start = replace(start, log_rates=known.log_rates)
        else:
            scale = np.divide(*np.linalg.norm(np.exp([known.log_rates, start.log_rates]), axis=1))
            start = replace(start, log_rates=start.log_rates + np.log(scale))
        n_steps = _FURTHER_STEPS if has_few_rates else _REFIT_STEPS
        if known.directions.size:
            norm = float(np.linalg.norm(known.directions))
            start = replace(start, directions=_directions(self._slopes, norm))
            n_steps = _REFIT_STEPS
        return self._fitted(start, n_steps, model.is_warped)

    def _fitted(self, start: Settings, n_steps: int, warped: bool) -> Process:
        fit = fit_kernel(self._X, self._output, start, n_steps, warped)
        return Process(self._features, fit, warped)

    def _guess(self, order: float, strength: float) -> Settings:
        """An input along which the polynomial is steep gets a short length scale."""
        sizes = np.sqrt(np.square(self._slopes).mean(axis=1)) + 1e-12
        rates = sizes / np.linalg.norm(sizes) / 2 + 0.01 / len(sizes) ** 0.5
        no_directions = np.zeros((len(sizes), 0))
        log_noise = np.log(self._error / 8 + 1e-11)
        return Settings(order, np.log(rates), no_directions, log_noise, strength)


def _directions(slopes: Floats, norm: float) -> Floats:
    """Return the leading directions of the slopes: the active subspace (Constantine, 2015)."""
    squares, vectors = np.linalg.eigh(slopes @ slopes.T)
    directions = (vectors * np.abs(squares) ** 0.25)[:, -_N_DIRECTIONS:]
    return directions * norm / (np.linalg.norm(directions) + 1e-300)


def with_active_subspace(settings: Settings, slopes: Floats) -> Settings:
    """Halve each inverse length scale, and let the directions take over that part."""
    directions = _directions(slopes, 0.7 * float(np.linalg.norm(np.exp(settings.log_rates))))
    return replace(settings, log_rates=settings.log_rates - np.log(2), directions=directions)
