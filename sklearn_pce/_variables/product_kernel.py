"""A quick stand-in for a full fit: a Gaussian prior on all products of polynomials.

Input j contributes k_j = sum over degrees n of ``amplitude * decay**(n - 1) * p_n(x) p_n(x')``.
The kernel is the product over groups of inputs of ``1 + sum of k_j``. Its evidence says how well
a set of polynomials suits the data, at the price of one Cholesky factorisation.
"""

from functools import reduce

import numpy as np
from scipy.linalg import blas, lapack

from .._types import Floats

# Inputs of one group do not interact, and each group costs a pass over the kernel.
_MOST_GROUPS = 6
# The prior on the logarithms of an amplitude and a decay, and their bounds.
_CENTRE = np.array([-3.0, -1.5])
_DEVIATION = np.array([4.0, 2.5])
_LOWEST = np.array([-25.0, -14.0])
_HIGHEST = np.array([4.0, -0.02])
_LOG_NOISE_RANGE = (-25.0, 4.0)
_LONGEST_STEP = np.array([2.5, 1.2])
# The evidence is -n/2 log(error on the rows), and the error elsewhere adds to that. It is charged
# only in part, as the solvers drop many of the doubtful terms that this prior keeps.
_CHARGE = 0.4
_STRIDE = 7919  # a prime, so that its multiples visit all rows


class ProductKernel:
    def __init__(self, tables: Floats, y: Floats, weights: Floats) -> None:
        """`tables` has shape (n_inputs, n_degrees, n_rows), with the leading inputs first."""
        self.tables = tables.copy()
        self._y = y
        self._inverse_weights = 1 / weights
        self._steps = np.arange(tables.shape[1])
        self._groups = [slice(g, None, _MOST_GROUPS) for g in range(min(_MOST_GROUPS, len(tables)))]
        self.parameters = np.tile([-np.log(2 * len(tables)), -1.2], (len(tables), 1))
        self.log_noise = -3.0
        self._settle()

    def _scaled(self, tables: Floats, parameters: Floats) -> Floats:
        roots = np.exp((parameters[..., :1] + parameters[..., 1:] * self._steps) / 2)
        return (tables * roots[..., None]).reshape(-1, tables.shape[-1])

    def _evidence(self, kernel: Floats, log_noise: float) -> tuple[float, Floats]:
        """Return the log evidence at the best overall scale, and the factor. Overwrites."""
        diagonal = np.einsum("ii->i", kernel)
        diagonal *= 1 + 1e-13
        diagonal += np.exp(log_noise) * self._inverse_weights
        factor, failed = lapack.dpotrf(kernel.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            return -np.inf, factor
        whitened = blas.dtrsv(factor, self._y, lower=True)
        misfit = len(self._y) * np.log(whitened @ whitened) / 2
        return float(-misfit - np.log(factor.diagonal()).sum()), factor

    def _settle(self) -> None:
        self._features = [self._scaled(self.tables[g], self.parameters[g]) for g in self._groups]
        self._factors = [_gram(features) + 1 for features in self._features]
        kernel = reduce(np.multiply, self._factors[1:], self._factors[0].copy())
        self.evidence, self._cholesky = self._evidence(kernel, self.log_noise)
        self.evidence += _log_prior(self.parameters)

    def _others(self, group: int) -> Floats:
        others = self._factors[:group] + self._factors[group + 1 :]
        return reduce(np.multiply, others) if others else np.ones_like(self._factors[0])

    def optimise(self, most_steps: int, enough: float = 1.0) -> None:
        for _ in range(most_steps):
            before = self.evidence, self.parameters, self.log_noise
            if not np.isfinite(self.evidence):
                return
            step, noise_step = self._newton_step()
            for length in (1, 0.35, 0):
                self.parameters = np.clip(before[1] + length * step, _LOWEST, _HIGHEST)
                self.log_noise = float(np.clip(before[2] + length * noise_step, *_LOG_NOISE_RANGE))
                self._settle()
                if self.evidence >= before[0]:
                    break
            if self.evidence < before[0] + enough:
                return

    def _newton_step(self) -> tuple[Floats, float]:
        """Take the curvature from the average of the observed and the expected information."""
        n_inputs, n_degrees, n_rows = self.tables.shape
        root = np.tril(lapack.dtrtri(self._cholesky, lower=True)[0])
        inverse = root.T @ root
        dual = inverse @ self._y
        scale = self._y @ dual / n_rows
        moves = np.empty(self.tables.shape)  # each degree's part of the kernel, times the dual
        determined = np.empty((n_inputs, n_degrees))
        for g, (group, features) in enumerate(zip(self._groups, self._features, strict=True)):
            others = self._others(g)
            moves[group] = (features * ((features * dual) @ others)).reshape(-1, n_degrees, n_rows)
            shares = np.vecdot(features @ (others * inverse), features)
            determined[group] = shares.reshape(-1, n_degrees)
        chain = np.stack([np.ones(n_degrees), self._steps])
        noise = np.exp(self.log_noise) * self._inverse_weights
        moves = np.vstack([(chain @ moves).reshape(-1, n_rows), noise * dual])
        traces = np.r_[(determined @ chain.T).ravel(), noise @ inverse.diagonal()]
        fits = moves @ dual / scale
        precision = np.r_[np.tile(_DEVIATION**-2, n_inputs), 0.05]
        slope = (fits - traces) / 2 - precision * np.r_[(self.parameters - _CENTRE).ravel(), 0]
        whitened = moves @ root.T
        curvature = (whitened @ whitened.T / scale - np.outer(fits, fits) / n_rows) / 2
        longest = np.r_[np.tile(_LONGEST_STEP, n_inputs), 3.0]
        curvature += np.diag(precision + np.abs(slope) / longest / 4)
        step = np.clip(np.linalg.solve(curvature, slope), -longest, longest)
        return step[:-1].reshape(n_inputs, 2), float(step[-1])

    def replace(self, position: int, table: Floats, decay: float) -> None:
        self.tables[position] = table[:, : len(self._y)]
        self.parameters = self.parameters.copy()
        self.parameters[position, 1] = decay
        self._settle()


class Trial:
    """The kernel with a gap in the place of one input, in which other polynomials can be tried."""

    def __init__(self, kernel: ProductKernel, position: int) -> None:
        self._kernel = kernel
        g = position % _MOST_GROUPS
        self._amplitude, self.decay = own = kernel.parameters[position]
        self._others = kernel._others(g)
        own_part = _gram(kernel._scaled(kernel.tables[position], own))
        self._rest = self._others * (kernel._factors[g] - own_part)

    def merit(self, table: Floats, masses: Floats, decay: float, bar: float = -np.inf) -> float:
        """Return the log evidence, less a charge for the error expected where no run lies.

        After the rows, `table` has such values, whose probabilities are the `masses`. Below the
        `bar`, only a bound is returned.
        """
        kernel = self._kernel
        parameters = np.array([self._amplitude, decay])
        scaled = kernel._scaled(table, parameters)
        n_rows = len(self._rest)
        features = scaled[:, :n_rows]
        new = scaled[:, n_rows:]
        matrix = _gram(features)
        matrix *= self._others
        matrix += self._rest
        evidence, factor = kernel._evidence(matrix, kernel.log_noise)
        if (evidence := evidence + _log_prior(parameters)) <= bar:
            return evidence
        # Each probe is some row, with its value of this one input replaced.
        hosts = np.arange(len(masses)) * _STRIDE % n_rows
        towards = self._rest.take(hosts, 0) + self._others.take(hosts, 0) * (new.T @ features)
        prior = self._rest[hosts, hosts] + self._others[hosts, hosts] * np.vecdot(new.T, new.T)
        known = blas.dtrsm(1.0, factor, towards.T, lower=True, overwrite_b=True).T
        unseen = masses @ np.maximum(prior - np.vecdot(known, known), 0)
        # The last pivots are the deviations of rows, given nearly all the others.
        last = np.log(factor.diagonal()[-n_rows // 3 :])
        seen = np.exp(2 * last.sum() / len(last))
        charge = _CHARGE * n_rows / 2 * np.log1p(unseen / seen)
        return float(evidence - charge)

    def best_decay(self, table: Floats, masses: Floats, merit: float) -> tuple[float, float]:
        """Improve on the `merit` that an option has at the present decay."""
        decay = self.decay
        for factor, shift in (0.5, -0.01), (1.6, -0.3):
            for _ in range(2):
                next_decay = max(factor * decay + shift, _LOWEST[1])
                if (other := self.merit(table, masses, next_decay, merit + 1)) <= merit + 1:
                    break
                merit = other
                decay = next_decay
            if decay != self.decay:
                break
        return merit, decay


def _gram(features: Floats) -> Floats:
    return features.T.copy() @ features


def _log_prior(parameters: Floats) -> float:
    return float(-np.square((parameters - _CENTRE) / _DEVIATION).sum() / 2)
