"""Fit 20 to 40 random runs with no marginals, where new rows often lie just beyond the runs.

`python -m benchmarks.robustness` runs this too. Finished runs are not repeated.
"""

import argparse
import warnings
from collections import defaultdict

import numpy as np

from sklearn_pce import AdaptivePCERegressor, FieldPCERegressor

from .harness import ERROR_FLOOR, Record, Store, geometric_mean, markdown
from .problems.small import GROUPS, SIZES, split

STORE = Store("small_designs")
SOLVERS = ("omp", "bayes", "blend")
SEEDS = 3
# A fit is absurd if its error is this large, and also this many times that of bayes.
LARGE_ERROR = 0.3
TIMES_BAYES = 5


def measure(solver: str, group: str, problem: str, n_runs: int, seed: int) -> Record | None:
    """Return the error, pooled over a field's columns, and the error that the fit reports."""
    samples = split(group, problem, n_runs, seed)
    if samples is None:
        return None
    (X, y), (X_new, y_new) = samples
    model = AdaptivePCERegressor(solver=solver)
    if y.ndim > 1:
        model = FieldPCERegressor(model)
    with warnings.catch_warnings(action="ignore"):
        predicted = model.fit(X, y).predict(X_new)
    variance = np.mean(np.concatenate([y, y_new]).var(axis=0))
    error = np.sqrt(np.mean((predicted - y_new) ** 2) / variance)
    return {
        "error": max(float(error), ERROR_FLOOR),
        "reported": float(np.sqrt(np.mean(model.cv_error_) / variance)),
    }


def plan(solvers: tuple[str, ...] = SOLVERS, n_seeds: int = SEEDS) -> list[Record]:
    return [
        {"solver": solver, "group": group, "problem": problem, "n_runs": n_runs, "seed": seed}
        for seed in range(n_seeds)
        for group, problems in GROUPS.items()
        for problem in problems
        for n_runs in SIZES
        for solver in solvers
    ]


def report() -> str:
    """Hold each fit against that of bayes on the same runs."""
    errors = defaultdict(dict)
    for record in STORE.records():
        case = f"{record['problem']}, {record['n_runs']} runs, seed {record['seed']}"
        errors[record["group"], record["solver"]][case] = record["error"]
    rows = []
    for (group, solver), by_case in errors.items():
        of_bayes = errors.get((group, "bayes"), {})
        cases = [case for case in by_case if case in of_bayes]
        if not cases:
            continue
        values = np.array([by_case[case] for case in cases])
        ratios = values / [of_bayes[case] for case in cases]
        rows.append(
            [
                group,
                solver,
                len(cases),
                f"{np.median(values):.3f}",
                f"{geometric_mean(values):.3f}",
                f"{values.max():.2f} ({cases[values.argmax()]})",
                f"{np.median(ratios):.2f}",
                f"{np.mean(ratios > 1.05):.0%}",
                f"{ratios.max():.1f}",
                np.count_nonzero((values > LARGE_ERROR) & (ratios > TIMES_BAYES)),
            ]
        )
    of_errors = ["median error", "geometric mean", "worst error"]
    beside_bayes = ["median over bayes", "lost to bayes", "worst over bayes", "absurd"]
    return markdown(["problems", "solver", "fits", *of_errors, *beside_bayes], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=SEEDS, help="designs of each size")
    STORE.run(measure, plan(n_seeds=parser.parse_args().seeds))
    print(report())


if __name__ == "__main__":
    main()
