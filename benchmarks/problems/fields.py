"""Simulators that return a curve or a map, and real runs of such simulators.

The real ones are read from the folder STUDIES_DATA, as in `tables`, and skipped without it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .tables import folder

Sample = tuple[np.ndarray, np.ndarray]
TIME = np.linspace(0, 1, 300)
REAL = ("sicopolis_ice", "cu_flyer", "jetscape_raa")


def study(name: str) -> Any:
    path = folder("studies") / f"{name}.npz"
    return dict(np.load(path)) if path.exists() else None


@dataclass(frozen=True)
class Field:
    """`model` takes one column for each input, all uniform on [0, 1]."""

    model: Callable[..., np.ndarray]

    @property
    def n_inputs(self) -> int:
        return self.model.__code__.co_argcount

    def __call__(self, X: np.ndarray) -> np.ndarray:
        return self.model(*X.T[:, :, None])

    def sample(self, n_runs: int, seed: int) -> Sample:
        X = np.random.default_rng(seed).random((n_runs, self.n_inputs))
        return X, self(X)


def integrated(
    slope: Callable[..., list[np.ndarray]], start: list[Any], end: float, n_steps: int = 300
) -> np.ndarray:
    """Return the states at each step of the classical Runge-Kutta method, in the last axis."""
    state = np.array(np.broadcast_arrays(*start), dtype=float)
    step = end / n_steps
    path = []
    for _ in range(n_steps):
        k1 = np.array(slope(*state))
        k2 = np.array(slope(*state + step / 2 * k1))
        k3 = np.array(slope(*state + step / 2 * k2))
        state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + np.array(slope(*state + step * k3)))
        path.append(state)
    return np.concatenate(path, axis=-1)


def pulse(speed, start, spread, decay, mass):
    """A spill that drifts, spreads and decays."""
    width = 0.05 + 0.05 * spread
    place = 0.2 + 0.15 * start + 0.4 * speed * (1 + 0.2 * decay)
    return (1 + 0.5 * mass) * np.exp(-decay / 2 - ((TIME - place) / width) ** 2 / 2) * 0.05 / width


def ringing(stiffness, mass, damping, offset, push):
    """A damped spring, whose phase drifts with its frequency."""
    phase = 18 * np.sqrt((0.7 + 0.6 * stiffness) / (0.8 + 0.4 * mass)) * TIME
    return np.exp(-(0.5 + 2 * damping) * TIME) * (
        (1 + offset / 2) * np.cos(phase) + (push - 0.5) * np.sin(phase)
    )


def front(growth, diffusion, start, level, tilt, ripple):
    """A travelling front."""
    place = 0.15 + 0.15 * start + 0.35 * np.sqrt((0.3 + growth) * (0.3 + diffusion))
    width = 0.03 * np.sqrt((0.3 + diffusion) / (0.3 + growth))
    return (1 + 0.3 * level + 0.2 * tilt * TIME) / (
        1 + np.exp((TIME - place) / width)
    ) + 0.03 * ripple * np.sin(9 * TIME)


def plume(across, along, wind, spread, source):
    """A puff on a map of 20 by 20 cells."""
    x, y = (axis.ravel() for axis in np.mgrid[0:1:20j, 0:1:20j])
    squares = (x - 0.3 - 0.25 * along - 0.15 * wind) ** 2 + 2 * (y - 0.35 - 0.3 * across) ** 2
    return (1 + source) * np.exp(-squares / (0.03 + 0.03 * spread + 0.01 * wind))


def epidemic(contact, recovery, latency, seed):
    """The infectious share in a model with a latent period."""

    def slope(healthy, exposed, ill):
        new = (0.35 + 0.3 * contact) * healthy * ill
        onset = exposed / (2 + 3 * latency)
        return [-new, new - onset, onset - (0.08 + 0.08 * recovery) * ill]

    return integrated(slope, [1, 0, 10 ** (-3 + seed)], 150)[2]


def rod(a, b, c, d, e, f, g, h):
    """The steady temperature of a heated rod of uneven conductivity."""
    modes = enumerate((a, b, c, d, e, f, g, h), 1)
    resistance = np.exp(sum(3 * (u - 0.5) * np.sin(k * np.pi * TIME) / k for k, u in modes))
    plain = resistance.cumsum(axis=1)
    weighted = (resistance * TIME).cumsum(axis=1)
    return (weighted[:, -1:] / plain[:, -1:] * plain - weighted) / len(TIME)


def response(stiffness, mass, damping, coupling, absorber):
    """The logarithm of the amplitude of a mass with a tuned absorber, against the frequency."""
    s = 1j * (0.3 + 1.5 * TIME)
    link = 0.1 + 0.08 * coupling + (0.04 + 0.04 * damping) * s
    small = (0.1 + 0.05 * absorber) * s * s
    return -np.log(
        np.abs(
            (0.8 + 0.4 * mass) * s * s
            + 0.05 * s
            + 0.8
            + 0.4 * stiffness
            + link * small / (link + small)
        )
    )


def predators(birth, hunting, death, feeding, prey):
    """The prey in the equations of Lotka and Volterra."""

    def slope(x, y):
        return [
            x * (0.9 + 0.3 * birth - (0.9 + 0.2 * hunting) * y),
            y * ((0.9 + 0.2 * feeding) * x - 0.9 - 0.3 * death),
        ]

    return integrated(slope, [1.6 + 0.8 * prey, 1], 14)[0]


def reactor(first, second, heat, feed, cooling, order):
    """The intermediate of two reactions in a row, the first of which heats the mixture."""

    def slope(a, b, warmth):
        rate = (0.5 + first) * np.abs(a) ** (1 + 0.4 * order) * np.exp(warmth)
        return [
            -rate,
            rate - (0.2 + 0.5 * second) * b,
            (0.5 + 1.2 * heat) * rate - (0.5 + cooling) * warmth,
        ]

    return integrated(slope, [0.8 + 0.4 * feed, 0, 0], 6)[1]


def beam(place, load, taper, stiffness, spread, weight, moment):
    """The deflection of a tapered beam on two supports, under a load at a varying place."""
    at = 0.2 + 0.6 * place
    bending = (1 + load) * np.minimum(TIME * (1 - at), at * (1 - TIME)) + weight * TIME * (
        1 - TIME
    ) / 2
    curvature = (
        (bending + 0.1 * moment * TIME)
        / (1 + 0.4 * stiffness)
        / (1 - (0.1 + 0.5 * taper) * TIME ** (1 + spread)) ** 3
    )
    shape = curvature.cumsum(axis=1).cumsum(axis=1) / len(TIME) ** 2
    return shape[:, -1:] * TIME - shape


def chirp(delay, rate, width, gain):
    """An echo whose frequency rises."""
    t = TIME - 0.4 - 0.2 * delay
    return (
        (1 + gain)
        * np.exp(-((t / (0.12 + 0.1 * width)) ** 2))
        * np.cos(22 * t + (10 + 30 * rate) * t * t)
    )


def storm(rain, peak, soil, lag, base, duration):
    """The flow of a river after a storm, once the soil has taken its share."""
    falling = (1 + rain) * np.exp(-(((TIME - 0.2 - 0.15 * peak) / (0.05 + 0.05 * duration)) ** 2))
    runoff = np.maximum(falling - 0.2 - 0.5 * soil, 0)
    unit = TIME * np.exp(-TIME / (0.04 + 0.06 * lag))
    spectra = np.fft.rfft(runoff, 600) * np.fft.rfft(unit / unit.sum(axis=1, keepdims=True), 600)
    return 0.05 * base + np.fft.irfft(spectra)[:, :300]


# The first group informed the method, and the second did not.
TUNING = {f.__name__: Field(f) for f in (pulse, ringing, front, plume, epidemic, rod, response)}
HELD_BACK = {f.__name__: Field(f) for f in (predators, reactor, beam, chirp, storm)}
SIMULATED = TUNING | HELD_BACK


def split(name: str, seed: int = 0) -> tuple[Sample, Sample, Any] | None:
    """Return 100 training runs (of a real set, at most 70%), the test runs, and the marginals."""
    if name in SIMULATED:
        return SIMULATED[name].sample(100, seed), SIMULATED[name].sample(1000, 10**6), (0, 1)
    if (data := study(name)) is None:
        return None
    order = np.random.default_rng(seed).permutation(len(data["X"]))
    train, test = np.split(order, [min(100, int(0.7 * len(order)))])
    return (data["X"][train], data["Y"][train]), (data["X"][test], data["Y"][test]), None
