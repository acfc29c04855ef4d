"""Print the stored results of `python -m benchmarks.accuracy` as Markdown, and plot them."""

import argparse
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .accuracy import GROUPS, METHODS, OTHERS, OURS, STORE
from .harness import COMPARISON, ERROR_FLOOR, Record, compare, geometric_mean, markdown, scientific
from .problems import PROBLEMS

Cell = tuple[str, int]

DEFAULT_PLOT = Path(__file__).resolve().parents[1] / "docs" / "images" / "accuracy.png"
STYLES = {
    "gp": ("o", "0.45"),
    "openturns": ("s", "0.45"),
    "pyapprox": ("^", "0.45"),
    "trees": ("*", "0.45"),
    "fixed": ("x", "#CC79A7"),
    "omp": ("v", "#E69F00"),
    "stepwise": ("P", "#009E73"),
    "bayes": ("D", "#56B4E9"),
    "blend": ("o", "#003F7F"),
}
GAUSSIAN = ("gp", "plain_gp", "log_gp", "cdf_gp")


@dataclass(frozen=True)
class Outcome:
    """One method on one cell: geometric means over the seeds that did not fail."""

    error: float
    seconds: float
    seeds: int
    failures: int


Results = dict[Cell, dict[str, Outcome]]


def summarise(records: list[Record]) -> Results:
    """Pool the seeds of each cell and method, with cells in the order of `PROBLEMS`."""
    runs: dict[Cell, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        runs[record["problem"], record["M"]][record["method"]].append(record)
    cells = [(name, M) for name, problem in PROBLEMS.items() for M in problem.sizes]
    results = {
        cell: {method: _pool(seeds) for method, seeds in runs[cell].items()}
        for cell in cells
        if cell in runs
    }
    for row in results.values():  # one column holds the best of the Gaussian processes
        if processes := [row.pop(name) for name in GAUSSIAN if name in row]:
            row["gp"] = min(processes, key=lambda outcome: outcome.error)
    return results


def error_table(results: Results) -> str:
    """Tabulate every error, marking each one that rests on fewer seeds than the rest."""
    methods = [m for m in METHODS if any(m in row for row in results.values())]
    most = max(o.seeds + o.failures for row in results.values() for o in row.values())
    rows = [[*cell, *(_entry(row.get(m), most) for m in methods)] for cell, row in results.items()]
    return (
        f"RMSE over the output's standard deviation: the geometric mean over {most} seed(s), "
        "or over the number in brackets.\n\n" + markdown(["problem", "runs", *methods], rows)
    )


def peer_table(results: Results) -> str:
    """Compare each of our methods with the best peer of each cell, group by group."""
    rows = []
    for group, names in GROUPS.items():
        baseline = {c: error for c, error in _best_peer(results).items() if c[0] in names}
        rows += [[group, *row] for row in _compare(results, OURS, "error", baseline)]
    header = ["problems", "solver", "cases", *COMPARISON]
    return "Error relative to the best rival of each case.\n\n" + markdown(header, rows)


def time_table(results: Results) -> str:
    """Compare the fit time of each of our methods with that of the default solver."""
    baseline = {
        cell: row["omp"].seconds
        for cell, row in results.items()
        if cell[0] in GROUPS["reference"] and "omp" in row
    }
    rows = [[row[0], row[2], row[5]] for row in _compare(results, OURS, "seconds", baseline)]
    return "Fit time relative to omp on the reference problems.\n\n" + markdown(
        ["solver", "median", "worst"], rows
    )


def plot(results: Results, path: Path) -> None:
    """Draw a row for each cell, with each method's error relative to the row's best peer."""
    from matplotlib.figure import Figure

    best = {cell: error for cell, error in _best_peer(results).items() if math.isfinite(error)}
    figure = Figure(figsize=(9, 1.5 + 0.27 * len(best)), layout="constrained")
    ax = figure.subplots()
    for method, (marker, colour) in STYLES.items():
        points = [
            (results[cell][method].error / error, row)
            for row, (cell, error) in enumerate(best.items())
            if method in results[cell]
        ]
        if points:
            face = "none" if method in OTHERS else colour
            ax.plot(*zip(*points, strict=True), marker, color=colour, mfc=face, label=method)
    ax.axvline(1, color="black", linewidth=0.8, zorder=1)
    start = -0.5
    for group, names in GROUPS.items():
        ax.axhline(start, color="black", linewidth=0.8)
        ax.text(
            0.005, start + 0.2, group, va="top", style="italic", transform=ax.get_yaxis_transform()
        )
        start += sum(name in names for name, _ in best)
    ax.set_yticks(range(len(best)), [f"{name}, {M} runs" for name, M in best])
    ax.set(xscale="log", ylim=(len(best) - 0.5, -0.5))
    ax.set_xlabel("error / error of the best rival (left of the line beats every rival)")
    ax.grid(color="0.92")
    figure.legend(loc="outside upper center", ncols=len(STYLES), frameon=False, handletextpad=0)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)


def _best_peer(results: Results) -> dict[Cell, float]:
    return {
        cell: min((row[peer].error for peer in OTHERS if peer in row), default=math.inf)
        for cell, row in results.items()
    }


def _pool(runs: list[Record]) -> Outcome:
    good = [run for run in runs if "failed" not in run]
    errors = [max(run["error"], ERROR_FLOOR) for run in good]
    error = geometric_mean(errors) if good else math.inf
    seconds = geometric_mean([run["seconds"] for run in runs])
    return Outcome(error, seconds, len(good), len(runs) - len(good))


def _compare(
    results: Results, methods: Sequence[str], field: str, baseline: dict[Cell, float]
) -> list[list[object]]:
    rows = []
    for method in methods:
        # One failed seed loses the cell: averaging the others would flatter our method.
        ratios = {
            cell: math.inf if row[method].failures else getattr(row[method], field) / baseline[cell]
            for cell, row in results.items()
            if method in row and math.isfinite(baseline.get(cell, math.inf))
        }
        if ratios:
            named = {f"{name}, {M}": ratio for (name, M), ratio in ratios.items()}
            rows.append([method, len(ratios), *compare(named)])
    return rows


def _entry(outcome: Outcome | None, most_seeds: int) -> str:
    if outcome is None:
        return "not run"
    if not outcome.seeds:
        return "failed"
    failures = f"; {outcome.failures} failed" if outcome.failures else ""
    note = f" ({outcome.seeds}{failures})" if outcome.seeds < most_seeds else ""
    return scientific(outcome.error) + note


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=DEFAULT_PLOT, help="where to write the plot")
    parser.add_argument("--no-plot", action="store_true", help="print the tables only")
    args = parser.parse_args()

    results = summarise(STORE.records())
    if not results:
        raise SystemExit("No results yet: run `python -m benchmarks.accuracy` first.")
    tables = error_table, peer_table, time_table
    print(*(table(results) for table in tables), sep="\n\n")
    for run in STORE.records():
        if "failed" in run:
            print("\n{method} failed on {problem}, M = {M}, seed {seed}: {failed}".format(**run))
    if not args.no_plot:
        plot(results, args.plot)


if __name__ == "__main__":
    main()
