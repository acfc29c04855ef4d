"""Greedy paths for tall systems, where a step must not cost a pass over the rows.

Each lane's rows are compressed once into a Gram matrix, and its path is a pivoted Cholesky
factorisation of that. Tall matrices of orthonormal polynomials are well conditioned, and both
the held-out errors and the final coefficients are taken from residuals on the real rows, so
errors near round-off stay within reach.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from .._types import Bools, Floats, Ints
from .lockstep import Path
from .selection_rules import DEPENDENT, first_of_best
from .system import System

_SHORTLIST = 32  # enough rows for a matrix product to run at full speed
_ROWS_AT_ONCE = 4096  # bounds the copies of the columns
_KEPT_GRAM_ENTRIES = 2**26  # 0.5 GB
# A lane ends after this many steps in a row that gain no more than noise would.
_IDLE_STEPS = 20
# A column counts as new above this share of its norm, and as missed if it gains this share.
_INDEPENDENT, _WORTHWHILE = 1e-10, 0.05
# Past the first steps, the error changes too slowly to need checking at each.
_CHECKED_SIZES = np.r_[np.arange(40), 40 * 1.04 ** np.arange(200)].astype(int)


@dataclass(frozen=True, eq=False)
class _Lane:
    order: Ints
    triangle: Floats  # upper Cholesky factor of the chosen columns' Gram matrix
    projections: Floats
    lost: Ints  # the columns left out of which the Gram matrix has no digits left

    def coefficients(self, sizes: Ints) -> Floats:
        """Return one column of coefficients for each size."""
        leading = self.projections[:, None] * (np.arange(len(self.order))[:, None] < sizes)
        return solve_triangular(self.triangle, leading, check_finite=False)

    def squared_residuals(self, system: System, rows: Bools, sizes: Ints) -> Floats:
        coefficients = np.zeros((len(sizes), len(system.columns)))
        coefficients[:, self.order] = self.coefficients(sizes).T
        total = np.zeros(len(sizes))
        for block in _blocks(rows):
            misses = coefficients @ system.columns.take(block, axis=1) - system.y[block]
            total += np.square(misses).sum(axis=1)
        return total


def _blocks(rows: Bools) -> list[Ints]:
    chosen = np.flatnonzero(rows)
    return np.split(chosen, np.arange(_ROWS_AT_ONCE, len(chosen), _ROWS_AT_ONCE))


def gram_matrix(columns: Floats, rows: Bools) -> Floats:
    gram = np.zeros((len(columns), len(columns)))
    for block in _blocks(rows):
        part = columns.take(block, axis=1)
        gram += part @ part.T
    return gram


def _follow(
    system: System, gram: Floats, rows: Bools, selection: str, max_size: int, endless: bool
) -> _Lane:
    y = system.y * rows
    correlations, remaining = system.columns @ y, gram.diagonal().copy()
    least, norms = DEPENDENT * remaining + 1e-300, remaining.copy()
    squared_residual, n_rows = float(y @ y), int(rows.sum())
    exact = system.resolution**2 * (rows @ system.weights)
    factor = np.empty((max_size, len(gram)))
    order: list[int] = []
    projections: list[float] = []
    shortlist: dict[int, tuple[Floats, int]] = {}
    idle = 0
    while (size := len(order)) < max_size and (endless or idle < _IDLE_STEPS):
        usable = remaining > least
        divisor = (remaining if selection == "stepwise" else norms) + system.handicaps
        scores = np.square(correlations) / np.where(usable, divisor, np.inf)
        forced = system.has_constant and size == 0
        pick = 0 if forced else int(first_of_best(scores))
        if not usable[pick] or (scores[pick] <= exact and not forced):
            break
        if pick not in shortlist:
            # The likely next picks are reduced by all earlier steps in one matrix product.
            leading = np.argsort(-scores)[: _SHORTLIST + len(shortlist)].tolist()
            likely = [pick, *[j for j in leading if j not in shortlist and j != pick][:_SHORTLIST]]
            reduced = gram[likely] - factor[:size, likely].T @ factor[:size]
            shortlist |= {j: (row, size) for j, row in zip(likely, reduced, strict=True)}
        row, reduced_by = shortlist.pop(pick)
        recent, pivot = factor[reduced_by:size], np.sqrt(remaining[pick])
        factor[size] = (row - recent[:, pick] @ recent) / pivot
        projection = correlations[pick] / pivot
        correlations -= projection * factor[size]
        remaining -= np.square(factor[size])
        remaining[pick] = 0
        if forced:
            norms = remaining.copy()
        like_noise = projection**2 * (n_rows - size) < squared_residual - 1e-13 * n_rows
        idle = idle + 1 if like_noise else 0
        squared_residual -= projection**2
        order.append(pick)
        projections.append(projection)
    chosen = np.array(order, dtype=int)
    lost = np.setdiff1d(np.flatnonzero(remaining <= least), chosen)
    return _Lane(chosen, np.triu(factor[: len(order), chosen]), np.array(projections), lost)


def _is_starved(system: System, lane: _Lane) -> bool:
    """Tell whether a column that was given up as dependent would still explain the residual."""
    if not len(lane.lost) or not len(lane.order):
        return False
    chosen = system.columns[lane.order]
    rests = np.vstack([system.y, system.columns[lane.lost[:_SHORTLIST]]])
    norms = np.linalg.norm(rests, axis=1)
    for _ in range(3):
        rests -= cho_solve((lane.triangle, False), chosen @ rests.T).T @ chosen
    left = np.linalg.norm(rests, axis=1)
    is_new = left[1:] > _INDEPENDENT * norms[1:]
    gains = np.square(rests[1:][is_new] @ rests[0] / left[1:][is_new])
    return bool(
        left[0] > 100 * system.resolution * norms[0] and (gains > _WORTHWHILE * left[0] ** 2).any()
    )


def gram_path(system: System, selection: str, max_size: int, endless: bool = False) -> Path | None:
    """Return None if the columns are so nearly dependent that the path would end too soon."""
    columns, everything = system.columns, np.ones(len(system.y), dtype=bool)
    left_out = ~system.train
    # Where the folds partition the rows, their Gram matrices add up to the whole one.
    affordable = len(left_out) * len(columns) ** 2 <= _KEPT_GRAM_ENTRIES
    reuse = affordable and (left_out.sum(axis=0) == 1).all()
    parts = [gram_matrix(columns, rows) for rows in left_out] if reuse else []
    gram = sum(parts[1:], parts[0]) if reuse else columns @ columns.T
    full = _follow(system, gram, everything, selection, max_size, endless)
    length = len(full.order)
    if _is_starved(system, full):
        return None
    sizes = np.unique(_CHECKED_SIZES.clip(max=length))
    sizes = sizes[sizes >= system.has_constant]
    errors = np.zeros(len(sizes))
    for fold, (train, test) in enumerate(zip(system.train, system.test, strict=True)):
        part = parts[fold] if reuse else gram_matrix(columns, ~train)
        lane = _follow(system, gram - part, train, selection, length, endless)
        errors += lane.squared_residuals(system, test, sizes)
    # Summing the gains from the end avoids the cancellation in subtracting them from |y|².
    still_to_gain = np.cumsum(np.r_[np.square(full.projections), 0][::-1])[::-1]
    last = full.squared_residuals(system, everything, sizes[-1:])

    def solve(size: int) -> Floats:
        coef, chosen = np.zeros(len(columns)), full.order[:size]
        for _ in range(3):  # iterative refinement
            correlations = columns @ (system.y - coef @ columns)
            coef[chosen] += cho_solve((full.triangle[:size, :size], False), correlations[chosen])
        return coef[chosen]

    tolerances = np.sqrt(last + still_to_gain[sizes])
    errors /= system.test_weight
    return Path(full.order, sizes, tolerances, errors, full.triangle, full.projections, solve)
