"""Switch off each guard and shortcut of the fit in turn, and print what that costs.

Finished runs are not repeated. Each figure is a ratio to the same fit with everything on.
"""

import argparse
import time
import warnings
from collections import defaultdict
from contextlib import ExitStack
from functools import cache
from typing import Any
from unittest.mock import patch

import numpy as np

from sklearn_pce import AdaptivePCERegressor
from sklearn_pce._marginals.marginal import degree_caps

from .harness import Record, Store, geometric_mean, markdown, relative_error
from .problems import PROBLEMS, awkward, levelling
from .problems.awkward import Case
from .problems.tables import TABLES, plain_tables

INF = float("inf")
OMP = ("omp",)
BAYES = ("bayes",)
BLEND = ("blend",)
BOTH = ("omp", "bayes")
# Blend is several times as slow, so it gets only every so many of the cases.
BLEND_STRIDE = 5


def returning(value: Any) -> Any:
    return lambda *_: value


# For each switch: the solvers that it concerns, and the names to replace inside the package.
SWITCHES: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "nothing": (BOTH + BLEND, {}),
    "levelling off": (BOTH, {"_estimators.fitted.reach_of": returning(1e200)}),
    "the line": (BOTH, {"_estimators.fitted.in_place_of": returning(None)}),
    "tame degrees": (BOTH, {"_runs.prepare.tame_degrees": lambda m, *_: degree_caps(m)}),
    "error where no run lies": (BOTH, {"_linalg.unseen.Exposure.error": lambda *a: 0 * a[3]}),
    "aliases": (OMP, {"_runs.design.Aliasing.without_aliases": lambda _, terms: terms}),
    "charge on variables": (OMP, {"_variables.product_kernel._VARIANCE_PENALTY": 0}),
    "exact polynomials first": (OMP, {"_variables.choice._is_polynomial": returning(False)}),
    "skill test": (OMP, {"_search.candidates.shows_skill": returning(True)}),
    "fresh start": (OMP, {"_search.adaptive._LOST": INF}),
    "few inputs": (OMP, {"_search.adaptive._FEW_INPUTS": 0}),
    "shortened rounds": (OMP, {"_search.adaptive._LEAST_ROWS_FOR_SHORTCUTS": INF}),
    "exact fits win": (OMP, {"_linalg.greedy._SPARE_SHARE": 2}),
    "equal effects": (OMP, {"_linalg.lockstep._error_of_all_columns": returning(INF)}),
    "bayes skill test": (BAYES, {"_methods.bayes.method.shows_skill": returning(True)}),
    "sound state": (BAYES, {"_methods.bayes.learning._LOSS_SLACK": 1e200}),
    "relearned error": (BAYES, {"_methods.bayes.method._DOUBTFUL": INF}),
    "greedy finish": (
        BAYES,
        {"_methods.bayes.method._NEARLY_EXACT": 0, "_methods.bayes.method._FEW_ROWS": 0},
    ),
    "degrees past the levels": (BAYES, {"_runs.degrees._MANY_LEVELS": INF}),
    "damping": (BLEND, {"_methods.projection._DAMPING": 0}),
    "contenders": (BLEND, {"_methods.blend.method._CONTENDER": INF}),
    "members leave early": (BLEND, {"_methods.blend.weighing._BEHIND": INF}),
    "no hopeless kernels": (BLEND, {"_methods.blend.processes._HOPELESS": INF}),
    "no needless warp": (BLEND, {"_methods.bayes.method._LEAST_BEND": 0}),
    "fewer terms in folds": (BLEND, {"_methods.blend.members._TERMS_PER_ROW": 100}),
    "fresh priors in folds": (BLEND, {"_methods.blend.members._MEMORISING": INF}),
    "Student's loss": (BLEND, {"_methods.blend.weighing._REWEIGHTINGS": 0}),
    "prior on weights": (BLEND, {"_methods.blend.weighing._WEIGHT_DEVIATION": INF}),
    "members level off": (BLEND, {"_methods.blend.members.reach_of": returning(1e200)}),
}
STORE = Store("ablation")


@cache
def cases() -> dict[tuple[str, str], Case]:
    found = {}
    for group, tables in ("ordinary", plain_tables()), ("real", TABLES):
        for name in (name for name in tables if not tables[name].missing()):
            found[group, name] = Case(*tables[name].split(0), {})
    for name, problem in ((n, p) for n, p in PROBLEMS.items() if not p.missing()):
        samples = problem.training(problem.sizes[0], 0), problem.test()
        found["formulas", name] = Case(*samples, {"marginals": problem.marginals})
    for seed in range(3):
        for variables in "auto", "classical":
            for problem in (*levelling.PROBLEMS, levelling.MIXED):
                settings = {"marginals": problem.marginals, "variables": variables}
                case = Case(problem.training(150, seed), problem.test(), settings)
                found["levelling", f"{problem.name}, {variables}, {seed}"] = case
        found |= {("designs", f"{name}, {seed}"): case for name, case in awkward.designs(seed)}
    return found | {("gaps", f"gaps, {seed}"): awkward.gaps(seed) for seed in range(16)}


def measure(switch: str, solver: str, group: str, case: str) -> Record:
    training, (X, y), settings = cases()[group, case]
    with ExitStack() as stack:
        caught = stack.enter_context(warnings.catch_warnings(record=True, action="always"))
        for name, value in SWITCHES[switch][1].items():
            stack.enter_context(patch(f"sklearn_pce.{name}", value))
        start = time.process_time()
        model = AdaptivePCERegressor(solver=solver, **settings).fit(*training)
        seconds = time.process_time() - start
        error = relative_error(y, model.predict(X))
    return {
        "error": error,
        "seconds": seconds,
        "claimed": max(float(model.cv_error_**0.5 / y.std()), 1e-4),
        "warned": any("no run lies" in str(warning.message) for warning in caught),
    }


def report() -> str:
    runs: dict[tuple[str, str], dict[str, Record]] = defaultdict(dict)
    for record in STORE.records():
        runs[record["switch"], record["solver"]][record["case"]] = record
    groups = list(dict.fromkeys(group for group, _ in cases()))
    rows = []
    for (switch, solver), own in runs.items():
        base = runs["nothing", solver]
        ratios = {name: r["error"] / base[name]["error"] for name, r in own.items()}
        by_group = [[ratios[n] for n in own if own[n]["group"] == group] for group in groups]
        worst = max(ratios, key=ratios.__getitem__)
        seconds = sum(r["seconds"] for r in own.values()) / sum(base[n]["seconds"] for n in own)
        unwarned = sum(r["error"] > 2 * r["claimed"] and not r["warned"] for r in own.values())
        rows.append(
            [
                switch,
                solver,
                *(f"{geometric_mean(values or [np.nan]):.3g}" for values in by_group),
                f"{ratios[worst]:.3g} ({worst})",
                f"{seconds:.2f}",
                unwarned,
            ]
        )
    last = "fits over twice their claimed error, unwarned"
    return markdown(["switched off", "solver", *groups, "worst", "time", last], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="*", default=BOTH + BLEND)
    solvers = parser.parse_args().solvers
    STORE.run(
        measure,
        [
            {"switch": switch, "solver": solver, "group": group, "case": case}
            for switch, (concerned, _) in SWITCHES.items()
            for solver in concerned
            if solver in solvers
            for number, (group, case) in enumerate(cases())
            if solver != "blend" or not number % BLEND_STRIDE or case.startswith("band")
        ],
    )
    print(report())


if __name__ == "__main__":
    main()
