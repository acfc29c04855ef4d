"""Measure how far the library's error estimates and intervals can be trusted."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import stats

from sklearn_pce import AdaptivePCERegressor, confidence_intervals, draw_design

from .harness import Record, Store, geometric_mean, markdown
from .problems import PROBLEMS, Problem, held_back

LEVEL = 0.9
QUANTILE = 1.6449
QUANTITIES = ("mean", "variance", "first_order", "total_order", "shapley")
SOLVERS = ("omp", "stepwise", "bayes", "blend")
COMPARED = ("omp", "bayes", "blend")
PREDICTED = ("corner_peak_2", "diffusion", "resistor_40", "piston", "borehole_noisy", "step")
EXCEEDANCES = (0.1, 0.01)
# The error model was tuned on other problems than these.
HELD_BACK = {problem.name: problem for problem in held_back.PROBLEMS}
ROUGH = ("schedule", "principal_stress", "valve")
# Each solver and method of the intervals, with a factor on the number of its designs.
INTERVALS = [*((solver, "posterior", 4) for solver in COMPARED), ("omp", "refit", 1)]
RESAMPLED = {"otl_circuit": 60, "piston": 80, "borehole_noisy": 80, "friedman_noisy": 120}


def _model(problem: Problem, solver: str = "omp") -> AdaptivePCERegressor:
    return AdaptivePCERegressor(marginals=problem.marginals, solver=solver)


def _new_runs(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return test points with the noise that a new run would have."""
    X, y = problem.test()
    return X, y + problem.noise * y.std() * np.random.default_rng(0).standard_normal(len(y))


def optimism(problem: str, solver: str, seed: int) -> Record:
    case = PROBLEMS[problem]
    model = _model(case, solver).fit(*case.training(100, seed))
    X, y = _new_runs(case)
    misses = np.abs(model.predict(X) - y)
    return {
        "optimism": float(np.sqrt(np.mean(misses**2) / model.cv_error_)),
        "covered": float(np.mean(misses < QUANTILE * model.predict(X, return_std=True)[1])),
    }


def conformal(problem: str, seed: int) -> Record:
    from mapie.regression import CrossConformalRegressor

    case = PROBLEMS[problem]
    model = CrossConformalRegressor(_model(case), confidence_level=LEVEL, cv=10, random_state=0)
    X, y = _new_runs(case)
    ends = model.fit_conformalize(*case.training(100, seed)).predict_interval(X[:2000])[1]
    return {"covered": float(np.mean((ends[:, 0, 0] <= y[:2000]) & (y[:2000] <= ends[:, 1, 0])))}


@cache
def _truth(problem: str) -> dict[str, Any]:
    """Take the true values from a noise-free fit to many runs."""
    case = replace(PROBLEMS[problem], noise=0.0)
    model = _model(case, "bayes").fit(*case.training(700, 1000))
    moments = {"mean": model.mean_, "variance": model.variance_}
    return moments | {name: getattr(model.sobol_indices(), name) for name in QUANTITIES[2:]}


def intervals(problem: str, solver: str, method: str, seed: int) -> Record:
    case = PROBLEMS[problem]
    truth = _truth(problem)
    runs = case.training(RESAMPLED[problem], seed)
    found = confidence_intervals(_model(case, solver), *runs, method=method, n_refits=29)
    result = {}
    for name in QUANTITIES:
        _, low, high = getattr(found, name)
        slack = 1e-9 * (name in QUANTITIES[2:])  # a share of zero is known to round-off only
        result[name] = float(np.mean((low - slack <= truth[name]) & (truth[name] <= high + slack)))
    return result | {"width": float(np.max(found.total_order.high - found.total_order.low))}


@cache
def _true_quantiles(problem: str) -> np.ndarray:
    case = HELD_BACK[problem]
    X = draw_design(case.marginals, 2**22, method="sobol", random_state=99)
    return np.quantile(case.model(X), 1 - np.array(EXCEEDANCES))


def probabilities(problem: str, solver: str, seed: int) -> Record:
    """Tell which 90% ranges hold the truth, and whether the fit draws the warning on its shape."""
    case = HELD_BACK[problem]
    truth = _true_quantiles(problem)
    with warnings.catch_warnings(record=True, action="always") as caught:
        f = _model(case, solver).fit(*case.training((60, 100, 150)[seed % 3], seed)).expansion_
        found = f.exceedance(truth, random_state=seed)
    hits = (found.low <= EXCEEDANCES) & (found.high >= EXCEEDANCES)
    X, y = case.test()
    tails = np.log(stats.kurtosis(f(X), fisher=False) / stats.kurtosis(y, fisher=False))
    return {
        "kind": "noisy" if case.noise else "rough" if problem in ROUGH else "smooth",
        "hits": hits.tolist(),
        "is_right": bool(stats.ks_2samp(f(X), y).statistic < 0.04 and abs(tails) < 0.4),
        "warned": any("disagrees" in str(one.message) for one in caught),
    }


def _of_probabilities() -> str:
    records = Store("probabilities").records()
    rows = []
    for key in "kind", "solver":
        for name in sorted({record[key] for record in records}):
            hits = np.array([record["hits"] for record in records if record[key] == name])
            rows.append([name, len(hits), *(f"{x:.0%}" for x in [*hits.mean(axis=0), hits.mean()])])
    header = [f"P = {p}" for p in EXCEEDANCES]
    lines = [markdown(["truth covered", "fits", *header, "all"], rows)]
    for is_right in True, False:
        warned = [record["warned"] for record in records if record["is_right"] == is_right]
        lines.append(f"Distribution right: {is_right}; warned in {sum(warned)} of {len(warned)}.")
    return "\n\n".join(lines)


def _values(experiment: str, field: str, **where: Any) -> list[float]:
    return [record[field] for record in Store(experiment).records(**where)]


def report() -> str:
    ratios = {solver: _values("optimism", "optimism", solver=solver) for solver in SOLVERS}
    rows: list[list[object]] = [
        [
            solver,
            len(r),
            *(f"{x:.2f}" for x in (geometric_mean(r), *np.quantile(r, [0.1, 0.9]), max(r))),
        ]
        for solver, r in ratios.items()
    ]
    header = ["true RMSE / root of cv_error_", "fits", "geometric mean", "10%", "90%", "worst"]
    tables = [markdown(header, rows)]
    rows = [
        [problem]
        + [
            f"{np.mean(_values('optimism', 'covered', problem=problem, solver=s)):.0%}"
            for s in COMPARED
        ]
        + [f"{np.mean(_values('conformal', 'covered', problem=problem)):.0%}"]
        for problem in PREDICTED
    ]
    tables.append(markdown(["new runs covered", *COMPARED, "omp with MAPIE"], rows))
    rows = []
    for solver, method, _ in INTERVALS:
        where = {"solver": solver, "method": method}
        widths = _values("intervals", "width", **where)
        shares = [f"{np.mean(_values('intervals', name, **where)):.0%}" for name in QUANTITIES]
        rows.append([f"{solver}, {method}", len(widths), *shares, f"{np.median(widths):.3f}"])
    tables.append(markdown(["truth covered", "fits", *QUANTITIES, "widest total"], rows))
    return "\n\n".join([*tables, _of_probabilities()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--designs", type=int, default=5, help="posterior intervals get four times as many"
    )
    designs = parser.parse_args().designs
    cells = [{"problem": problem, "seed": seed} for seed in range(designs) for problem in PREDICTED]
    plans: dict[Callable[..., Record], list[Record]] = {
        intervals: [
            {"problem": problem, "solver": solver, "method": method, "seed": seed}
            for solver, method, share in INTERVALS
            for seed in range(share * designs)
            for problem in RESAMPLED
        ],
        optimism: [cell | {"solver": solver} for cell in cells for solver in SOLVERS],
        conformal: cells,
        probabilities: [
            {"problem": problem, "solver": solver, "seed": seed}
            for solver in COMPARED
            for seed in range(3)
            for problem in HELD_BACK
        ],
    }
    for experiment, runs in plans.items():
        Store(experiment.__name__).run(experiment, runs)
    print(report())


if __name__ == "__main__":
    main()
