"""What the runs can and cannot determine, whatever the outputs are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations

import numpy as np
from scipy.spatial.distance import pdist, squareform

from .._indices.index_set import IndexSet
from .._marginals.marginal import Marginal, parts
from .._marginals.quadrature import quick_distribution
from .._types import Floats, Ints

# An input rests at a base value, as in sweeps and star designs, if this share of the runs has it.
_BASE_SHARE = 0.25
# Columns are collinear if a combination is this small: exactly, or as rounded in a file. The second
# needs so many more runs than inputs that chance cannot reach it.
_EXACT = 1e-7
_ROUNDED = 1e-3
_SPARE_RUNS = 10
_MOST_FACTORS = 40  # two-level inputs whose products are compared
# Runs are clustered if this share of them has a neighbour within this share of the usual volume.
# A random design has about 5% so near.
_CLUSTERED_SHARE = 0.3
_NEAR_VOLUME = 0.02
_ROWS_COMPARED = 300
_LEAST_COMPARED = 20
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
        for j in np.flatnonzero((n_levels > 1) & (n_levels <= (1 - _BASE_SHARE) * len(X) + 1)):
            values, counts = np.unique(X[:, j], return_counts=True)
            if counts.max() >= _BASE_SHARE * len(X):
                off_base[j] = X[:, j] != values[counts.argmax()]
        if off_base.all():
            return cls()
        pairs = tuple(pair for pair, other in confounded(X, n_levels) if len(other) == 1)
        return cls(np.packbits(off_base, axis=1), pairs)

    def without_aliases(self, terms: IndexSet) -> IndexSet:
        """Drop each term whose inputs never leave their bases together; simpler ones serve."""
        if self.off_base is None:
            return terms
        inputs = np.where(terms.factors > 0, terms.inputs, -1)
        bits = np.vstack([self.off_base, np.full_like(self.off_base[0], 255)])  # for the padding
        kept = reduce(np.bitwise_and, (bits.take(slot, axis=0) for slot in inputs.T)).any(axis=1)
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
        if (bits := self.off_base) is not None:
            for k, i in enumerate(inputs.tolist()):
                later = inputs[k + 1 :]
                yield from ((i, j) for j in later[~(bits[later] & bits[i]).any(axis=1)].tolist())


def gated(X: Floats, off_base: np.ndarray, inputs: Ints) -> Iterator[tuple[int, int]]:
    """Yield inputs that vary only within part of another's range, each with that other."""
    for j in inputs.tolist():
        varies = np.unpackbits(off_base[j], count=len(X)).astype(bool)
        if 1 < (count := np.count_nonzero(varies)) < len(X):
            inside = (X[varies].min(axis=0) <= X) & (X[varies].max(axis=0) >= X)
            by_chance = count * inside.mean(axis=0) ** (count - 1) * X.shape[1]
            is_gate = (by_chance < 1e-3) & (inside[~varies].mean(axis=0) < 0.5)
            yield from ((j, i) for i in np.flatnonzero(is_gate).tolist() if i != j)


def confounded(X: Floats, n_levels: Ints) -> list[tuple[tuple[int, int], tuple[int, ...]]]:
    """Return each product of two-level inputs that equals an input or an earlier product."""
    factors = np.flatnonzero(n_levels == 2)[:_MOST_FACTORS].tolist()
    changed = {j: X[:, j] != X[0, j] for j in factors}
    seen: dict[bytes, tuple[int, ...]] = {changed[j].tobytes(): (j,) for j in factors}
    products = ((p, changed[p[0]] ^ changed[p[1]]) for p in combinations(factors, 2))
    firsts = ((pair, seen.setdefault(product.tobytes(), pair)) for pair, product in products)
    return [(pair, first) for pair, first in firsts if first != pair]


def collinear_inputs(X: Floats, numeric: Ints) -> list[int]:
    """Return the inputs that take part in a linear relation, unless too few runs force one."""
    if not 2 <= len(numeric) < len(X) - 1:
        return []
    columns = X[:, numeric] - X[:, numeric].mean(axis=0)
    columns /= np.abs(columns).max(axis=0)
    columns /= np.linalg.norm(columns, axis=0)
    squares, vectors = np.linalg.eigh(columns.T @ columns)
    limit = _ROUNDED if len(X) >= len(numeric) + _SPARE_RUNS else _EXACT
    parts_in_relations = np.square(vectors[:, squares < limit**2]).sum(axis=1)
    return numeric[parts_in_relations > 10 * limit**2].tolist()


def is_clustered(X: Floats, marginals: Sequence[Marginal], leading: Ints) -> bool:
    """Tell whether many runs lie so near another that validating on them proves little."""
    leading = np.array([j for j in leading[:_INPUTS_COMPARED] if not marginals[j].levels], int)
    if len(X) < _LEAST_COMPARED or not len(leading):
        return False
    unit = X[:: -(-len(X) // _ROWS_COMPARED), leading]
    for x, j in zip(unit.T, leading.tolist(), strict=True):
        if marginals[j].name not in ("uniform", "empirical"):
            x[:] = quick_distribution(parts(marginals[j]).distribution).cdf(x)
    unit = np.unique(unit / np.maximum(np.ptp(unit, axis=0), 1e-300), axis=0)
    if len(unit) < _LEAST_COMPARED:
        return False
    distances = squareform(pdist(unit))
    np.fill_diagonal(distances, np.inf)
    nearest = np.sort(distances.min(axis=1))
    usual = nearest[-max(5, len(nearest) // 10)]
    near = nearest < usual * _NEAR_VOLUME ** (1 / min(len(leading), 3))
    return bool(near.mean() > _CLUSTERED_SHARE)
