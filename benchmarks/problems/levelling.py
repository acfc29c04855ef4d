"""Outputs that level off in unbounded inputs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit

from .problem import Problem

_NORMAL = stats.norm()


def _problem(name: str, marginals: list[Any], formula: Callable[..., np.ndarray]) -> Problem:
    return Problem(name, marginals, lambda X: formula(*X.T), sizes=(150,), test_size=20_000)


PROBLEMS = (
    _problem("tanh_ridge", [_NORMAL] * 3, lambda a, b, c: np.tanh(2 * a + b) + 0.3 * c),
    _problem(
        "capped_share", [stats.lognorm(0.8)] * 3, lambda a, b, c: a / (a + b) * np.minimum(c, 2)
    ),
    _problem(
        "log_of_gamma",
        [stats.uniform(0.1, 1.9), stats.gamma(0.3, scale=600), _NORMAL],
        lambda a, b, c: a * np.log1p(b / 20) + 0.2 * c,
    ),
    _problem(
        "power_curve",
        [stats.weibull_min(2, scale=9), stats.norm(1.2, 0.05)],
        lambda a, b: b * expit(a - 9),
    ),
    _problem("root_and_decay", [stats.expon()] * 3, lambda a, b, c: np.sqrt(a) + np.exp(-b * c)),
)
# Only c levels off, so no one kind of variable suits all inputs.
MIXED = _problem("mixed", [_NORMAL] * 4, lambda a, b, c, d: a + b**2 / 2 + expit(4 * c) * (2 + d))
