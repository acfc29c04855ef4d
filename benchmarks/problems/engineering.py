"""Closed-form engineering models that are standard in the surrogate literature."""

import numpy as np

from .problem import Problem, box


def borehole(X: np.ndarray) -> np.ndarray:
    """Water flow through a borehole that joins two aquifers."""
    radius, reach, t_upper, head_upper, t_lower, head_lower, length, conductivity = X.T
    log_ratio = np.log(reach / radius)
    resistance = log_ratio * (1 / t_upper + 1 / t_lower) + 2 * length / (radius**2 * conductivity)
    return 2 * np.pi * (head_upper - head_lower) / resistance


def wing_weight(X: np.ndarray) -> np.ndarray:
    """Weight of a light aircraft's wing."""
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = X.T
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    loading = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loading + area * paint


def otl_circuit(X: np.ndarray) -> np.ndarray:
    """Midpoint voltage of an output-transformerless push-pull circuit."""
    rb1, rb2, rf, rc1, rc2, gain = X.T
    base = 12 * rb2 / (rb1 + rb2)
    load = gain * (rc2 + 9)
    return ((base + 0.74) * load + 11.35 * rf + 0.74 * rf * load / rc1) / (load + rf)


def piston(X: np.ndarray) -> np.ndarray:
    """Cycle time of a piston in a cylinder."""
    mass, area, volume0, spring, pressure, ambient, filling = X.T
    force = pressure * area + 19.62 * mass - spring * volume0 / area
    gas = pressure * volume0 * ambient / filling
    volume = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / volume**2))


_BOREHOLE = box(
    (0.05, 0.15), (100, 50_000), (63_070, 115_600), (990, 1110),
    (63.1, 116), (700, 820), (1120, 1680), (9855, 12_045),
)  # fmt: skip
_WING = box(
    (150, 200), (220, 300), (6, 10), (-10, 10), (16, 45),
    (0.5, 1), (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08),
)  # fmt: skip
_OTL = box((50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))
_PISTON = box(
    (30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (90_000, 110_000), (290, 296), (340, 360)
)

PROBLEMS = (
    Problem("borehole", _BOREHOLE, borehole, sizes=(80,)),
    Problem("borehole_noisy", _BOREHOLE, borehole, noise=0.05, sizes=(120,)),
    Problem("wing_weight", _WING, wing_weight, sizes=(100,)),
    Problem("otl_circuit", _OTL, otl_circuit, sizes=(60,)),
    Problem("piston", _PISTON, piston, sizes=(140,)),
)
