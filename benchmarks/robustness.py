"""Run our solvers and the rivals on real and ordinary tables, and on outputs that level off.

The small designs follow. Finished runs are not repeated. The tables are printed at the end.
"""

import argparse
import time
import warnings
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from sklearn_pce import AdaptivePCERegressor

from . import peers, small_designs
from .accuracy import time_limit
from .harness import (
    COMPARISON,
    ERROR_FLOOR,
    Record,
    Store,
    compare,
    geometric_mean,
    markdown,
    relative_error,
)
from .peers import Predict
from .problems import levelling
from .problems.tables import TABLES, folder, plain_tables
from .rivals import RIVALS, fit_ridge, on_a_table

OURS = ("omp", "stepwise", "bayes", "blend")
CLASSICAL = ("omp_classical", "bayes_classical")
FORMULAS = {problem.name: problem for problem in (*levelling.PROBLEMS, levelling.MIXED)}
# These take minutes on a table, so they get only the first splits.
PEERS = ("openturns", "pyapprox", *peers.KRIGING)
PEER_SEEDS = 2
PEER_SECONDS = 60
OTHERS = RIVALS | {"ridge": fit_ridge}
OTHERS |= {name: on_a_table((peers.PEERS | peers.KRIGING)[name]) for name in PEERS}
METHODS = (*OTHERS, *OURS, *CLASSICAL)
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
PLAIN = plain_tables()
# The ordinary tables are many, so they get fewer splits and only the rivals that suit any table.
PLAIN_RIVALS = ("plain_gp", "trees", "ridge")
PLAIN_SEEDS = 3
ABSURD = 1.2  # an error well above that of the mean
STORE = Store("robustness")


def fit_ours(method: str, X: np.ndarray, y: np.ndarray, marginals: Any) -> Predict:
    solver, _, variables = method.partition("_")
    model = AdaptivePCERegressor(marginals=marginals, variables=variables or "auto", solver=solver)
    return partial(model.fit(X, y).predict, return_std=True)


def measure(method: str, problem: str, seed: int) -> Record:
    """Return the error, its ratio to that of the training mean, the time and whether we warned."""
    if table := (TABLES | PLAIN).get(problem):
        marginals = None
        (X, y), (X_test, y_test) = table.split(seed)
    else:
        case = FORMULAS[problem]
        marginals = case.marginals
        X, y = case.training(150, seed)
        X_test, y_test = case.test()
    start = time.perf_counter()
    try:
        with (
            warnings.catch_warnings(record=True, action="always") as caught,
            time_limit(PEER_SECONDS),
        ):
            predict = OTHERS.get(method, partial(fit_ours, method))(X, y, marginals)
    except Exception as exception:  # a failure is a result, and must not end a long run
        return {"failed": repr(exception), "seconds": time.perf_counter() - start}
    seconds = time.perf_counter() - start
    predicted = predict(X_test)
    result = {}
    if isinstance(predicted, tuple):
        predicted, deviation = predicted
        result["covered"] = float(np.mean(np.abs(predicted - y_test) < 1.6449 * deviation))
    error = relative_error(y_test, predicted, floor=0)
    # The few rows left to test in a small table can miss its spread, so the whole column sets it.
    share = y_test.std() / np.r_[y, y_test].std() if problem in PLAIN else 1
    return result | {
        "error": max(error * share, ERROR_FLOOR),
        "over_mean": error / relative_error(y_test, np.full(len(y_test), y.mean())),
        "seconds": seconds,
        "warned": any("no run lies" in str(warning.message) for warning in caught),
    }


def _error(records: list[Record]) -> float:
    return geometric_mean([max(r.get("error", np.inf), ERROR_FLOOR) for r in records] or [np.nan])


def report(problems: list[str]) -> str:
    """Summarise the ratios to the best rival's error, then list errors in geometric mean."""
    runs: dict[str, dict[str, list[Record]]] = {name: defaultdict(list) for name in problems}
    for record in STORE.records():
        if record["problem"] in runs:
            runs[record["problem"]][record["method"]].append(record)
    rivals = OTHERS.keys() - peers.KRIGING.keys()  # those are compared split by split, below
    best = {
        name: min(_error(row[method]) for method in rivals if row[method])
        for name, row in runs.items()
        if any(row[method] for method in rivals)
    }
    summary = []
    for method in OURS:
        if ratios := {n: _error(runs[n][method]) / best[n] for n in best if runs[n][method]}:
            fits = [record for name in ratios for record in runs[name][method]]
            worst = max(record.get("over_mean", np.inf) for record in fits)
            summary.append([method, *compare(ratios), f"{worst:.2f}"])
    rows = []
    for name, row in runs.items():
        processes = [_error(row[method]) for method in RIVALS if "gp" in method and row[method]]
        errors = [
            min(processes, default=np.nan),
            *(_error(row[m]) for m in ("trees", *PEERS, *OURS)),
        ]
        cells = [f"{e:.3g}".replace("inf", "failed").replace("nan", "") for e in errors]
        shares = (
            [r["covered"] for r in row[m] if "covered" in r] for m in ("omp", "bayes", "blend")
        )
        rows.append([name, *cells, ", ".join(f"{np.mean(s):.0%}" for s in shares if s)])
    header = ["problem", "gp", "trees", *PEERS, *OURS, "covered"]
    overall = markdown(["solver", *COMPARISON, "worst fit over the mean"], summary)
    return f"{overall}\n\n{markdown(header, rows)}"


def report_plain() -> str:
    """Compare each single fit to an ordinary table with the best rival's, and with ridge's."""
    errors: dict[str, dict[tuple[str, int], float]] = defaultdict(dict)
    for r in STORE.records():
        if r["problem"] in PLAIN:
            errors[r["method"]][r["problem"], r["seed"]] = r.get("error", np.inf)
    rows = []
    for label, seeds in ("first", [0]), ("others", range(1, PLAIN_SEEDS)):
        for method in (*PLAIN_RIVALS, *OURS):
            own = {
                fit: error
                for fit, error in errors[method].items()
                if fit[1] in seeds and all(fit in errors[rival] for rival in PLAIN_RIVALS)
            }
            if ratios := {
                f"{fit[0]}, split {fit[1]}": error / min(errors[r][fit] for r in PLAIN_RIVALS)
                for fit, error in own.items()
            }:
                n_absurd = sum(error > ABSURD for error in own.values())
                n_behind = sum(error > 2 * errors["ridge"][fit] for fit, error in own.items())
                worst = f"{max(own.values()):.2f}"
                rows.append([label, method, len(own), *compare(ratios), worst, n_absurd, n_behind])
    counts = ["worst error", f"errors over {ABSURD}", "over twice ridge's"]
    return markdown(["splits", "method", "fits", *COMPARISON, *counts], rows)


def report_times() -> str:
    """Compare time and error with blend's, on the splits of the real tables that both fitted."""
    blend = {(r["problem"], r["seed"]): r for r in STORE.records(method="blend")}
    rows = []
    for method in ("omp", "bayes", "blend", "log_gp", *peers.KRIGING):
        own = [r for r in STORE.records(method=method) if r["problem"] in TABLES]
        own = [r for r in own if r["seed"] < PEER_SEEDS and (r["problem"], r["seed"]) in blend]
        if done := [r for r in own if "error" in r]:
            ratios = [r["error"] / blend[r["problem"], r["seed"]]["error"] for r in done]
            seconds = np.median([r["seconds"] for r in own])
            figures = seconds, geometric_mean(ratios), np.median(ratios), min(ratios), max(ratios)
            rows.append([method, *(f"{figure:.2f}" for figure in figures), len(own) - len(done)])
    header = ["method", "median seconds", "error over blend's", "median", "least", "most", "failed"]
    return markdown(header, rows)


def effect_of_choosing() -> str:
    """Compare variables="auto" with "classical", on the problems that have anything to choose."""
    rows = []
    for method in CLASSICAL:
        solver = method.partition("_")[0]
        ratios = defaultdict(list)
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


def _applies(method: str, problem: str, seed: int) -> bool:
    if problem in PLAIN:
        return method in (*PLAIN_RIVALS, *OURS) and seed < PLAIN_SEEDS
    if method in PEERS:
        return problem in TABLES and seed < PEER_SEEDS and not peers.missing(method)
    if problem in FORMULAS:
        return True
    return TABLES[problem].file in UNEVEN if method in CLASSICAL else method != "cdf_gp"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--methods", nargs="*", choices=METHODS, default=METHODS)
    add("--seeds", type=int, default=10, help="splits of each table, and designs of each formula")
    add("--redo", action="store_true", help="first forget these methods' results")
    args = parser.parse_args()

    for reason in dict.fromkeys(filter(None, (table.missing() for table in TABLES.values()))):
        print(f"Skipping a table: {reason}")
    if not PLAIN:
        print(f"Skipping the ordinary tables: there are none in {folder('plain')}; set PLAIN_DATA")
    tables = [name for name, table in TABLES.items() if not table.missing()]
    for method in args.methods if args.redo else []:
        STORE.forget(method=method)
        small_designs.STORE.forget(solver=method)
    runs = [
        {"method": method, "problem": name, "seed": seed}
        for seed in range(args.seeds)
        for name in [*tables, *PLAIN, *FORMULAS]
        for method in args.methods
        if _applies(method, name, seed)
    ]
    STORE.run(measure, runs)
    groups = tables, [problem.name for problem in levelling.PROBLEMS], [levelling.MIXED.name]
    print(*map(report, groups), report_plain(), report_times(), effect_of_choosing(), sep="\n\n")
    solvers = tuple(solver for solver in small_designs.SOLVERS if solver in args.methods)
    small_designs.STORE.run(small_designs.measure, small_designs.plan(solvers))
    print(f"\n{small_designs.report()}")


if __name__ == "__main__":
    main()
