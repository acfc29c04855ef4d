"""Some runs of a fit beside their held-out predictions: what is known of the surrogate's error."""

from dataclasses import dataclass

import numpy as np

from .._plain_data import storable
from .._types import Floats, Ints

_MOST_KEPT = 500  # more would lengthen a file, and hardly change a range


@storable("held-out runs")
@dataclass(frozen=True, eq=False)
class HeldOut:
    """One row for each run, and one column for each polynomial, before any bounds."""

    observed: Floats
    predicted: Floats
    is_sample: bool  # whether the runs look like a sample of the inputs' distribution

    @classmethod
    def of(cls, observed: Floats, predicted: Floats, is_sample: bool) -> "HeldOut | None":
        tested = np.flatnonzero(np.isfinite(predicted).all(axis=1))
        if len(tested) > _MOST_KEPT:
            tested = np.sort(np.random.default_rng(0).choice(tested, _MOST_KEPT, replace=False))
        return cls(observed[tested], predicted[tested], is_sample) if len(tested) else None

    def __getitem__(self, columns: slice | Ints) -> "HeldOut":
        return HeldOut(self.observed[:, columns], self.predicted[:, columns], self.is_sample)
