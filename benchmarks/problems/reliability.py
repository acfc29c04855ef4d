"""Limit states, which fail below zero.

Those with numbers are from TNO's black-box reliability challenge. A system has a column for each of
its limits, and fails if any of them does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

_NORMAL = stats.norm()
_DECAY = 0.7 ** np.arange(100)


@dataclass(frozen=True)
class Case:
    marginals: list[Any]
    formula: Callable[..., Any]
    probability: float

    def __call__(self, X: np.ndarray) -> np.ndarray:
        return np.transpose(self.formula(*X.T))


def _lognormal(mean: float, deviation: float) -> Any:
    log_variance = np.log1p((deviation / mean) ** 2)
    return stats.lognorm(log_variance**0.5, scale=mean * np.exp(-log_variance / 2))


def _case_57(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(b**3 - a**2 + 3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4)


def _four_branches(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    along = 3 + 0.1 * (a - b) ** 2 - np.abs(a + b) / 2**0.5
    return np.minimum(along, 7 / 2**0.5 - np.abs(a - b))


def _two_limits(a: Any, b: Any, c: Any, d: Any) -> list[np.ndarray]:
    return [
        np.exp(0.3 * 4.5) - np.exp(0.3 * (a + b) / 2**0.5),
        np.arcsinh(4.7 - (0.6 * c - 0.8 * d)),
    ]


def _hundred_inputs(*x: np.ndarray) -> np.ndarray:
    return np.exp(0.15 * 4) - np.exp(0.15 * _DECAY @ x / np.linalg.norm(_DECAY))


_FRAME = [_lognormal(120, 12)] * 4 + [_lognormal(50, 10), _lognormal(40, 8)]
LISTED = {
    "8": Case(_FRAME, lambda a, b, c, d, e, f: a + 2 * b + 2 * c + d - 5 * e - 5 * f, 7.898e-4),
    "22": Case([_NORMAL] * 2, lambda a, b: 2.5 - (a + b) / 2**0.5 + 0.1 * (a - b) ** 2, 4.207e-3),
    "25": Case(
        [_NORMAL] * 2, lambda a, b: np.maximum(a**2 - 8 * b + 16, b - 16 * a + 32), 4.149e-5
    ),
    "28": Case(
        [stats.norm(78064, 11710), stats.norm(0.0104, 0.00156)],
        lambda a, b: a * b - 146.14,
        1.453e-7,
    ),
    "33": Case([_NORMAL] * 3, lambda a, b, c: np.minimum(3 * 3**0.5 - a - b - c, 3 - c), 2.57e-3),
    "53": Case(
        [stats.norm(1.5), stats.norm(2.5)],
        lambda a, b: np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20,
        3.13e-2,
    ),
    "57": Case([_NORMAL] * 2, _case_57, 2.84e-2),
    "77": Case(
        [stats.norm(10, 0.5), _NORMAL, stats.norm(4)],
        lambda a, b, c: np.where(c <= 5, a - b - c, c - b),
        2.87e-7,
    ),
    "107": Case([_NORMAL] * 10, lambda *x: 5 * 10**0.5 - sum(x), _NORMAL.sf(5)),
    "four branches": Case([_NORMAL] * 2, _four_branches, 2.223e-3),
}
# These have closed forms.
OURS = {
    "two limits": Case([_NORMAL] * 4, _two_limits, 1 - _NORMAL.cdf(4.5) * _NORMAL.cdf(4.7)),
    "100 inputs": Case([_NORMAL] * 100, _hundred_inputs, _NORMAL.sf(4)),
    "sphere": Case(
        [_NORMAL] * 3, lambda a, b, c: 5 - np.sqrt(a * a + b * b + c * c), stats.chi(3).sf(5)
    ),
    "lognormal ratio": Case(
        [stats.lognorm(s) for s in (0.1, 0.2, 0.15, 0.05)],
        lambda a, b, c, d: 6 - b * c / (a * d**3),
        _NORMAL.sf(np.log(6) / np.linalg.norm([0.1, 0.2, 0.15, 0.15])),
    ),
    "gamma sum": Case([stats.gamma(3)] * 4, lambda *x: np.log(38 / sum(x)), stats.gamma(12).sf(38)),
}
CASES = LISTED | OURS
