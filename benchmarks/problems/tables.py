"""Public tables of runs and measurements, which come without marginals.

The data are not part of this repository. They are read from the directory in the environment
variable REAL_DATA, or else from ../shared/data/real. Columns that start with "y_" are outputs.
"""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .problem import Sample

MOST_FITTED, MOST_TESTED, FITTED_SHARE = 200, 1000, 0.7


@dataclass(frozen=True)
class Table:
    """One output of one file."""

    file: str
    output: str

    @property
    def name(self) -> str:
        return f"{self.file}, {self.output}"

    @property
    def path(self) -> Path:
        beside = Path(__file__).resolve().parents[3] / "shared" / "data" / "real"
        return Path(os.environ.get("REAL_DATA", beside)) / f"{self.file}.csv"

    def missing(self) -> str | None:
        """Say why the table cannot be read here, or return None if it can."""
        return None if self.path.is_file() else f"there is no {self.path}; set REAL_DATA"

    def outputs(self) -> list["Table"]:
        """Return every output of this file."""
        return [Table(self.file, name) for name in self._columns() if name.startswith("y_")]

    def split(self, seed: int) -> tuple[Sample, Sample]:
        """Permute the rows, and return some to fit and others to test."""
        data, columns = np.loadtxt(self.path, delimiter=",", skiprows=1), self._columns()
        data = data[np.random.default_rng(seed).permutation(len(data))]
        X = data[:, [not name.startswith("y_") for name in columns]]
        y = data[:, columns.index(self.output)]
        n = min(MOST_FITTED, int(FITTED_SHARE * len(y)))
        return (X[:n], y[:n]), (X[n : n + MOST_TESTED], y[n : n + MOST_TESTED])

    def _columns(self) -> list[str]:
        with self.path.open() as file:
            return file.readline().strip().split(",")


_OUTPUTS = {
    "climate": ["y_netrad_toa", "y_lw_cre", "y_prec"],
    "grassland": ["y_0"],
    "hiv": ["y_3", "y_20"],
    "mhd": ["y_field"],
    "solar_cell": ["y_power"],
    "airfoil_cfd": ["y_drag"],
    "scramjet": ["y_pressure"],
    "building": ["y_heating"],
    "robot_arm": ["y_distance"],
    "yacht": ["y_resistance"],
    "concrete": ["y_strength"],
    "airfoil_noise": ["y_level"],
}
_tables = [Table(file, output) for file, outputs in _OUTPUTS.items() for output in outputs]
TABLES = {table.name: table for table in _tables}
