"""Position at t = 20 of x'' + damping x' + stiffness x = force cos(frequency t)."""

import numpy as np

from .problem import Problem, box, complex_step

TIME = 20.0


def position(X: np.ndarray) -> np.ndarray:
    """Add the steady response to the free one, which is underdamped on the whole input box."""
    damping, stiffness, force, frequency, x0, v0 = X.T
    detuning = stiffness - frequency**2
    drag = damping * frequency
    gain = force / (detuning**2 + drag**2)
    steady = gain * (detuning * np.cos(frequency * TIME) + drag * np.sin(frequency * TIME))

    decay = damping / 2
    natural = np.sqrt(stiffness - decay**2)
    a = x0 - gain * detuning
    b = (v0 - gain * drag * frequency + decay * a) / natural
    free = np.exp(-decay * TIME) * (a * np.cos(natural * TIME) + b * np.sin(natural * TIME))
    return steady + free


PROBLEM = Problem(
    "oscillator",
    box((0.08, 0.12), (0.03, 0.04), (0.08, 0.12), (0.8, 1.2), (0.45, 0.55), (-0.05, 0.05)),
    position,
    complex_step(position),
)
