"""Run our solvers and the rivals on real tables, and on outputs that level off.

Finished runs are not repeated. The tables are printed at the end.
"""

import argparse
import time
import warnings
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from sklearn_pce import AdaptivePCERegressor

from .harness import Record, Store, geometric_mean, markdown, relative_error
from .peers import Predict
from .problems import levelling
from .problems.tables import TABLES
from .rivals import RIVALS

OURS = ("omp", "stepwise", "bayes", "blend")
CLASSICAL = ("omp_classical", "bayes_classical")
FORMULAS = {problem.name: problem for problem in (*levelling.PROBLEMS, levelling.MIXED)}
METHODS = (*RIVALS, *OURS, *CLASSICAL)
FIELDS = ("error", "seconds")
UNEVEN = (
    "grassland",
    "mhd",
    "solar_cell",
    "scramjet",
    "building",
    "yacht",
    "concrete",
    "airfoil_noise",
)
STORE = Store("robustness")


def fit_ours(method: str, X: np.ndarray, y: np.ndarray, marginals: Any) -> Predict:
    solver, _, variables = method.partition("_")
    model = AdaptivePCERegressor(marginals=marginals, variables=variables or "auto", solver=solver)
    return model.fit(X, y).predict


def measure(method: str, problem: str, seed: int) -> Record:
    """Return the error, its ratio to that of the training mean, the time and whether we warned."""
    if problem in TABLES:
        marginals, ((X, y), (X_test, y_test)) = None, TABLES[problem].split(seed)
    else:
        case = FORMULAS[problem]
        marginals, (X, y), (X_test, y_test) = case.marginals, case.training(150, seed), case.test()
    start = time.perf_counter()
    with warnings.catch_warnings(record=True, action="always") as caught:
        predict = RIVALS.get(method, partial(fit_ours, method))(X, y, marginals)
    seconds, error = time.perf_counter() - start, relative_error(y_test, predict(X_test))
    return {
        "error": error,
        "over_mean": error / relative_error(y_test, np.full(len(y_test), y.mean())),
        "seconds": seconds,
        "warned": any("no run lies" in str(warning.message) for warning in caught),
    }


def report(problems: list[str]) -> str:
    """Tabulate errors in geometric mean over the seeds, then their ratios to the best rival's."""
    runs: dict[str, dict[str, list[Record]]] = {name: defaultdict(list) for name in problems}
    for record in STORE.records():
        if record["problem"] in runs:
            runs[record["problem"]][record["method"]].append(record)
    errors = {
        name: {method: geometric_mean([r["error"] for r in seeds]) for method, seeds in row.items()}
        for name, row in runs.items()
        if row.keys() & RIVALS
    }
    best = {name: min(row.keys() & RIVALS, key=row.__getitem__) for name, row in errors.items()}
    rows = [
        [name, best[name], *(f"{row.get(m, np.nan):.3g}" for m in (best[name], *OURS))]
        for name, row in errors.items()
    ]
    summary = []
    for method in OURS:
        ratios = {n: row[method] / row[best[n]] for n, row in errors.items() if method in row}
        if ratios:
            worst, values = max(ratios, key=ratios.__getitem__), list(ratios.values())
            fits = [record for name in ratios for record in runs[name][method]]
            summary.append(
                [
                    method,
                    f"{np.median(values):.2f}",
                    f"{geometric_mean(values):.2f}",
                    f"{sum(value > 1 for value in values)} of {len(values)}",
                    f"{ratios[worst]:.2f} ({worst})",
                    f"{max(record['over_mean'] for record in fits):.2f}",
                    f"{sum(record['warned'] for record in fits)} of {len(fits)}",
                ]
            )
    header = ["solver", "median", "geometric mean", "lost", "worst", "worst fit / mean", "warned"]
    by_problem = markdown(["problem", "best rival", "its error", *OURS], rows)
    return f"{markdown(header, summary)}\n\n{by_problem}"


def effect_of_choosing() -> str:
    """Compare variables="auto" with "classical", on the problems that have anything to choose."""
    rows = []
    for method in CLASSICAL:
        solver, ratios = method.partition("_")[0], defaultdict(list)
        auto = {(r["problem"], r["seed"]): r for r in STORE.records(method=solver)}
        for record in STORE.records(method=method):
            if other := auto.get((record["problem"], record["seed"])):
                ratios[record["problem"]].append([other[f] / record[f] for f in FIELDS])
        for group, names in ("tables", TABLES), ("formulas", FORMULAS):
            means = [np.exp(np.log(ratios[name]).mean(axis=0)) for name in names if name in ratios]
            for field, values in zip(FIELDS, np.transpose(means), strict=False):
                figures = np.median(values), geometric_mean(values), values.max()
                rows.append([solver, group, field, *(f"{figure:.3g}" for figure in figures)])
    return markdown(["solver", "problems", "ratio of", "median", "geometric mean", "worst"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--methods", nargs="*", choices=METHODS, default=METHODS)
    add("--seeds", type=int, default=10, help="splits of each table, and designs of each formula")
    add("--redo", action="store_true", help="first forget these methods' results")
    args = parser.parse_args()

    for reason in dict.fromkeys(filter(None, (table.missing() for table in TABLES.values()))):
        print(f"Skipping a table: {reason}")
    tables = [name for name, table in TABLES.items() if not table.missing()]
    for method in args.methods if args.redo else []:
        STORE.forget(method=method)
    runs = [
        {"method": method, "problem": name, "seed": seed}
        for seed in range(args.seeds)
        for name in [*tables, *FORMULAS]
        for method in args.methods
        if name in FORMULAS
        or (TABLES[name].file in UNEVEN if method in CLASSICAL else method != "cdf_gp")
    ]
    STORE.run(measure, runs)
    groups = tables, [problem.name for problem in levelling.PROBLEMS], [levelling.MIXED.name]
    print(*(report(group) for group in groups), effect_of_choosing(), sep="\n\n")


if __name__ == "__main__":
    main()
