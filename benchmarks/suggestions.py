"""Compare suggested runs with designs drawn in advance."""

import argparse
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from sklearn_pce import AdaptivePCERegressor, draw_design, suggest_runs

from .harness import COMPARISON, Record, Store, compare, geometric_mean, markdown, relative_error
from .problems import PROBLEMS, Problem

ERRORS = Store("suggested_errors")
NOISE_FREE = [name for name, p in PROBLEMS.items() if not p.noise and p.max_designs is None]
# Budgets, as multiples of a problem's smallest size. The further ones show the saving in runs.
SHARES = {"suggested": (1.0,), "lhs": (1.0, 1.5, 2.25), "sobol": (1.0,)}
PLOTTED = ("piston", "corner_peak_2", "franke")
PLOTTED_SHARES = (0.45, 0.67, 1.0, 1.5)
PLOT = Path(__file__).resolve().parents[1] / "docs" / "images" / "suggestions.png"


def fitted(
    problem: Problem, design: str, budget: int, seed: int
) -> tuple[AdaptivePCERegressor, Record]:
    """Fit bayes to one design, or to a third as a Latin hypercube and four suggested batches."""
    model = AdaptivePCERegressor(marginals=problem.marginals, solver="bayes")
    first = budget // 3 if design == "suggested" else budget
    with warnings.catch_warnings(action="ignore"):  # Sobol' points prefer powers of two
        X = draw_design(
            problem.marginals, first, method=design.replace("suggested", "lhs"), random_state=seed
        )
    for batch in np.array_split(np.arange(budget - first), 4) if budget > first else ():
        X = np.vstack([X, suggest_runs(model, X, problem.model(X), len(batch))])
    with warnings.catch_warnings(record=True, action="always") as caught:
        start = time.perf_counter()
        model.fit(X, problem.model(X))
        seconds = time.perf_counter() - start
        model.sobol_indices()
    result = {"warnings": [str(warning.message)[:40] for warning in caught]}
    if design == "suggested" and not seed:
        start = time.perf_counter()
        suggest_runs(model, X, problem.model(X), 20)
        result["cost"] = (time.perf_counter() - start) / seconds
    return model, result


def error(problem: str, design: str, share: float, seed: int) -> Record:
    case = PROBLEMS[problem]
    model, result = fitted(case, design, round(share * case.sizes[0]), seed)
    return result | {"error": relative_error(case.test()[1], model.predict(case.test()[0]))}


def _errors() -> dict[tuple[str, str, float], float]:
    seeds = defaultdict(list)
    for record in ERRORS.records():
        seeds[record["problem"], record["design"], record["share"]].append(record["error"])
    return {key: geometric_mean(values) for key, values in seeds.items()}


def report() -> str:
    errors = _errors()
    rows = []
    needed = []
    # Where even one Latin hypercube reaches the floor, there is nothing to gain.
    names = [name for name in NOISE_FREE if errors.get((name, "lhs", 1.0), 0) > 1.01e-4]
    for design in ("suggested", "sobol"):
        rows.append(
            [
                design,
                len(names),
                *compare({n: errors[n, design, 1.0] / errors[n, "lhs", 1.0] for n in names}),
            ]
        )
    for name in names:
        curve = np.minimum.accumulate([errors[name, "lhs", share] for share in SHARES["lhs"]])
        needed.append(
            np.exp(
                np.interp(
                    -np.log(errors[name, "suggested", 1.0]), -np.log(curve), np.log(SHARES["lhs"])
                )
            )
        )
    records = ERRORS.records(design="suggested")
    costs = [record["cost"] for record in records if "cost" in record]
    return "\n\n".join(
        [
            markdown(["design", "problems", *COMPARISON], rows),
            f"A Latin hypercube needs {np.median(needed):.2f} times the runs (median). A "
            f"batch of 20 costs {np.median(costs):.1f} fits (worst {max(costs):.1f}). "
            f"Warnings: {[w for record in records for w in record['warnings']]}",
        ]
    )


def plot() -> None:
    from matplotlib.figure import Figure

    errors = _errors()
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    labels = {"lhs": "Latin hypercube", "sobol": "Sobol' sequence", "suggested": "suggested runs"}
    for ax, name in zip(figure.subplots(1, len(PLOTTED)), PLOTTED, strict=True):
        runs = [round(share * PROBLEMS[name].sizes[0]) for share in PLOTTED_SHARES]
        for (design, label), marker in zip(labels.items(), "s^o", strict=True):
            ax.semilogy(
                runs, [errors[name, design, s] for s in PLOTTED_SHARES], marker=marker, label=label
            )
        ax.set(title=name, xlabel="runs")
    figure.supylabel("relative error", fontsize="medium")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig(PLOT, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    cells = [(n, d, s) for n in NOISE_FREE for d, shares in SHARES.items() for s in shares]
    cells += [
        (n, d, s) for n in PLOTTED for d in SHARES for s in PLOTTED_SHARES if s not in SHARES[d]
    ]
    ERRORS.run(
        error,
        [
            {"problem": n, "design": d, "share": s, "seed": seed}
            for seed in seeds
            for n, d, s in cells
        ],
    )
    print(report())
    plot()


if __name__ == "__main__":
    main()
