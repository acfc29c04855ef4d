"""Analyses for independent inputs where some outputs are clipped or level off.

Only those are sampled.
"""

from copy import deepcopy
from functools import cache, cached_property
from itertools import combinations
from typing import Any

import numpy as np

from .._types import Floats, Ints
from .data import Contents
from .departure import departing_outputs
from .dependent_indices import Replicate
from .derivative_measures import DerivativeMeasures, measures_of
from .estimate import Estimate
from .exact import Exact
from .route import Route
from .sampled import Sampled
from .sobol import MOST_INTERACTING, GroupIndices, SampledGroupIndices, SobolIndices


class Clipped(Route):
    def __init__(self, contents: Contents, outputs: Ints) -> None:
        super().__init__(contents)
        self._outputs = outputs
        self._exact = Exact(contents.without_bounds())
        self._sampled = Sampled(contents.some_outputs(outputs), contents.is_restated)

    def _joined(self, exact: Any, sampled: Estimate) -> Estimate:
        """Both have some kinds of result in their first axis, and outputs in their second."""
        shape = len(sampled.value), self.contents.n_outputs, *sampled.value.shape[2:]
        values = np.array(exact, dtype=float).reshape(shape)
        errors = np.zeros(shape)
        values[:, self._outputs], errors[:, self._outputs] = sampled
        return Estimate(values, errors)

    def moments(self) -> tuple[Estimate, Estimate]:
        sampled = Estimate(*np.swapaxes(self._sampled.moments(), 0, 1))
        values, errors = self._joined([one.value for one in self._exact.moments()], sampled)
        return Estimate(values[0], errors[0]), Estimate(values[1], errors[1])

    def indices(self, n_samples: int, random_state: Any) -> SobolIndices:
        indices = ClippedIndices(self.contents, n_samples, random_state)
        sampled = self._sampled.replicated(Replicate.indices, n_samples, random_state)
        joined = self._joined([indices.first_order, indices.total_order, indices.shapley], sampled)
        return indices._replaced_by(joined, self.moments()[1].value)

    def second_order(self, n_samples: int, random_state: Any) -> Floats:
        matrices = self._exact.indices(n_samples, random_state).second_order
        matrices = matrices.reshape(-1, *matrices.shape[-2:])
        if pairs := list(combinations(self.contents.inputs_in_use.tolist(), 2)):
            sampled = self._sampled.replicated(
                lambda one: _interactions(one, pairs), n_samples, random_state
            )
            for (i, j), shares in zip(pairs, sampled.value.clip(0, 1), strict=True):
                matrices[self._outputs, i, j] = matrices[self._outputs, j, i] = shares
        return matrices

    def group(self, inputs: list[int], n_samples: int, random_state: Any) -> GroupIndices:
        exact = self._exact.group(inputs, 0, None)
        groups = [inputs] * (len(inputs) <= MOST_INTERACTING)

        def shares(one: Replicate) -> list[Floats]:
            return one.closed_and_total(inputs) + _interactions(one, groups)

        sampled = self._sampled.replicated(shares, n_samples, random_state)
        known = [exact.closed, exact.total, exact.interaction][: len(sampled.value)]
        return SampledGroupIndices(self.contents, inputs, self._joined(known, sampled))

    def main_effect(self, position: int, x: Floats) -> Floats:
        effects = self._exact.main_effect(position, x)
        effects[:, self._outputs] = self._sampled.main_effect(position, x)
        return effects

    def derivative_measures(self) -> DerivativeMeasures:
        exact = self._exact.derivative_measures()
        joined = self._joined([exact.mean, exact.mean_square], self._sampled.slope_moments())
        return measures_of(self.contents, joined, self.moments()[1].value)


def _interactions(replicate: Replicate, groups: list[Any]) -> list[Floats]:
    """Take from each group's closed index what belongs to its subsets."""
    closed = cache(lambda subset: replicate.closed(np.array(subset)))
    found = []
    for group in groups:
        subsets = (s for size in range(len(group)) for s in combinations(group, size + 1))
        found.append(np.sum([(-1) ** (len(group) - len(s)) * closed(s) for s in subsets], axis=0))
    return found


class ClippedIndices(SobolIndices):
    """The pairs are many, so they are sampled only if asked for."""

    _why_sampled = "An output reaches its bound"

    def __init__(self, contents: Contents, n_samples: int, random_state: Any) -> None:
        super().__init__(contents)
        if contents.is_restated:
            self._why_sampled = "An output reaches its bound or levels off"
        self._contents = contents
        self._options = (n_samples, deepcopy(random_state))

    @cached_property
    def second_order(self) -> Floats:
        route = Clipped(self._contents, departing_outputs(self._contents))
        matrices = route.second_order(*self._options)
        if self.shapley.ndim > 1:
            return matrices
        variances = route.moments()[1].value
        return np.tensordot(variances / (variances.sum() or 1), matrices, 1)
