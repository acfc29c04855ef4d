"""Problems that were written after the methods were settled, and informed no default."""

import numpy as np
from scipy import stats

from .problem import Problem, box

_UNIT = stats.uniform()


def _kinked_peak(X: np.ndarray) -> np.ndarray:
    """Genz's continuous integrand."""
    return np.exp(-np.abs(X - [0.3, 0.6, 0.45, 0.7, 0.2]) @ [2.5, 1.8, 1.2, 0.7, 0.3])


def _cut_exponential(X: np.ndarray) -> np.ndarray:
    """Genz's discontinuous integrand."""
    return np.exp(X @ [0.9, 0.6, 0.4, 0.2]) * (X[:, 0] < 0.8) * (X[:, 1] < 0.7)


def _phase(X: np.ndarray) -> np.ndarray:
    """Friedman's third function: the phase shift of a series circuit."""
    resistance, frequency, inductance, capacitance = X.T
    return np.arctan((frequency * inductance - 1 / (frequency * capacitance)) / resistance)


def _weakest_link(X: np.ndarray) -> np.ndarray:
    return np.min(X[:, :3] * [1.0, 1.1, 1.25] - X[:, 3:] * [0.5, 0.6, 0.7], axis=1)


def _three_neurons(X: np.ndarray) -> np.ndarray:
    directions = np.random.default_rng(7).normal(size=(12, 3)) * 0.8 ** np.arange(12)[:, None]
    return np.tanh(X @ directions + [0.3, -0.5, 0]) @ [1.0, 0.7, -0.4]


def _spill(X: np.ndarray) -> np.ndarray:
    """The concentration downstream of a spill that diffuses and decays."""
    mass, diffusivity, speed, decay, time = X.T
    spread = 4 * diffusivity * time
    return (
        mass / np.sqrt(np.pi * spread) * np.exp(-((3 - speed * time) ** 2) / spread - decay * time)
    )


def _resonance(X: np.ndarray) -> np.ndarray:
    """The steady amplitude of a driven, damped spring."""
    mass, stiffness, damping, frequency = X.T
    return 1 / np.hypot(stiffness - mass * frequency**2, damping * frequency)


def _queue(X: np.ndarray) -> np.ndarray:
    """Kingman's waiting time at one server."""
    load, arrivals, service, duration = X.T
    return load / (1 - load) * (arrivals**2 + service**2) / 2 * duration


_CIRCUIT = box((1, 100), (40 * np.pi, 560 * np.pi), (0, 1), (1, 11))
_SPILL = [stats.lognorm(0.3), *box((0.2, 0.8), (0.5, 1.5), (0, 0.2), (2, 4))]
_QUEUE = [
    stats.beta(4, 3, scale=0.9),
    stats.gamma(9, scale=0.1),
    stats.gamma(4, scale=0.2),
    stats.lognorm(0.4),
]
PROBLEMS = (
    Problem("kinked_peak", [_UNIT] * 5, _kinked_peak, sizes=(150,)),
    Problem("cut_exponential", [_UNIT] * 4, _cut_exponential, sizes=(150,)),
    Problem(
        "weakest_link",
        [stats.lognorm(0.15)] * 3 + [stats.gumbel_r(1, 0.2)] * 3,
        _weakest_link,
        sizes=(150,),
    ),
    Problem("phase_noisy", _CIRCUIT, _phase, noise=0.1, sizes=(150,)),
    Problem("three_neurons_noisy", box(*[(-1, 1)] * 12), _three_neurons, noise=0.1, sizes=(200,)),
    Problem("queue_noisy", _QUEUE, _queue, noise=0.05, sizes=(120,)),
    Problem("spill", _SPILL, _spill, sizes=(120,)),
    Problem(
        "resonance", box((0.8, 1.2), (0.8, 1.2), (0.2, 0.4), (0.6, 1.3)), _resonance, sizes=(150,)
    ),
)
