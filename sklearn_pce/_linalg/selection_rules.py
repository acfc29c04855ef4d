"""Rules by which all lanes of a greedy path pick their next column at once.

A lane is one fit: a fold's training rows, or all rows.
"""

from math import ceil
from typing import Any

import numpy as np

from .._types import Floats, Ints
from .system import System

# A column with less than this share of its squared norm left adds nothing but round-off.
DEPENDENT = 1e-11
# Scores this close are tied, and the first column (the term of lowest degree) wins.
TIED_SCORES = 1e-9
# This fraction of the residual's norm exceeds the round-off of a correlation in single precision.
_SINGLE_PRECISION_MARGIN = 4e-6
# A panel of this many columns stays in the cache.
_PANEL_WIDTH = 256
# A panel's width is a multiple of this, because ragged edges run on slower BLAS kernels.
_WIDTH_MULTIPLE = 16
# BLAS kernels take this many vectors at a time: 12 lanes cost a third less than 11.
_LANE_MULTIPLE = 4
# The most entries that are spent on a copy for the sake of speed: 0.5 GB.
MOST_COPIED_ENTRIES = 2**26
# If the constant holds more than this share of a column's squared norm, the rest of the column
# would lose half a digit.
_MOSTLY_CONSTANT = 0.9


def first_of_best(scores: Floats) -> Ints:
    """Return the first position along the last axis whose score ties with the highest."""
    least_tied = scores.max(axis=-1, keepdims=True) * (1 - TIED_SCORES)
    return np.argmax(scores >= least_tied, axis=-1)


class _Panels:
    """The columns in panels that BLAS can stream, for products with one vector a lane."""

    def __init__(self, columns: Floats, masks: Floats, constant: Floats, dtype: type) -> None:
        n_columns, n_rows = columns.shape
        n_lanes = len(masks)
        n_panels = ceil(n_columns / _PANEL_WIDTH)
        width = ceil(n_columns / (_WIDTH_MULTIPLE * n_panels)) * _WIDTH_MULTIPLE
        # A copy of a very large matrix would double the memory, so that one is used as it is.
        is_copied = columns.size <= MOST_COPIED_ENTRIES
        self._columns = None if is_copied else columns
        self._panels = np.zeros((n_panels if is_copied else 0, n_rows, width), dtype=dtype)
        # Squared norms on each lane's rows, before and after taking out the constant.
        self.squared_norms, self.centred = np.empty((2, n_lanes, n_columns))
        self.sizes = np.empty(n_columns)  # each column is stored divided by this
        for number, start in enumerate(range(0, n_columns, width)):
            part = slice(start, start + width)
            block = columns[part]
            squares = masks @ np.square(block).T
            self.squared_norms[:, part] = squares
            overlaps = constant @ block.T
            is_mostly_constant = np.square(overlaps[-1]) > _MOSTLY_CONSTANT * squares[-1]
            if start == 0:
                is_mostly_constant[0] = False  # this is the constant itself
            if is_mostly_constant.any():
                # No residual has a constant part, so it is taken out before it costs digits.
                block = block - np.outer(overlaps[-1], constant[-1])
                squares = masks @ np.square(block).T
                overlaps = constant @ block.T
            self.centred[:, part] = squares - np.square(overlaps)
            self.sizes[part] = np.sqrt(squares[-1]) + 1e-300
            if is_copied:
                self._panels[number, :, : len(block)] = (block / self.sizes[part, None]).T
        n_vectors = ceil(n_lanes / _LANE_MULTIPLE) * _LANE_MULTIPLE
        self._vectors: Floats = np.zeros((n_vectors, n_rows), dtype=dtype)
        # Two views of one buffer: BLAS writes it panel by panel, and callers read it lane by lane.
        products = np.empty((n_vectors, n_panels, width), dtype=dtype)
        self._out = products.transpose(1, 0, 2)
        self._products = products.reshape(n_vectors, -1)[:n_lanes, :n_columns]

    def times(self, vectors: Floats) -> Floats:
        """Return the inner products of each lane's vector with the stored columns.

        The result has shape (n_lanes, n_columns), and the next call may overwrite it.
        """
        if self._columns is not None:
            return vectors @ self._columns.T / self.sizes
        self._vectors[: len(vectors)] = vectors
        np.matmul(self._vectors, self._panels, out=self._out)
        return self._products


class LargestCorrelation:
    """Orthogonal matching pursuit: the normalised column most correlated with the residual.

    The method is that of (Pati, Rezaiifar and Krishnaprasad, 1993). Columns are screened in single
    precision, and close calls are settled in double.
    """

    def __init__(self, system: System, masks: Floats, residuals: Floats, constant: Floats) -> None:
        self._columns = system.columns
        # Where each lane's scores start in the flattened array of all scores.
        self._starts = len(system.columns) * np.arange(len(masks))
        screen = _Panels(system.columns, masks, constant, np.float32)
        self._screen = screen
        usable = screen.centred > DEPENDENT * screen.squared_norms
        self._inverse_norms = 1 / np.sqrt(np.where(usable, screen.centred, np.inf))
        self._scales = np.minimum(self._inverse_norms * screen.sizes, 1e30).astype(np.float32)

    def choose(self, residuals: Floats, norms: Floats) -> Ints:
        """Pick a column per lane. An infinite norm marks a lane that has finished."""
        scores = np.multiply(self._screen.times(residuals), self._scales, order="C")
        np.abs(scores, out=scores)
        picks = scores.argmax(axis=1)
        flat_scores = scores.reshape(-1)
        flat_picks = self._starts + picks
        # A column that scores above its lane's threshold might be the best in double precision.
        thresholds = flat_scores[flat_picks] - _SINGLE_PRECISION_MARGIN * norms
        flat_scores[flat_picks] = 0
        second_best = flat_scores[self._starts + scores.argmax(axis=1)]
        for lane in (second_best >= thresholds).nonzero()[0]:
            if norms[lane] < np.inf:
                scores[lane, picks[lane]] = np.inf
                rivals = np.flatnonzero(scores[lane] >= thresholds[lane])
                correlations = np.abs(self._columns[rivals] @ residuals[lane])
                precise_scores = correlations * self._inverse_norms[lane, rivals]
                picks[lane] = rivals[first_of_best(precise_scores)]
        return picks

    def advance(self, parts: Floats, norms: Floats, projections: Floats) -> None:
        """Nothing to update: chosen columns are orthogonal to the residual from now on."""


class LargestGain:
    """Forward stepwise regression: the column that lowers the residual most.

    It is also known as orthogonal least squares (Chen, Billings and Luo, 1989).
    """

    def __init__(self, system: System, masks: Floats, residuals: Floats, constant: Floats) -> None:
        panels = _Panels(system.columns, masks, constant, np.float64)
        self._panels = panels
        # The squared norm of each stored column's part that is orthogonal to the chosen columns.
        self._remaining = panels.centred / panels.sizes / panels.sizes
        usable = panels.centred > DEPENDENT * panels.squared_norms
        self._least = np.where(usable, DEPENDENT, np.inf)
        self._correlations = panels.times(residuals).copy()

    def choose(self, residuals: Floats, norms: Floats) -> Ints:
        self._remaining[self._remaining <= self._least] = np.inf  # a dependent column gains nothing
        gains = np.square(self._correlations)
        gains /= self._remaining
        return first_of_best(gains)

    def advance(self, parts: Floats, norms: Floats, projections: Floats) -> None:
        """Take each lane's new unit direction out of the correlations and the norms."""
        overlaps = self._panels.times(parts / norms[:, None])
        self._correlations -= projections[:, None] * overlaps
        self._remaining -= np.square(overlaps, out=overlaps)


RULES: dict[str, Any] = {"omp": LargestCorrelation, "stepwise": LargestGain}
