"""Look up stored runs."""

from pathlib import Path
from typing import Any

import numpy as np

from ..harness import Record, Store


class Results:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._records: dict[str, list[Record]] = {}

    def records(self, experiment: str, **where: Any) -> list[Record]:
        if experiment not in self._records:
            self._records[experiment] = Store(experiment, self._directory).records()
        return [record for record in self._records[experiment] if where.items() <= record.items()]

    def mean(self, experiment: str, field: str = "error", **where: Any) -> float:
        return float(np.mean([record[field] for record in self.records(experiment, **where)]))

    def curve(self, experiment: str, x: str, field: str = "error", **where: Any) -> np.ndarray:
        """Return four rows: each value of `x`, and the mean, least and greatest over designs."""
        points: dict[float, list[float]] = {}
        for record in self.records(experiment, **where):
            points.setdefault(record[x], []).append(record[field])
        return np.transpose([(at, np.mean(v), min(v), max(v)) for at, v in sorted(points.items())])
