"""Shares of the variance under a Gaussian copula, from conditional draws."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np
from scipy.special import poch

from .._basis.basis import row_blocks
from .._basis.joint_distribution import normal_points
from .._types import Floats, Ints
from .joint import N_REPLICATES, Joint
from .sobol import involvement

# A Shapley effect also averages over orders, so it takes more points, dealt among this many orders.
_SHAPLEY_FACTOR = 2
_ORDERS = 64
# Past this many linked inputs the points get fewer, which keeps the time in step with a fit's.
_USUAL_SIZE = 12


class Replicate:
    """One scrambling of the points, with all that is estimated from it."""

    def __init__(self, joint: Joint, number: int, n_samples: int, rng: np.random.Generator) -> None:
        self.joint = joint
        self.rng = rng
        self.size = len(joint.inputs)
        # Each order needs a point, and there are at least two orders for each input.
        share = joint.share * min(1, _USUAL_SIZE / self.size) / N_REPLICATES
        n_points = int(_SHAPLEY_FACTOR * max(_ORDERS, self.size, share * n_samples))
        self._normals, self._weights = normal_points(n_points, 2 * self.size, rng)
        self._offsets = joint.offsets(number)
        self.squares = joint.squares(number)
        self.mean_squares = self.squares - joint.variances[number]
        self.variance = self.squares.sum(axis=1, keepdims=True) + 1e-300

    def _three_draws(self, kept: Ints) -> Iterator[tuple[Floats, ...]]:
        """Yield the weights, then the factors as drawn, redrawn but for `kept`, and redrawn."""
        order = np.r_[kept, np.setdiff1d(np.arange(self.size), kept)][None]
        n_points = len(self._weights) // _SHAPLEY_FACTOR
        normals = self._normals[:n_points]
        weights = self._weights[:n_points]
        counts = [self.size, len(kept), 0][: 3 - (2 * len(kept) > self.size)]
        for block in row_blocks(n_points, self.joint.width):
            draws = self.joint.redrawn(order, normals[block].T[None], counts, self.rng)
            yield weights[block] / weights.sum(), *draws

    def explained(self, kept: Ints) -> Floats:
        """Return Var E[factor | the linked inputs in the rows `kept`]."""
        variances = self.squares - self.mean_squares
        if len(kept) in (0, self.size):
            return variances * bool(len(kept))
        total = np.zeros(len(self._offsets))
        # Each estimator is precise where its result is small.
        for weights, first, partly, *wholly in self._three_draws(kept):
            if wholly:
                total += ((first - self._offsets) * (partly - wholly[0])) @ weights
            else:
                total += np.square(first - partly) @ weights / 2
        explained = self.joint.in_full(total)
        return variances - explained if 2 * len(kept) > self.size else explained

    def closed(self, group: Ints) -> Floats:
        """Return the share of the variance that knowing these inputs explains."""
        free = self.joint.free
        within = (np.isin(free.inputs, group) | (free.factors == 0)).all(axis=1)
        explained = self.explained(np.flatnonzero(np.isin(self.joint.inputs, group)))
        return (explained + self.mean_squares) @ within / self.variance[:, 0]

    def closed_and_total(self, group: list[int]) -> list[Floats]:
        others = np.setdiff1d(np.arange(self.joint.free.n_inputs), group)
        return [self.closed(np.array(group)), 1 - self.closed(others)]

    def shapley(self) -> tuple[Floats, Floats]:
        """Return the variance due to each linked input, and what that takes from each factor."""
        size = self.size
        joint = self.joint
        # Every input takes every place equally often, forwards and backwards.
        turns = (np.arange(size)[:, None] + np.arange(size)) % size
        cycles = [self.rng.permutation(size)[turns] for _ in range(-(-_ORDERS // (2 * size)))]
        orders = np.vstack([*cycles, *(cycle[:, ::-1] for cycle in cycles)])
        orders = np.array(list(permutations(range(size)))) if size <= 4 else orders
        each = len(self._weights) // len(orders)
        normals = self._normals[: each * len(orders)].reshape(len(orders), each, -1).swapaxes(1, 2)
        weights = self._weights[: each * len(orders)].reshape(len(orders), each)
        weights = weights / weights.sum()
        # The chance that the k independent inputs of a factor all come before the input at a place.
        n_free = joint.free.n_active
        before = poch(np.arange(1, size + 1)[:, None], n_free) / poch(size + 1, n_free)
        credits = np.zeros((size, len(self.squares)))
        taken = np.zeros(self.squares.shape)
        for batch in row_blocks(len(orders), each * joint.width, 2**18):
            draws = joint.redrawn(orders[batch], normals[batch], range(size, -1, -1), self.rng)
            first = next(draws)
            unexplained = 0.0
            for place, values in zip(range(size - 1, -1, -1), draws, strict=True):
                halves = np.square(first - values).reshape(len(first), -1, each) / 2
                now = np.einsum("fon,on->of", halves, weights[batch])
                for row, gain in zip(orders[batch, place], now - unexplained, strict=True):
                    credit = joint.in_full(gain) * before[place]
                    credits[row] += credit.sum(axis=1)
                    taken += credit
                unexplained = now
        return credits.T, taken

    def indices(self) -> Floats:
        """Return first-order and total indices and Shapley effects, each (n_outputs, n_inputs)."""
        free = self.joint.free
        rows = np.arange(self.size)
        involves = involvement(free)
        credits, taken = self.shapley()
        first = (self.mean_squares * (free.n_active == 1)) @ involves
        total = self.squares @ involves
        shapley = ((self.squares - taken) / np.maximum(free.n_active, 1)) @ involves
        shapley[:, self.joint.inputs] = credits
        for row, position in enumerate(self.joint.inputs.tolist()):
            first[:, position] = self.explained(rows[[row]])[:, 0]
            left = self.squares - self.mean_squares - self.explained(np.delete(rows, row))
            total[:, position] = left.sum(axis=1)
        shapley /= shapley.sum(axis=1, keepdims=True) + 1e-300
        return np.array([first / self.variance, total / self.variance, shapley])
