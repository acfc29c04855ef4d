"""Small random designs of the formulas, the real tables and the fields."""

import numpy as np

from . import PROBLEMS
from .fields import REAL, SIMULATED, Field, study
from .problem import Problem, Sample, box
from .tables import TABLES

SIZES = (20, 30, 40)
N_TESTED = 1000
_TIMES = np.linspace(0, 1, 50)


def _rounded_kink(X: np.ndarray) -> np.ndarray:
    return np.sqrt(0.05 + (X[:, 0] - 0.3) ** 2) * np.exp(X[:, 1])


def _hill(X: np.ndarray) -> np.ndarray:
    return 1 / (1 + 4 * (X[:, 0] - 0.3) ** 2 + X[:, 1] ** 2)


def _moving_kink(place: np.ndarray, growth: np.ndarray) -> np.ndarray:
    return np.sqrt(0.05 + (place - _TIMES) ** 2) * np.exp(growth * _TIMES)


def _relaxation(rate: np.ndarray, level: np.ndarray, bend: np.ndarray) -> np.ndarray:
    return (1 + level) * np.exp(-(1 + 3 * rate) * _TIMES ** (1 + bend))


# So few runs fit these well. Their polynomials then have a high degree, and go furthest astray.
_SMOOTH = [
    Problem("rounded_kink", box((0, 1)) * 2, _rounded_kink),
    Problem("hill", box((0, 1)) * 2, _hill),
]
FORMULAS = {
    problem.name: problem
    for problem in [*_SMOOTH, *PROBLEMS.values()]
    if 2 <= len(problem.marginals) <= 6
}
FIELDS = {"moving_kink": Field(_moving_kink), "relaxation": Field(_relaxation)}
FIELDS |= {name: field for name, field in SIMULATED.items() if field.n_inputs <= 6}
GROUPS = {
    "formulas": tuple(FORMULAS),
    "real tables": tuple(TABLES),
    "simulated fields": tuple(FIELDS),
    "real fields": (*REAL, "al5083_flyer", "spot_weld"),
}


def split(group: str, name: str, n_runs: int, seed: int) -> tuple[Sample, Sample] | None:
    """Return the runs to fit and those to test, or None if the data are absent or too few."""
    if group == "formulas":
        X_new, y_new = FORMULAS[name].test()
        return FORMULAS[name].training(n_runs, seed), (X_new[:N_TESTED], y_new[:N_TESTED])
    if group == "simulated fields":
        return FIELDS[name].sample(n_runs, seed), FIELDS[name].sample(N_TESTED, 10**6)
    if group == "real tables":
        if TABLES[name].missing():
            return None
        X, y = TABLES[name].read()
    else:
        data = study(name)
        if data is None:
            return None
        X = data["X"]
        y = data["Y"]
    if len(X) <= n_runs:
        return None
    order = np.random.default_rng(seed).permutation(len(X))
    fitted = order[:n_runs]
    tested = order[n_runs : n_runs + N_TESTED]
    return (X[fitted], y[fitted]), (X[tested], y[tested])
