"""Analyses for correlated inputs and clipped outputs, from replicates of Sobol' points."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._marginals.marginal import blaming
from .._random import spawnable
from .._threads import threads_for
from .._types import Floats
from .data import Contents
from .dependent_indices import Replicate
from .derivative_measures import DerivativeMeasures, measures_of
from .estimate import Estimate, with_error
from .joint import MOMENT_POINTS, N_REPLICATES, Joint, LevelledJoint, WholeJoint
from .route import Route
from .sobol import GroupIndices, SampledGroupIndices, SobolIndices


class Sampled(Route):
    def __init__(self, contents: Contents, is_whole: bool = False) -> None:
        """With `is_whole`, it is the function that is sampled, and else its clipped polynomial."""
        super().__init__(contents)
        kind = WholeJoint if contents.bounds or contents.loadings else Joint
        with threads_for(0):
            self._joint = (LevelledJoint if is_whole else kind)(contents)

    def moments(self) -> tuple[Estimate, Estimate]:
        variances = [self._joint.squares(k).sum(axis=1) for k in range(N_REPLICATES)]
        return with_error([means[:, 0] for means in self._joint.means]), with_error(variances)

    def replicated(self, estimate: Callable[[Replicate], Any], n: int, seed: Any) -> Estimate:
        rng = spawnable(seed)
        with threads_for(0):
            replicates = (Replicate(self._joint, k, n, rng) for k in range(N_REPLICATES))
            return with_error(list(map(estimate, replicates)))

    def indices(self, n_samples: int, random_state: Any) -> SobolIndices:
        sampled = self.replicated(Replicate.indices, n_samples, random_state)
        return SobolIndices(self.contents)._replaced_by(sampled, self.moments()[1].value)

    def group(self, inputs: list[int], n_samples: int, random_state: Any) -> GroupIndices:
        sampled = self.replicated(lambda one: one.closed_and_total(inputs), n_samples, random_state)
        return SampledGroupIndices(self.contents, inputs, sampled)

    def main_effect(self, position: int, x: Floats) -> Floats:
        if position not in self._joint.inputs:
            return self.own_terms(self._joint.free, np.mean(self._joint.means, axis=0), position, x)
        with blaming(self.contents.names[position]):
            return self._joint.conditional_means(position, x)

    def derivative_measures(self) -> DerivativeMeasures:
        return measures_of(self.contents, self.slope_moments(), self.moments()[1].value)

    def slope_moments(self) -> Estimate:
        contents = self.contents
        rng = np.random.default_rng(0)
        sums = np.zeros((N_REPLICATES, 2, contents.n_outputs, len(contents.names)))
        for own in sums:
            for X, weights in contents.weighted_inputs(
                int(self._joint.share * MOMENT_POINTS) // 2, rng
            ):
                slopes = contents.differentiate(X).reshape(len(X), *own.shape[1:])
                own += np.tensordot(weights, slopes, 1), np.tensordot(weights, slopes**2, 1)
        return with_error(list(sums))
