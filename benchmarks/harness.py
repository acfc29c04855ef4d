"""What the benchmark scripts share: the error measure, tables and a resumable store of results."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

Record = dict[str, Any]

RESULTS = Path(__file__).resolve().parent / "results"
# Few simulators are this precise, and without a floor near-exact fits would decide every mean.
ERROR_FLOOR = 1e-4


def relative_error(y: np.ndarray, predicted: np.ndarray, floor: float = ERROR_FLOOR) -> float:
    """Return the RMSE over the standard deviation of y, but at least `floor`. NaN stays NaN."""
    rmse = np.sqrt(np.mean((np.reshape(predicted, y.shape) - y) ** 2))
    return float(np.maximum(rmse / y.std(), floor))


def geometric_mean(values: ArrayLike) -> float:
    """Average positive values so that halving and doubling cancel."""
    return float(np.exp(np.mean(np.log(values))))


COMPARISON = ["median", "won", "lost", "worst", "geometric mean"]


def compare(ratios: dict[str, float]) -> list[str]:
    """Summarise ratios of our error to a rival's. Within 5% of one is neither won nor lost."""
    values = np.array(list(ratios.values()))
    worst = max(ratios, key=ratios.__getitem__)
    return [
        f"{np.median(values):.2f}",
        f"{np.mean(values < 1 / 1.05):.0%}",
        f"{np.mean(values > 1.05):.0%}",
        f"{ratios[worst]:.2f} ({worst})",
        f"{geometric_mean(values):.2f}",
    ]


def scientific(value: float) -> str:
    return f"{value:.1e}".replace("e-0", "e-")


def markdown(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    if not rows:
        return "No results yet."
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


class Store:
    """Results of finished runs, one JSON line each, keyed by the run's parameters.

    The file is only ever appended to, in one write a line, so processes can share it.
    The last line for a set of parameters counts, and a null result cancels the earlier ones.
    """

    def __init__(self, name: str, directory: Path = RESULTS) -> None:
        self.path = directory / f"{name}.jsonl"

    def records(self, **where: Any) -> list[Record]:
        """Return parameters and results in one dict a run, for the runs that match `where`."""
        return [line["parameters"] | line["result"] for line in self._current(where).values()]

    def add(self, parameters: Record, result: Record | None) -> None:
        """Store the result of one run."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        line = json.dumps({"parameters": parameters, "result": result}) + "\n"
        with self.path.open("ab", buffering=0) as file:
            file.write(line.encode())

    def forget(self, **where: Any) -> None:
        """Cancel the runs whose parameters match `where`, so that they are run again."""
        for line in self._current(where).values():
            self.add(line["parameters"], None)

    def run(self, function: Callable[..., Record | None], runs: Iterable[Record]) -> None:
        """Store `function(**parameters)` for each run not yet stored; None skips a run."""
        done = self._current({})
        progress = tqdm([run for run in runs if _key(run) not in done], desc=self.path.stem)
        for parameters in progress:
            progress.set_postfix_str(" ".join(map(str, parameters.values())))
            result = function(**parameters)
            if result is not None:
                self.add(parameters, result)

    def _current(self, where: Record) -> dict[str, Record]:
        latest = {_key(line["parameters"]): line for line in self._lines()}
        return {
            key: line
            for key, line in latest.items()
            if line["result"] is not None and where.items() <= line["parameters"].items()
        }

    def _lines(self) -> Iterator[Record]:
        for text in self.path.read_text().splitlines() if self.path.exists() else []:
            try:
                yield json.loads(text)
            except json.JSONDecodeError:
                continue  # a write that was cut short; the run is simply repeated


def _key(parameters: Record) -> str:
    return json.dumps(parameters, sort_keys=True)
