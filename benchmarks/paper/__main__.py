"""Run the paper's experiments, print their figures and draw their plots. Runs are resumable."""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

from sklearn.exceptions import ConvergenceWarning

from ..harness import RESULTS, Store
from .experiments import EXPERIMENTS, convergence
from .figures import all_figures
from .plan import QUICK, Effort, runs
from .results import Results
from .tables import report


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="tiny sizes, to check that everything runs")
    add("--designs", type=int, help="the most designs per point")
    add("--only", nargs="+", choices=EXPERIMENTS, help="run these and report nothing")
    add("--results", type=Path, help="where runs are stored")
    add("--plots", type=Path, help="where plots go; by default beside the results")
    args = parser.parse_args()
    effort = QUICK if args.quick else Effort()
    if args.designs:
        effort = replace(
            effort, designs=args.designs, costly_designs=min(args.designs, effort.costly_designs)
        )
    directory = args.results or RESULTS / ("paper_quick" if args.quick else "paper")
    experiments = EXPERIMENTS | {"convergence": partial(convergence, Store("reference", directory))}
    warnings.simplefilter("ignore", ConvergenceWarning)  # LARS, on nearly dependent columns
    for name, planned in runs(effort).items():
        if (
            not args.only
            or name in args.only
            or (name == "reference" and "convergence" in args.only)
        ):
            Store(name, directory).run(experiments[name], planned)
    if args.only:
        return
    results = Results(directory)
    plots = args.plots or directory
    print(report(results))
    plots.mkdir(parents=True, exist_ok=True)
    for name, figure in all_figures(results):
        figure.savefig(plots / name, dpi=100)
        print(f"Wrote {plots / name}")


if __name__ == "__main__":
    main()
