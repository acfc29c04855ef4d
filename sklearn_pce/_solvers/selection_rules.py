"""Rules by which all lanes of a greedy path pick their next column at once.

A lane is one fit: a fold's training rows, or all rows.
"""

import numpy as np

from .._types import Floats, Ints

# A column with less than this share of its squared norm left adds nothing but round-off.
DEPENDENT = 1e-11
# Scores this close are tied, and the first column (the term of lowest degree) wins.
TIE = 1e-9
_SINGLE_PRECISION_MARGIN = 4e-6
_BLOCK_ENTRIES = 2**17


def first_of_best(scores: Floats) -> Ints:
    return np.argmax(scores >= scores.max(axis=-1, keepdims=True) * (1 - TIE), axis=-1)


def _blocks(columns: Floats) -> list[slice]:
    size = max(1, _BLOCK_ENTRIES // columns.shape[1])
    return [slice(start, start + size) for start in range(0, len(columns), size)]


def _squared_norms(columns: Floats, masks: Floats) -> Floats:
    return np.hstack([masks @ np.square(columns[block]).T for block in _blocks(columns)])


def _padded(n_lanes: int, n_rows: int, dtype: type) -> Floats:
    """BLAS kernels take four rows at a time: 12 lanes cost a third less than 11."""
    return np.zeros((-(-n_lanes // 4) * 4, n_rows), dtype=dtype)


class LargestCorrelation:
    """Orthogonal matching pursuit: the normalised column most correlated with the residual.

    Columns are screened in single precision, and close calls are settled in double.
    """

    def __init__(self, columns: Floats, masks: Floats, residuals: Floats, constant: Floats) -> None:
        self._columns, self._lanes = columns, np.arange(len(masks))
        norms = _squared_norms(columns, masks)
        centred = norms - np.square((constant * masks) @ columns.T)
        self._inverse_norms = 1 / np.sqrt(np.where(centred > DEPENDENT * norms, centred, np.inf))
        sizes = np.sqrt(norms.max(axis=0)) + 1e-300
        self._screen = np.empty(columns.shape, dtype=np.float32)
        np.divide(columns, sizes[:, None], out=self._screen, casting="same_kind")
        self._screen_scales = np.minimum(self._inverse_norms * sizes, 1e30).astype(np.float32)
        self._units = _padded(*masks.shape, np.float32)

    def choose(self, residuals: Floats, norms: Floats) -> Ints:
        lanes = self._lanes
        np.divide(residuals, norms[:, None], out=self._units[: len(lanes)], casting="same_kind")
        scores = (self._units @ self._screen.T)[: len(lanes)]
        np.abs(scores, out=scores)
        scores *= self._screen_scales
        picks = scores.argmax(axis=1)
        bar = scores[lanes, picks] - _SINGLE_PRECISION_MARGIN
        scores[lanes, picks] = 0
        for lane in (scores.max(axis=1) >= bar).nonzero()[0]:
            if norms[lane] < np.inf:
                scores[lane, picks[lane]] = np.inf
                rivals = np.flatnonzero(scores[lane] >= bar[lane])
                exact = np.abs(self._columns[rivals] @ residuals[lane])
                picks[lane] = rivals[first_of_best(exact * self._inverse_norms[lane, rivals])]
        return picks

    def advance(self, directions: Floats, projections: Floats) -> None:
        """Nothing to update: chosen columns are orthogonal to the residual from now on."""


class LargestGain:
    """Stepwise regression: the column that lowers the residual most."""

    def __init__(self, columns: Floats, masks: Floats, residuals: Floats, constant: Floats) -> None:
        self._columns = columns
        norms = _squared_norms(columns, masks)
        self._least = DEPENDENT * norms + 1e-300
        self._remaining = norms - np.square((constant * masks) @ columns.T)
        self._directions = _padded(*masks.shape, np.float64)
        self._correlations = residuals @ columns.T

    def choose(self, residuals: Floats, norms: Floats) -> Ints:
        gains = np.square(self._correlations)
        gains /= np.where(self._remaining > self._least, self._remaining, np.inf)
        return first_of_best(gains)

    def advance(self, directions: Floats, projections: Floats) -> None:
        """Take each lane's new unit direction out of the correlations and the norms."""
        self._directions[: len(directions)] = directions
        overlaps = (self._directions @ self._columns.T)[: len(directions)]
        self._correlations -= projections[:, None] * overlaps
        self._remaining -= np.square(overlaps, out=overlaps)


RULES = {"omp": LargestCorrelation, "stepwise": LargestGain}
