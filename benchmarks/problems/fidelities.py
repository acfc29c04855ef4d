"""Pairs of a fine and a coarse model. All inputs are uniform on [0, 1]."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from .fields import integrated, study

COARSE_PER_FINE = 8


@dataclass(frozen=True)
class Pair:
    """`model` takes one column for each input, and returns the fine and the coarse output."""

    model: Callable[..., tuple[np.ndarray, np.ndarray]]
    n_fine: int

    def sample(self, n_runs: int, seed: int, level: int) -> tuple[np.ndarray, np.ndarray]:
        size = self.model.__code__.co_argcount
        X = qmc.LatinHypercube(size, seed=2 * seed + level).random(n_runs)
        return X, self.model(*X.T)[level]


def forrester(x):
    fine = (6 * x - 2) ** 2 * np.sin(12 * x - 4)
    return fine, fine / 2 + 10 * (x - 0.5) - 5


def squared_wave(x):
    """The fine output is a nonlinear function of the coarse one."""
    return (x - 2**0.5) * np.sin(8 * np.pi * x) ** 2, np.sin(8 * np.pi * x)


def currin(a, b):
    def f(a, b):
        ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
        return (1 - np.exp(-0.5 / np.maximum(b, 1e-9))) * ratio

    return f(a, b), sum(f(a + i, b + j) for i in (-0.05, 0.05) for j in (-0.05, 0.05)) / 4


def park(a, b, c, d):
    fine = (np.sqrt(a * a + (b + c * c) * d) - a) / 2 + (a + 3 * d) * np.exp(1 + np.sin(c))
    return fine, (1 + np.sin(a) / 10) * fine - 2 * a + b * b + c * c + 0.5


def borehole(a, b, c, d, e, f, g, h):
    radius = 0.05 + 0.1 * a
    upper = 63070 + 52530 * c
    log = np.log((100 + 49900 * b) / radius)
    rest = 2 * (1120 + 560 * g) * upper / (log * radius**2 * (9855 + 2190 * h)) + upper / (
        63.1 + 52.9 * e
    )
    head = upper * (290 + 120 * d - 120 * f) / log
    return 2 * np.pi * head / (1 + rest), 5 * head / (1.5 + rest)


def branin(a, b):
    def f(x, y):
        return (y - 5.1 * x * x / (4 * np.pi**2) + 5 * x / np.pi - 6) ** 2 + 9.602 * np.cos(x) + 10

    x = 15 * a - 5
    y = 15 * b
    return f(x, y), 10 * np.sqrt(f(x - 0.5, y - 0.5)) + 2 * (x - 2.5) - 3 * (y - 7)


def hartmann(a, b, c):
    rates = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = np.array(
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    )
    bumps = np.exp(-(rates * (np.c_[a, b, c][:, None] - centres / 1e4) ** 2).sum(axis=2))
    return bumps @ [1, 1.2, 3, 3.2], bumps @ [1.03, 1.17, 2.7, 3.5]


def rod(a, b, c, d, e, f):
    """The peak temperature of an uneven rod, on 200 cells and on 6."""

    def peak(n_cells):
        t = (np.arange(n_cells)[:, None] + 0.5) / n_cells
        modes = enumerate((a, b, c, d, e, f), 1)
        resistance = np.exp(sum(3 * (u - 0.5) * np.sin(k * np.pi * t) / k for k, u in modes))
        plain = resistance.cumsum(axis=0)
        weighted = (resistance * t).cumsum(axis=0)
        return (weighted[-1] / plain[-1] * plain - weighted).max(axis=0) / n_cells

    return peak(200), peak(6)


def pendulum(length, damping, angle, push):
    """The final angle, beside that of the linearised equation."""

    def final(force):
        def slope(x, v):
            return [v, -(1 + length[:, None]) * force(x) - (0.1 + 0.3 * damping[:, None]) * v]

        return integrated(slope, [0.5 + angle[:, None], push[:, None] - 0.5], 5, 50)[0, :, -1]

    return final(np.sin), final(np.positive)


def exponential_link(a, b, c):
    coarse = np.sin(4 * a + 2 * b) + b * c * 2
    return np.exp(coarse) + 0.3 * c, coarse


def park_2(a, b, c, d):
    fine = 2 / 3 * np.exp(a + b) - d * np.sin(c) + c
    return fine + 0.1 * a * d, 1.2 * fine - 1


def camel(a, b):
    def f(x, y):
        return 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4

    x = 4 * a - 2
    y = 4 * b - 2
    return f(x, y), f(0.7 * x, 0.7 * y) + x * y - 15


def outbreak(contact, recovery, latency, seed):
    """The share that has had a disease by day 80, in 160 steps and in 8 of Euler's method."""

    def share(n_steps):
        healthy = 1.0
        exposed = 0.0
        ill = 10 ** (-2 + seed)
        step = 80 / n_steps
        for _ in range(n_steps):
            new = (0.1 + 0.15 * contact) * healthy * ill * step
            onset = exposed * step / (12 + 6 * latency)
            healthy = healthy - new
            exposed = exposed + new - onset
            ill = ill + onset - (0.02 + 0.04 * recovery) * ill * step
        return 1 - healthy

    return share(160), share(8)


def projectile(speed, angle, drag, height, wind):
    """The distance flown after two seconds with quadratic drag, beside that with linear drag."""
    forward = (20 + 20 * speed) * np.cos(0.3 + 0.8 * angle) + 8 * (wind - 0.5)
    rate = (0.01 + 0.04 * drag) * (1 - 0.2 * height)
    return np.log1p(2 * rate * forward) / rate, forward * -np.expm1(-30 * rate) / (15 * rate)


def saturation(a, b, c, d, e):
    coarse = 2 * a * b + np.cos(3 * c) - d + 0.3 * e
    return np.tanh(1.5 * coarse) + 0.1 * e * a, coarse


def unrelated_wave(a, b, c):
    return np.exp(a) + b * c + np.sin(2 * b), np.sin(7 * c + 3 * a) * b


def unrelated_bump(a, b):
    return np.sin(3 * a) * (1 + b), np.exp(-20 * (a - 0.3) ** 2 - 10 * (b - 0.8) ** 2)


def unrelated_product(a, b, c, d, e):
    return np.log(1 + a + 2 * b * c) + d / 3, np.cos(6 * e * a) + np.sin(9 * d)


def _pairs(**sizes: int) -> dict[str, Pair]:
    return {name: Pair(globals()[name], n_fine) for name, n_fine in sizes.items()}


# The first group informed the method, and the second did not.
TUNING = _pairs(
    forrester=6,
    squared_wave=15,
    currin=10,
    park=12,
    borehole=12,
    branin=15,
    hartmann=15,
    rod=15,
    pendulum=20,
    exponential_link=15,
)
HELD_BACK = _pairs(park_2=8, camel=12, outbreak=15, projectile=10, saturation=30)
UNRELATED = _pairs(unrelated_wave=15, unrelated_bump=10, unrelated_product=25)
PAIRS = TUNING | HELD_BACK | UNRELATED
SPECTRA = {"mf_goku_power": 18, "mf_matter_power": 6}
COLUMNS = [f"{name}, {place}" for name in SPECTRA for place in ("middle", "last")]


def split(name: str, seed: int) -> tuple[tuple[np.ndarray, np.ndarray], ...] | None:
    """Return the coarse runs, the fine runs and the test runs."""
    if pair := PAIRS.get(name):
        coarse = pair.sample(COARSE_PER_FINE * pair.n_fine, seed, 1)
        return coarse, pair.sample(pair.n_fine, seed, 0), pair.sample(2000, 10**6, 0)
    file, _, place = name.partition(", ")
    if (data := study(file)) is None:
        return None
    column = {"": slice(None), "middle": data["Y"].shape[1] // 2, "last": -1}[place]
    order = np.random.default_rng(seed).permutation(len(data["X"]))
    parts = (
        (data["X"][rows], data["Y"][rows, column]) for rows in np.split(order, [SPECTRA[file]])
    )
    some = slice(COARSE_PER_FINE * SPECTRA[file] if place else None)
    return (data["X_low"][some], data["Y_low"][some, column]), *parts
