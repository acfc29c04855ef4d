"""What the runs can and cannot determine, whatever the outputs are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations
from math import ceil

import numpy as np
from scipy.spatial.distance import pdist, squareform

from .._indices.index_set import IndexSet
from .._marginals.marginal import Marginal, parts
from .._marginals.quadrature import quick_distribution
from .._types import Floats, Ints

# An input rests at a base value, as in sweeps and star designs, if this share of the runs has it.
_BASE_SHARE = 0.25
# Columns of unit norm are exactly collinear if a combination of them has a norm below this.
_EXACT = 1e-7
# This looser limit also finds relations between columns that were rounded in a file.
_ROUNDED = 1e-3
# The looser limit needs this many more runs than inputs, so that it is not met by chance.
_SPARE_RUNS = 10
# The most two-level inputs whose products are compared.
_MOST_FACTORS = 40
# One input gates another only if chance would confine the runs as much with under this probability.
_GATE_SIGNIFICANCE = 1e-3
# Runs are clustered if over this share of them has a near neighbour. A random design has about 5%.
_CLUSTERED_SHARE = 0.3
# A neighbour is near if it lies within this share of the volume around a well-separated run.
_NEAR_VOLUME = 0.02
# The most runs that the test for clusters uses, since it computes the distances of all pairs.
_ROWS_COMPARED = 300
# Fewer distinct runs than this never count as clustered.
_LEAST_COMPARED = 20
# The most leading inputs in which the distances between runs are measured.
_INPUTS_COMPARED = 10


@dataclass(frozen=True, eq=False)
class Aliasing:
    """Which interactions equal a sum of simpler terms on the runs."""

    # One row of bits for each input: the runs in which it is off its base value.
    off_base: np.ndarray | None = None
    # Pairs of two-level inputs whose product is another input.
    like_an_input: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(cls, X: Floats, n_levels: Ints) -> "Aliasing":
        off_base = np.ones(X.T.shape, dtype=bool)
        may_have_base = (n_levels > 1) & (n_levels <= (1 - _BASE_SHARE) * len(X) + 1)
        for j in np.flatnonzero(may_have_base):
            values, counts = np.unique(X[:, j], return_counts=True)
            if counts.max() >= _BASE_SHARE * len(X):
                off_base[j] = X[:, j] != values[counts.argmax()]
        if off_base.all():
            return cls()
        pairs = tuple(pair for pair, other in confounded(X, n_levels) if len(other) == 1)
        return cls(np.packbits(off_base, axis=1), pairs)

    def without_aliases(self, terms: IndexSet) -> IndexSet:
        """Drop the terms that the runs cannot tell from simpler ones.

        Such a term has inputs that never leave their base values together, or a pair of inputs
        whose product is another input.
        """
        if self.off_base is None:
            return terms
        inputs = np.where(terms.factors > 0, terms.inputs, -1)
        # The unused slots of a term have input -1, so they pick this last row, which is all ones.
        bits = np.vstack([self.off_base, np.full_like(self.off_base[0], 255)])
        all_off_base = reduce(np.bitwise_and, (bits.take(slot, axis=0) for slot in inputs.T))
        kept = all_off_base.any(axis=1)
        for i, j in self.like_an_input:
            kept &= ~((inputs == i).any(axis=1) & (inputs == j).any(axis=1))
        return terms if kept.all() else terms[np.flatnonzero(kept)]

    @cached_property
    def most_moved(self) -> float:
        """The most inputs that one run moves off their bases: one for one-at-a-time sweeps."""
        if self.off_base is None:
            return np.inf
        return float(np.unpackbits(self.off_base, axis=1).sum(axis=0).max())

    def never_together(self, inputs: Ints) -> Iterator[tuple[int, int]]:
        """Yield the pairs of `inputs` that no run moves off their base values together."""
        if self.off_base is None:
            return
        for position, i in enumerate(inputs.tolist()):
            later = inputs[position + 1 :]
            moves_with_i = (self.off_base[later] & self.off_base[i]).any(axis=1)
            for j in later[~moves_with_i].tolist():
                yield i, j


def gated(X: Floats, off_base: np.ndarray, inputs: Ints) -> Iterator[tuple[int, int]]:
    """Yield each pair (j, i) where input j varies only within a part of the range of input i."""
    for j in inputs.tolist():
        varies = np.unpackbits(off_base[j], count=len(X)).astype(bool)
        n_varying = np.count_nonzero(varies)
        if not 1 < n_varying < len(X):
            continue
        is_inside = (X[varies].min(axis=0) <= X) & (X[varies].max(axis=0) >= X)
        # About the probability that random runs would lie in so narrow a range of some input.
        by_chance = n_varying * is_inside.mean(axis=0) ** (n_varying - 1) * X.shape[1]
        others_lie_outside = is_inside[~varies].mean(axis=0) < 0.5
        is_gate = (by_chance < _GATE_SIGNIFICANCE) & others_lie_outside
        yield from ((j, i) for i in np.flatnonzero(is_gate).tolist() if i != j)


def confounded(X: Floats, n_levels: Ints) -> list[tuple[tuple[int, int], tuple[int, ...]]]:
    """Return each pair of two-level inputs whose product equals an input or an earlier product.

    Each pair comes with that input, or with the pair of that product.
    """
    factors = np.flatnonzero(n_levels == 2)[:_MOST_FACTORS].tolist()
    changed = {j: X[:, j] != X[0, j] for j in factors}
    seen: dict[bytes, tuple[int, ...]] = {changed[j].tobytes(): (j,) for j in factors}
    aliases = []
    for i, j in combinations(factors, 2):
        product = changed[i] ^ changed[j]
        first_seen = seen.setdefault(product.tobytes(), (i, j))
        if first_seen != (i, j):
            aliases.append(((i, j), first_seen))
    return aliases


def collinear_inputs(X: Floats, numeric: Ints) -> list[int]:
    """Return the inputs that take part in a linear relation, unless too few runs force one."""
    if not 2 <= len(numeric) < len(X) - 1:
        return []
    columns = X[:, numeric] - X[:, numeric].mean(axis=0)
    columns /= np.abs(columns).max(axis=0)
    columns /= np.linalg.norm(columns, axis=0)
    eigenvalues, eigenvectors = np.linalg.eigh(columns.T @ columns)
    limit = _ROUNDED if len(X) >= len(numeric) + _SPARE_RUNS else _EXACT
    relations = eigenvectors[:, eigenvalues < limit**2]
    involvement = np.square(relations).sum(axis=1)
    return numeric[involvement > 10 * limit**2].tolist()


def is_clustered(X: Floats, marginals: Sequence[Marginal], leading: Ints) -> bool:
    """Tell whether many runs lie so near another that validating on them proves little."""
    leading = np.array([j for j in leading[:_INPUTS_COMPARED] if not marginals[j].levels], int)
    if len(X) < _LEAST_COMPARED or not len(leading):
        return False
    stride = ceil(len(X) / _ROWS_COMPARED)
    points = X[::stride, leading]
    # Map the points to the unit cube, in which a random design is spread evenly.
    for column, j in zip(points.T, leading.tolist(), strict=True):
        if marginals[j].name not in ("uniform", "empirical"):
            column[:] = quick_distribution(parts(marginals[j]).distribution).cdf(column)
    points = np.unique(points / np.maximum(np.ptp(points, axis=0), 1e-300), axis=0)
    if len(points) < _LEAST_COMPARED:
        return False
    distances = squareform(pdist(points))
    np.fill_diagonal(distances, np.inf)
    nearest = np.sort(distances.min(axis=1))
    well_separated = nearest[-max(5, len(nearest) // 10)]
    dimension = min(len(leading), 3)
    is_near = nearest < well_separated * _NEAR_VOLUME ** (1 / dimension)
    return bool(is_near.mean() > _CLUSTERED_SHARE)
