"""Deflection of a 23-bar truss, from stored finite-element runs of the UQLab examples.

The data are not part of this repository. `design.csv` and `validation.csv` are read from the
directory in the environment variable TRUSS_DATA, or else from ../shared/data/truss.
"""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from .problem import Problem, Sample


class StoredTruss(Problem):
    """A problem known only through one design and one validation set."""

    def missing(self) -> str | None:
        if all((_directory() / name).is_file() for name in ("design.csv", "validation.csv")):
            return None
        return f"no design.csv and validation.csv in {_directory()}; set TRUSS_DATA"

    def training(self, M: int, seed: int) -> Sample:
        X, y = _read("design.csv")
        if seed != 0 or len(y) < M:
            raise ValueError(f"The truss has one design (seed 0) of {len(y)} rows.")
        return X[:M], y[:M]

    @cached_property
    def _test(self) -> Sample:
        return _read("validation.csv")


def _directory() -> Path:
    checkout = Path(__file__).resolve().parents[2]
    return Path(os.environ.get("TRUSS_DATA", checkout.parent / "shared" / "data" / "truss"))


def _read(name: str) -> Sample:
    table = np.loadtxt(_directory() / name, delimiter=",", skiprows=1)
    return table[:, :-1], table[:, -1]


def _no_model(X: np.ndarray) -> np.ndarray:
    raise NotImplementedError("The truss cannot be run at new points; use training() and test().")


def _lognormal(mean: float, deviation: float) -> Any:
    spread = 1 + (deviation / mean) ** 2
    return stats.lognorm(np.sqrt(np.log(spread)), scale=mean / np.sqrt(spread))


def _gumbel(mean: float, deviation: float) -> Any:
    scale = deviation * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


_MODULI = [_lognormal(2.1e11, 2.1e10)] * 2
_SECTIONS = [_lognormal(2e-3, 2e-4), _lognormal(1e-3, 1e-4)]
_LOADS = [_gumbel(5e4, 7.5e3)] * 6

PROBLEM = StoredTruss("truss", _MODULI + _SECTIONS + _LOADS, _no_model, sizes=(200,), max_designs=1)
