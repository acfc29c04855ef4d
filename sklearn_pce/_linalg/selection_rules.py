"""Rules by which all lanes of a greedy path pick their next column at once.

A lane is one fit: a fold's training rows, or all rows.
"""

from typing import Any

import numpy as np

from .._types import Floats, Ints
from .system import System

# A column with less than this share of its squared norm left adds nothing but round-off.
DEPENDENT = 1e-11
# Scores this close are tied, and the first column (the term of lowest degree) wins.
TIED_SCORES = 1e-9
_SINGLE_PRECISION_MARGIN = 4e-6  # above the round-off of a screened correlation
_PANEL_WIDTH = 256  # a panel stays in the cache
MOST_COPIED_ENTRIES = 2**26  # 0.5 GB
_MOSTLY_CONSTANT = 0.9  # of a squared norm; the rest would then lose half a digit


def first_of_best(scores: Floats) -> Ints:
    return np.argmax(scores >= scores.max(axis=-1, keepdims=True) * (1 - TIED_SCORES), axis=-1)


class _Panels:
    """The columns in panels that BLAS can stream, for products with one vector a lane."""

    def __init__(self, columns: Floats, masks: Floats, constant: Floats, dtype: type) -> None:
        n_columns, n_rows = columns.shape
        n_panels = -(-n_columns // _PANEL_WIDTH)
        width = -(-n_columns // (16 * n_panels)) * 16  # ragged edges run on slower kernels
        # A copy of a very large matrix would double the memory, so that one is used as it is.
        is_copied = columns.size <= MOST_COPIED_ENTRIES
        self._columns = None if is_copied else columns
        self._panels = np.zeros((n_panels * is_copied, n_rows, width), dtype=dtype)
        # Squared norms on each lane's rows, before and after taking out the constant.
        self.norms, self.centred = np.empty((2, len(masks), n_columns))
        self.sizes = np.empty(n_columns)  # each column is stored divided by this
        for number, start in enumerate(range(0, n_columns, width)):
            part = slice(start, start + width)
            block = columns[part]
            self.norms[:, part] = squares = masks @ np.square(block).T
            overlaps = constant @ block.T
            is_flat = np.square(overlaps[-1]) > _MOSTLY_CONSTANT * squares[-1]
            if is_flat[not start :].any():
                # No residual has a constant part, so it is taken out before it costs digits.
                block = block - np.outer(overlaps[-1], constant[-1])
                squares = masks @ np.square(block).T
                overlaps = constant @ block.T
            self.centred[:, part] = squares - np.square(overlaps)
            self.sizes[part] = np.sqrt(squares[-1]) + 1e-300
            if is_copied:
                self._panels[number, :, : len(block)] = (block / self.sizes[part, None]).T
        # BLAS kernels take four vectors at a time: 12 lanes cost a third less than 11.
        self._vectors: Floats = np.zeros((-(-len(masks) // 4) * 4, n_rows), dtype=dtype)
        products = np.empty((len(self._vectors), n_panels, width), dtype=dtype)
        self._out = products.transpose(1, 0, 2)
        self._products = products.reshape(len(products), -1)[: len(masks), :n_columns]

    def times(self, vectors: Floats) -> Floats:
        """Return shape (n_lanes, n_columns), in a buffer that the next call overwrites."""
        if self._columns is not None:
            return vectors @ self._columns.T / self.sizes
        self._vectors[: len(vectors)] = vectors
        np.matmul(self._vectors, self._panels, out=self._out)
        return self._products


class LargestCorrelation:
    """Orthogonal matching pursuit: the normalised column most correlated with the residual.

    Columns are screened in single precision, and close calls are settled in double.
    """

    def __init__(self, system: System, masks: Floats, residuals: Floats, constant: Floats) -> None:
        self._columns = system.columns
        self._starts = len(system.columns) * np.arange(len(masks))
        self._screen = screen = _Panels(system.columns, masks, constant, np.float32)
        usable = screen.centred > DEPENDENT * screen.norms
        self._inverse_norms = 1 / np.sqrt(np.where(usable, screen.centred, np.inf))
        self._scales = np.minimum(self._inverse_norms * screen.sizes, 1e30).astype(np.float32)

    def choose(self, residuals: Floats, norms: Floats) -> Ints:
        """Pick a column per lane. An infinite norm marks a lane that has finished."""
        scores = np.multiply(self._screen.times(residuals), self._scales, order="C")
        np.abs(scores, out=scores)
        picks = scores.argmax(axis=1)
        flat = scores.reshape(-1)
        starts = self._starts
        bar = flat[places := starts + picks] - _SINGLE_PRECISION_MARGIN * norms
        flat[places] = 0
        for lane in (flat[starts + scores.argmax(axis=1)] >= bar).nonzero()[0]:
            if norms[lane] < np.inf:
                scores[lane, picks[lane]] = np.inf
                rivals = np.flatnonzero(scores[lane] >= bar[lane])
                exact = np.abs(self._columns[rivals] @ residuals[lane])
                picks[lane] = rivals[first_of_best(exact * self._inverse_norms[lane, rivals])]
        return picks

    def advance(self, parts: Floats, norms: Floats, projections: Floats) -> None:
        """Nothing to update: chosen columns are orthogonal to the residual from now on."""


class LargestGain:
    """Stepwise regression: the column that lowers the residual most."""

    def __init__(self, system: System, masks: Floats, residuals: Floats, constant: Floats) -> None:
        self._panels = panels = _Panels(system.columns, masks, constant, np.float64)
        self._remaining = panels.centred / panels.sizes / panels.sizes
        self._least = np.where(panels.centred > DEPENDENT * panels.norms, DEPENDENT, np.inf)
        self._correlations = panels.times(residuals).copy()

    def choose(self, residuals: Floats, norms: Floats) -> Ints:
        self._remaining[self._remaining <= self._least] = np.inf
        gains = np.square(self._correlations)
        gains /= self._remaining
        return first_of_best(gains)

    def advance(self, parts: Floats, norms: Floats, projections: Floats) -> None:
        """Take each lane's new unit direction out of the correlations and the norms."""
        overlaps = self._panels.times(parts / norms[:, None])
        self._correlations -= projections[:, None] * overlaps
        self._remaining -= np.square(overlaps, out=overlaps)


RULES: dict[str, Any] = {"omp": LargestCorrelation, "stepwise": LargestGain}
