"""Shares of the variance under a Gaussian copula, from conditional draws.

The first-order and total indices are those of Kucherenko, Tarantola and Annoni (2012). Shapley
effects average over orders of the inputs, as in Song, Nelson and Staum (2016). `joint.py` explains
the factors, the linked inputs and the free terms.
"""

from collections.abc import Iterator
from itertools import permutations
from math import ceil

import numpy as np
from scipy.special import poch

from .._basis.basis import row_blocks
from .._basis.joint_distribution import normal_points
from .._types import Floats, Ints
from .joint import N_REPLICATES, Joint
from .sobol import involvement

# A Shapley effect also averages over orders, so it takes this multiple of the points.
_SHAPLEY_FACTOR = 2
# With more than a few linked inputs, the points are dealt among at least this number of orders.
_ORDERS = 64
# Up to this number of linked inputs, all of their orders are used.
_MOST_FOR_ALL_ORDERS = 4
# Past this many linked inputs the points get fewer, which keeps the time in step with a fit's.
_USUAL_SIZE = 12


class Replicate:
    """One scrambling of the points, with all that is estimated from it."""

    def __init__(self, joint: Joint, number: int, n_samples: int, rng: np.random.Generator) -> None:
        self.joint = joint
        self.rng = rng
        self.n_linked = len(joint.inputs)
        share = joint.point_share * min(1, _USUAL_SIZE / self.n_linked) / N_REPLICATES
        # Each order needs a point, and there are at least two orders for each input.
        n_points = int(_SHAPLEY_FACTOR * max(_ORDERS, self.n_linked, share * n_samples))
        self._normals, self._weights = normal_points(n_points, 2 * self.n_linked, rng)
        self._offsets = joint.offsets(number)
        self.variance_parts = joint.variance_parts(number)
        self.squared_means = self.variance_parts - joint.variances[number]
        self.variance = self.variance_parts.sum(axis=1, keepdims=True) + 1e-300

    def _draws(self, kept: Ints, counts: list[int]) -> Iterator[tuple[Floats, ...]]:
        """Yield blocks of weights, each with the factors for every count of inputs not redrawn.

        The inputs in `kept` are the last to be redrawn.
        """
        order = np.r_[kept, np.setdiff1d(np.arange(self.n_linked), kept)][None]
        n_points = len(self._weights) // _SHAPLEY_FACTOR
        normals = self._normals[:n_points]
        weights = self._weights[:n_points]
        for block in row_blocks(n_points, self.joint.width):
            draws = self.joint.redrawn(order, normals[block].T[None], counts, self.rng)
            yield weights[block] / weights.sum(), *draws

    def explained(self, kept: Ints) -> Floats:
        """Return Var E[factor | the linked inputs in the rows `kept`]."""
        variances = self.variance_parts - self.squared_means
        if len(kept) in (0, self.n_linked):
            return variances * bool(len(kept))
        total = np.zeros(len(self._offsets))
        # Each estimator is precise where its result is small. So if most inputs are kept, it is
        # the unexplained variance that is estimated (Jansen, 1999).
        if 2 * len(kept) > self.n_linked:
            for weights, first, partly_redrawn in self._draws(kept, [self.n_linked, len(kept)]):
                total += np.square(first - partly_redrawn) @ weights / 2
            return variances - self.joint.in_full(total)
        counts = [self.n_linked, len(kept), 0]
        for weights, first, partly_redrawn, redrawn in self._draws(kept, counts):
            total += ((first - self._offsets) * (partly_redrawn - redrawn)) @ weights
        return self.joint.in_full(total)

    def closed(self, group: Ints) -> Floats:
        """Return the share of the variance that knowing these inputs explains."""
        free = self.joint.free
        within = (np.isin(free.inputs, group) | (free.factors == 0)).all(axis=1)
        explained = self.explained(np.flatnonzero(np.isin(self.joint.inputs, group)))
        return (explained + self.squared_means) @ within / self.variance[:, 0]

    def closed_and_total(self, group: list[int]) -> list[Floats]:
        others = np.setdiff1d(np.arange(self.joint.free.n_inputs), group)
        return [self.closed(np.array(group)), 1 - self.closed(others)]

    def _orders(self) -> Ints:
        """Return orders of the linked inputs, in rows."""
        size = self.n_linked
        # Every input takes every place equally often, forwards and backwards.
        turns = (np.arange(size)[:, None] + np.arange(size)) % size
        # The cycles are drawn even if they go unused, since later draws depend on the generator.
        n_cycles = ceil(_ORDERS / (2 * size))
        cycles = [self.rng.permutation(size)[turns] for _ in range(n_cycles)]
        if size <= _MOST_FOR_ALL_ORDERS:
            return np.array(list(permutations(range(size))))
        return np.vstack([*cycles, *(cycle[:, ::-1] for cycle in cycles)])

    def shapley(self) -> tuple[Floats, Floats]:
        """Return the variance due to each linked input, and what that takes from each factor."""
        size = self.n_linked
        joint = self.joint
        orders = self._orders()
        per_order = len(self._weights) // len(orders)
        n_points = per_order * len(orders)
        normals = self._normals[:n_points].reshape(len(orders), per_order, -1).swapaxes(1, 2)
        weights = self._weights[:n_points].reshape(len(orders), per_order)
        weights = weights / weights.sum()
        # The chance that the k independent inputs of a factor all come before the input at a place.
        n_free = joint.free.n_active
        chance_free_first = poch(np.arange(1, size + 1)[:, None], n_free) / poch(size + 1, n_free)
        credits = np.zeros((size, len(self.variance_parts)))
        taken = np.zeros(self.variance_parts.shape)
        for batch in row_blocks(len(orders), per_order * joint.width, 2**18):
            draws = joint.redrawn(orders[batch], normals[batch], range(size, -1, -1), self.rng)
            first = next(draws)
            unexplained = 0.0
            for place, values in zip(range(size - 1, -1, -1), draws, strict=True):
                half_squares = np.square(first - values).reshape(len(first), -1, per_order) / 2
                now_unexplained = np.einsum("fon,on->of", half_squares, weights[batch])
                gains = now_unexplained - unexplained
                for row, gain in zip(orders[batch, place], gains, strict=True):
                    credit = joint.in_full(gain) * chance_free_first[place]
                    credits[row] += credit.sum(axis=1)
                    taken += credit
                unexplained = now_unexplained
        return credits.T, taken

    def indices(self) -> Floats:
        """Return first-order and total indices and Shapley effects, each (n_outputs, n_inputs)."""
        free = self.joint.free
        rows = np.arange(self.n_linked)
        involves = involvement(free)
        credits, taken = self.shapley()
        first = (self.squared_means * (free.n_active == 1)) @ involves
        total = self.variance_parts @ involves
        shapley = ((self.variance_parts - taken) / np.maximum(free.n_active, 1)) @ involves
        shapley[:, self.joint.inputs] = credits
        variances = self.variance_parts - self.squared_means
        for row, position in enumerate(self.joint.inputs.tolist()):
            first[:, position] = self.explained(rows[[row]])[:, 0]
            unexplained = variances - self.explained(np.delete(rows, row))
            total[:, position] = unexplained.sum(axis=1)
        shapley /= shapley.sum(axis=1, keepdims=True) + 1e-300
        return np.array([first / self.variance, total / self.variance, shapley])
