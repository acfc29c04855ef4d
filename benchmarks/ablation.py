"""Switch off each guard and shortcut of the fit in turn, and print what that costs.

Finished runs are not repeated. Each figure is a ratio to the same fit with everything on.
"""

import argparse
import time
import warnings
from collections import defaultdict
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy import stats

from sklearn_pce import AdaptivePCERegressor, FieldPCERegressor, MultiFidelityPCERegressor

from .fields import pooled_error
from .harness import RESULTS, Record, Store, geometric_mean, markdown, relative_error
from .problems import PROBLEMS, awkward, fidelities, fields, levelling
from .problems.awkward import Case
from .problems.tables import TABLES, plain_tables
from .switches import MODELS, SWITCHES

# The slower solvers get only every second, or every fifth, of the cases.
STRIDES = {"omp": 1, "bayes": 2, "blend": 5}
# An error below this is exact for any use, so ratios of such errors would be noise.
LEAST_ERROR = 1e-4
TINY = "tiny"
MANY_RUNS = "600 runs"
Cases = dict[tuple[str, str], Case]


def exact_polynomial(seed: int) -> Case:
    """Return a few runs of a sparse polynomial in lognormal inputs."""
    rng = np.random.default_rng(seed)
    n_inputs = 2 + seed
    n_runs = 10 * n_inputs
    marginal = stats.lognorm(0.8)
    X = marginal.rvs((n_runs + 1000, n_inputs), random_state=rng)
    factors = rng.integers(n_inputs, size=(3, 2 + seed % 3))
    y = X[:, 0] + X[:, factors].prod(axis=2) @ rng.normal(size=3)
    return Case((X[:n_runs], y[:n_runs]), (X[n_runs:], y[n_runs:]), {"marginals": marginal})


@cache
def single_outputs() -> Cases:
    found = {}
    for group, tables in ("ordinary", plain_tables()), ("real", TABLES):
        for name in (name for name in tables if not tables[name].missing()):
            found[group, name] = Case(*tables[name].split(0), {})
    for name, problem in ((n, p) for n, p in PROBLEMS.items() if not p.missing()):
        samples = problem.training(problem.sizes[0], 0), problem.test()
        found["formulas", name] = Case(*samples, {"marginals": problem.marginals})
    found |= {("formulas", f"polynomial, {seed}"): exact_polynomial(seed) for seed in range(6)}
    for seed in range(3):
        for variables in "auto", "classical":
            for problem in (*levelling.PROBLEMS, levelling.MIXED):
                settings = {"marginals": problem.marginals, "variables": variables}
                case = Case(problem.training(150, seed), problem.test(), settings)
                found["levelling", f"{problem.name}, {variables}, {seed}"] = case
        found |= {("designs", f"{name}, {seed}"): case for name, case in awkward.designs(seed)}
    return found | {("gaps", f"gaps, {seed}"): awkward.gaps(seed) for seed in range(16)}


@cache
def many_runs() -> Cases:
    """Return cases in which the Gaussian processes take most of blend's time."""
    found = {}
    for name in "ishigami", "dette_pepelyshev", "heavy_tail":
        problem = PROBLEMS[name]
        samples = problem.training(600, 0), problem.test()
        found[MANY_RUNS, f"{name}, 600"] = Case(*samples, {"marginals": problem.marginals})
    return found


@cache
def curves() -> Cases:
    found = {}
    for name in (*fields.REAL, *list(fields.SIMULATED)[::2]):
        if split := fields.split(name):
            group = "real" if name in fields.REAL else "formulas"
            found[group, name] = Case(split[0], split[1], {"marginals": split[2]})
    return found


@cache
def pairs() -> Cases:
    found = {}
    for name in (*fidelities.PAIRS, *fidelities.COLUMNS):
        if split := fidelities.split(name, 0):
            is_formula = name in fidelities.PAIRS
            settings = {"marginals": (0, 1) if is_formula else None}
            coarse = AdaptivePCERegressor(solver="blend", **settings).fit(*split[0]).expansion_
            case = Case(split[1], split[2], settings | {"coarse": coarse})
            found["formulas" if is_formula else "real", name] = case
    return found


def tiny_case(model: str) -> Case:
    X = np.random.default_rng(0).random((60, 2))
    y = np.sin(5 * X[:, 0]) + np.abs(X[:, 1] - 0.3)
    settings: dict[str, Any] = {"max_terms": 30}
    if model == "field":
        y = np.c_[y, y**2, y * X[:, 0]]
    if model.startswith("fidelity"):
        settings["coarse"] = lambda X: np.sin(5 * X[:, 0])
    return Case((X[:16], y[:16]), (X[16:], y[16:]), settings)


def cases_of(model: str) -> Cases:
    if model not in STRIDES:
        return curves() if model == "field" else pairs()
    numbered = enumerate(single_outputs().items())
    # Inputs in a band are what distillation is for, so every solver gets those.
    found = {k: case for i, (k, case) in numbered if not i % STRIDES[model] or "band" in k[1]}
    return found | many_runs() if model == "blend" else found


def estimator(model: str, coarse: Any = None, **settings: Any) -> Any:
    solver = "blend" if model in ("field", "fidelity") else model.split()[-1]
    regressor = AdaptivePCERegressor(solver=solver, **settings)
    if model.startswith("fidelity"):
        return MultiFidelityPCERegressor(coarse, regressor)
    return FieldPCERegressor(regressor) if model == "field" else regressor


def measure(switch: str, model: str, group: str, case: str) -> Record:
    training, (X, y), settings = tiny_case(model) if case == TINY else cases_of(model)[group, case]
    with ExitStack() as stack:
        caught = stack.enter_context(warnings.catch_warnings(record=True, action="always"))
        for name, value in SWITCHES[switch].replacements.items():
            stack.enter_context(patch(f"sklearn_pce.{name}", value))
        start = time.process_time()
        fitted = estimator(model, **settings).fit(*training)
        seconds = time.process_time() - start
        error = (pooled_error if y.ndim > 1 else relative_error)(y, fitted.predict(X))
    claimed = float(np.sqrt(np.mean(fitted.cv_error_) / np.mean(y.var(axis=0))))
    return {
        "error": max(error, LEAST_ERROR),
        "seconds": seconds,
        "claimed": max(claimed, LEAST_ERROR),
        "warned": any("no run lies" in str(warning.message) for warning in caught),
    }


def plan(models: list[str], switches: list[str], is_quick: bool) -> list[Record]:
    """Run all switches of a case in a row, so that a busy machine slows them alike."""
    return [
        {"switch": switch, "model": model, "group": group, "case": case}
        for model in models
        for group, case in ([("formulas", TINY)] if is_quick else cases_of(model))
        for switch in dict.fromkeys(["nothing", *switches])
        if model in SWITCHES[switch].models
    ]


def report(store: Store) -> str:
    runs: dict[tuple[str, str], dict[str, Record]] = defaultdict(dict)
    for record in store.records():
        runs[record["switch"], record["model"]][record["case"]] = record
    groups = ["ordinary", "real", "formulas", "levelling", "designs", "gaps"]
    rows = []
    for switch, model in sorted(runs, key=lambda key: MODELS.index(key[1])):
        off = runs[switch, model]
        on = runs["nothing", model]
        ratios = {case: off[case]["error"] / on[case]["error"] for case in off}
        by_group = [[ratios[c] for c in off if off[c]["group"] == group] for group in groups]
        worst = max(ratios, key=ratios.__getitem__)
        large = [case for case in off if off[case]["group"] == MANY_RUNS]
        usual = [case for case in off if case not in large]
        times = [_time_ratio(off, on, cases) for cases in (usual, large)]
        unwarned = sum(r["error"] > 2 * r["claimed"] and not r["warned"] for r in off.values())
        means = [f"{geometric_mean(values):.3g}" if values else "" for values in by_group]
        rows.append([switch, model, *means, f"{ratios[worst]:.3g} ({worst})", *times, unwarned])
    last = "time", f"time on {MANY_RUNS}", "fits over twice their claimed error, unwarned"
    return markdown(["switched off", "model", *groups, "worst", *last], rows)


def _time_ratio(off: dict[str, Record], on: dict[str, Record], cases: list[str]) -> str:
    if not cases:
        return ""
    return f"{sum(off[c]['seconds'] for c in cases) / sum(on[c]['seconds'] for c in cases):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="*", choices=MODELS, default=MODELS)
    parser.add_argument("--switches", nargs="*", choices=SWITCHES, default=SWITCHES)
    parser.add_argument("--quick", action="store_true", help="try each switch on one tiny case")
    parser.add_argument("--results", type=Path, default=RESULTS, help="where to keep the runs")
    options = parser.parse_args()
    store = Store("ablation-quick" if options.quick else "ablation", options.results)
    warnings.simplefilter("ignore")
    store.run(measure, plan(options.models, options.switches, options.quick))
    print(report(store))


if __name__ == "__main__":
    main()
