"""Generated cases of the kinds that guards are for: gaps, thin designs, noise and outliers."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from sklearn_pce import draw_design

from .problem import Function, Sample


class Case(NamedTuple):
    training: Sample
    test: Sample
    settings: dict[str, Any]


def _case(X: np.ndarray, new: np.ndarray, f: Function, noise: Any = 0, **settings: Any) -> Case:
    return Case((X, f(X) + noise), (new, f(new)), settings)


def gaps(seed: int) -> Case:
    """Columns with clusters and outliers, tested evenly across their ranges."""
    rng = np.random.default_rng(seed)
    n = 80
    kinds = [
        rng.gamma(0.3, 50, n),
        rng.choice(rng.lognormal(0, 1.5, 5), n) + rng.normal(0, 0.003, n),
        rng.normal(0, 1, n) + 60 * (rng.random(n) < 0.3),
        rng.permutation(np.r_[rng.random(n - 2), 40, 900]),
    ]
    X = np.column_stack([kinds[k] for k in rng.choice(4, 1 + seed % 3, replace=False)])
    slopes = rng.normal(0, 3, X.shape[1])

    def function(rows: np.ndarray) -> np.ndarray:
        levels = np.linspace(0, 1, n)
        ranks = [np.interp(new, np.sort(x), levels) for new, x in zip(rows.T, X.T, strict=True)]
        return np.sin(slopes @ ranks) + np.tanh(rows[:, 0] - np.median(X[:, 0]))

    new = X.min(axis=0) + np.ptp(X, axis=0) * rng.random((1000, X.shape[1]))
    return _case(X, new, function, 0.02 * rng.normal(size=n))


def designs(seed: int) -> Iterator[tuple[str, Case]]:
    rng = np.random.default_rng(seed)
    unit = {"marginals": (-1, 1)}

    def uniform(*shape: int) -> np.ndarray:
        return rng.uniform(-1, 1, shape)

    def noise(size: float, n_rows: int) -> np.ndarray:
        return size * rng.normal(size=n_rows)

    sweeps = np.vstack([np.outer(np.linspace(-1, 1, 9), axis) for axis in np.eye(3)])
    sweeps[np.kron(np.eye(3), np.ones((9, 1))) == 0] = -0.6
    yield (
        "sweeps",
        _case(sweeps, uniform(999, 3), lambda X: np.sin(X + 1).sum(1), noise(0.01, 27), **unit),
    )
    star = np.vstack([np.zeros(6), np.eye(6), -np.eye(6)])
    slopes = rng.uniform(0.5, 3, 6)
    yield "star", _case(star, uniform(999, 6), lambda X: X @ slopes + X[:, 0] ** 2, **unit)
    half = np.array([[*row, row[0] * row[1]] for row in product([-1.0, 1.0], repeat=4)])
    yield (
        "half factorial",
        _case(half, uniform(999, 5), lambda X: 3 * X[:, 4] + X[:, 2], noise(0.01, 16), **unit),
    )
    yield (
        "equal effects",
        _case(uniform(130, 12), uniform(999, 12), lambda X: X.sum(1) ** 2, **unit),
    )
    yield (
        "one input",
        _case(uniform(30, 1), uniform(999, 1), lambda X: np.exp(np.sin(3 * X[:, 0])), **unit),
    )
    yield (
        "bump",
        _case(
            uniform(70, 2), uniform(999, 2), lambda X: np.exp(-30 * ((X - 0.2) ** 2).sum(1)), **unit
        ),
    )
    yield (
        "few rows",
        _case(uniform(12, 3), uniform(999, 3), lambda X: X[:, 0] * X[:, 1] + X[:, 2], **unit),
    )
    for name, errors in ("noise", noise(3, 60)), ("outliers", rng.standard_t(1.5, 60)):
        yield name, _case(uniform(60, 12), uniform(999, 12), lambda X: X[:, 0], errors, **unit)

    def band(X: np.ndarray) -> np.ndarray:
        return (X[:, 0] + 1) * np.exp(-100 * (X[:, 1] - 0.4 * np.sin(2.5 * X[:, 0])) ** 2)

    yield "band", _case(uniform(200, 2), uniform(4000, 2), band, **unit)
    rounded = (10 * rng.normal(size=(999, 2))).round()
    yield "rounded", _case(rounded[:100], rounded, lambda X: np.abs(X[:, 0]) ** 0.5 + X[:, 1] / 10)
    skewed = rng.lognormal(size=(999, 3))
    yield "skewed product", _case(skewed[:60], skewed, lambda X: X[:, 0] * X[:, 1] * X[:, 2] ** 2)
    joint = {"marginals": [stats.norm()] * 3, "correlation": {(0, 1): 0.98}}
    X = draw_design(n_samples=2000, method="random", random_state=seed, **joint)
    yield (
        "correlated",
        _case(
            X[:150],
            X,
            lambda X: np.sin(5 * (X[:, 0] - X[:, 1])) + X[:, 2],
            noise(0.2, 150),
            **joint,
        ),
    )
