"""Problems that were written after the error model was settled, to test its ranges."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from .problem import Problem, box

_UNIT = stats.uniform()
_NORMAL = stats.norm()


def _problem(
    name: str, marginals: list[Any], formula: Callable[..., np.ndarray], noise: float = 0.0
) -> Problem:
    return Problem(name, marginals, lambda X: formula(*X.T), noise=noise)


def _pipe_loss(flow: Any, diameter: Any, roughness: Any, length: Any) -> np.ndarray:
    """The head lost in a pipe, with the friction factor of Swamee and Jain."""
    reynolds = 1.27e6 * flow / diameter
    friction = 0.25 / np.log10(roughness / diameter / 3.7 + 5.74 / reynolds**0.9) ** 2
    return friction * length * flow**2 / diameter**5 / 12.1


def _exchanger(units: Any, ratio: Any, hot: Any, cold: Any) -> np.ndarray:
    """The outlet temperature of a heat exchanger in counterflow."""
    decay = np.exp(-units * (1 - ratio))
    return hot - (hot - cold) * (1 - decay) / (1 - ratio * decay)


def _dose(dose: Any, absorption: Any, clearance: Any, volume: Any, time: Any) -> np.ndarray:
    """The concentration of a drug in one compartment."""
    rise = np.exp(-clearance * time) - np.exp(-absorption * time)
    return dose * absorption / volume / (absorption - clearance) * rise


def _slope(cohesion: Any, friction: Any, angle: Any, depth: Any, water: Any) -> np.ndarray:
    """The safety factor of an infinite slope."""
    resistance = cohesion + (19 - 9.8 * water) * depth * np.cos(angle) ** 2 * np.tan(friction)
    return resistance / (19 * depth * np.sin(angle) * np.cos(angle))


def _projectile(speed: Any, angle: Any, height: Any) -> np.ndarray:
    rising = speed * np.sin(angle)
    return speed * np.cos(angle) * (rising + np.sqrt(rising**2 + 19.6 * height)) / 9.8


def _schedule(a: Any, b: Any, c: Any, d: Any, e: Any) -> np.ndarray:
    """The longest path through five tasks."""
    return np.maximum(a + d, np.maximum(a + c, b) + e)


def _stress(x: Any, y: Any, shear: Any) -> np.ndarray:
    """The larger principal stress."""
    return (x + y) / 2 + np.hypot((x - y) / 2, shear)


def _many_small(*x: Any) -> np.ndarray:
    return np.log(2 + sum(np.sin(2 * one + k) ** 2 / (k + 1) for k, one in enumerate(x)))


_PIPE = [stats.lognorm(0.2, scale=0.05), *box((0.15, 0.25), (1e-5, 1e-3), (80, 120))]
_DOSE = [*box((80, 120), (1, 3), (0.1, 0.5)), stats.lognorm(0.25, scale=40), *box((1, 8))]
_SLOPE = [stats.lognorm(0.3, scale=8), stats.norm(0.55, 0.04), *box((0.4, 0.7), (1, 4), (0, 1))]
PROBLEMS = (
    _problem("pipe_loss", _PIPE, _pipe_loss),
    _problem("exchanger", box((0.3, 4), (0.1, 0.9), (70, 100), (5, 25)), _exchanger),
    _problem("dose", _DOSE, _dose),
    _problem("slope", _SLOPE, _slope),
    _problem("ten_waves", [_UNIT] * 10, _many_small),
    _problem("schedule", [stats.lognorm(0.3, scale=s) for s in (3, 5, 2, 4, 2)], _schedule),
    _problem("principal_stress", [stats.norm(2, 1), _NORMAL, stats.norm(0.5, 0.6)], _stress),
    _problem("valve", [_UNIT] * 4, lambda a, b, c, d: np.minimum(a + b * c, 0.8 + 0.3 * d) + c),
    _problem("projectile_noisy", box((10, 30), (0.1, 1.3), (0, 20)), _projectile, noise=0.05),
    _problem(
        "catalyst_noisy",
        [_UNIT] * 6,
        lambda a, b, c, d, e, _: a * b / (0.3 + a + 2 * a * a) * np.exp(c) + 0.1 * d * e,
        noise=0.15,
    ),
)
