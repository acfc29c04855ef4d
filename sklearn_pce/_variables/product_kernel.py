"""A quick stand-in for a full fit: a Gaussian prior on all products of polynomials.

Input j contributes k_j = sum over degrees n of ``amplitude * decay**(n - 1) * p_n(x) p_n(x')``.
The kernel is the product over groups of inputs of ``1 + sum of k_j``. Its evidence says how well
a set of polynomials suits the data, at the price of one Cholesky factorisation.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from .._types import Floats

# The limit on groups. Inputs of one group do not interact, and each group costs a pass over the
# kernel.
_MAX_GROUPS = 6

# Each input has two parameters, so each array here is [log amplitude, log decay].
# The mean of their normal prior.
_PRIOR_MEAN = np.array([-3.0, -1.5])
# The standard deviation of that prior.
_PRIOR_DEVIATION = np.array([4.0, 2.5])
# Their lower bounds.
_LOWER_BOUNDS = np.array([-25.0, -14.0])
# Their upper bounds, which keep a decay below one.
_UPPER_BOUNDS = np.array([4.0, -0.02])
# The most that one Newton step may change them.
_MAX_STEP = np.array([2.5, 1.2])
# The log decay at which every input starts.
_INITIAL_LOG_DECAY = -1.2

# The log variance at which the noise starts.
_INITIAL_LOG_NOISE = -3.0
# The bounds on the log variance of the noise.
_LOG_NOISE_RANGE = (-25.0, 4.0)
# The most that one Newton step may change that log variance.
_MAX_NOISE_STEP = 3.0
# The curvature that damps its steps, in place of a prior.
_NOISE_DAMPING = 0.05

# The fractions of a Newton step that are tried in turn. Zero restores the parameters.
_STEP_FRACTIONS = (1, 0.35, 0)
# Tuning stops once a step gains less log evidence than this.
_MIN_GAIN = 1.0
# The log evidence is about -n/2 log(error on the rows), and the prediction variance at the probes
# adds to that error. Only this share of its effect is charged, as the solvers drop many of the
# uncertain terms that this prior keeps.
_VARIANCE_PENALTY = 0.4
# Probe k is paired with row k times this stride. It is a prime, so its multiples visit all rows.
_STRIDE = 7919


class Candidate(NamedTuple):
    """One input's polynomials in one variable. Probes are values of it where no run lies."""

    table: Floats  # (n_degrees, n_rows + n_probes)
    probe_masses: Floats  # (n_probes,)


class ProductKernel:
    """The kernel for one output, with its parameters and its log evidence.

    `tables` has shape (n_inputs, n_degrees, n_rows), with the leading inputs first.
    """

    def __init__(self, tables: Floats, y: Floats, weights: Floats) -> None:
        n_inputs, n_degrees, _ = tables.shape
        self.tables = tables.copy()
        self._y = y
        self._inverse_weights = 1 / weights
        self._decay_powers = np.arange(n_degrees)
        n_groups = min(_MAX_GROUPS, n_inputs)
        self._groups = [slice(first, None, _MAX_GROUPS) for first in range(n_groups)]
        self.parameters = np.tile([-np.log(2 * n_inputs), _INITIAL_LOG_DECAY], (n_inputs, 1))
        self.log_noise = _INITIAL_LOG_NOISE
        self._refresh()

    def _scaled(self, tables: Floats, parameters: Floats) -> Floats:
        """Return each polynomial times the prior deviation of its coefficient, one in each row."""
        log_amplitudes = parameters[..., :1]
        log_decays = parameters[..., 1:]
        deviations = np.exp((log_amplitudes + log_decays * self._decay_powers) / 2)
        return (tables * deviations[..., None]).reshape(-1, tables.shape[-1])

    def _evidence(self, kernel: Floats, log_noise: float) -> tuple[float, Floats]:
        """Return the log evidence at the best overall scale, and the Cholesky factor.

        This overwrites `kernel`.
        """
        diagonal = np.einsum("ii->i", kernel)  # a writable view
        diagonal *= 1 + 1e-13
        diagonal += np.exp(log_noise) * self._inverse_weights
        cholesky, failed = lapack.dpotrf(kernel.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            return -np.inf, cholesky
        whitened = blas.dtrsv(cholesky, self._y, lower=True)
        misfit = len(self._y) * np.log(whitened @ whitened) / 2
        return float(-misfit - np.log(cholesky.diagonal()).sum()), cholesky

    def _refresh(self) -> None:
        """Recompute all that depends on the tables and the parameters."""
        self._features = [
            self._scaled(self.tables[group], self.parameters[group]) for group in self._groups
        ]
        self._group_kernels = [_gram(features) + 1 for features in self._features]
        kernel = reduce(np.multiply, self._group_kernels[1:], self._group_kernels[0].copy())
        self.evidence, self._cholesky = self._evidence(kernel, self.log_noise)
        self.evidence += _log_prior(self.parameters)

    def _product_without(self, group_number: int) -> Floats:
        """Return the product of the kernels of all other groups."""
        others = self._group_kernels[:group_number] + self._group_kernels[group_number + 1 :]
        return reduce(np.multiply, others) if others else np.ones_like(self._group_kernels[0])

    def optimise(self, max_steps: int) -> None:
        """Raise the evidence by Newton steps on the parameters and the noise."""
        for _ in range(max_steps):
            if not np.isfinite(self.evidence):
                return
            old_evidence = self.evidence
            old_parameters = self.parameters
            old_log_noise = self.log_noise
            step, noise_step = self._newton_step()
            for fraction in _STEP_FRACTIONS:
                parameters = old_parameters + fraction * step
                log_noise = old_log_noise + fraction * noise_step
                self.parameters = np.clip(parameters, _LOWER_BOUNDS, _UPPER_BOUNDS)
                self.log_noise = float(np.clip(log_noise, *_LOG_NOISE_RANGE))
                self._refresh()
                if self.evidence >= old_evidence:
                    break
            if self.evidence < old_evidence + _MIN_GAIN:
                return

    def _newton_step(self) -> tuple[Floats, float]:
        """Return the steps in the parameters and in the log noise.

        The curvature is the average of the observed and the expected information (Gilmour,
        Thompson and Cullis, 1995).
        """
        n_inputs, n_degrees, n_rows = self.tables.shape
        inverse_cholesky = np.tril(lapack.dtrtri(self._cholesky, lower=True)[0])
        inverse = inverse_cholesky.T @ inverse_cholesky
        dual = inverse @ self._y
        scale = self._y @ dual / n_rows

        # Each derivative dK of the kernel is needed only as dK @ dual and as trace(inverse @ dK).
        # First take them with respect to the log variance of each polynomial's coefficient.
        degree_products = np.empty(self.tables.shape)
        degree_traces = np.empty((n_inputs, n_degrees))
        for number, (group, features) in enumerate(zip(self._groups, self._features, strict=True)):
            others = self._product_without(number)
            products = features * ((features * dual) @ others)
            degree_products[group] = products.reshape(-1, n_degrees, n_rows)
            traces = np.vecdot(features @ (others * inverse), features)
            degree_traces[group] = traces.reshape(-1, n_degrees)
        # The chain rule leads to each input's two parameters. The log noise comes last.
        jacobian = np.stack([np.ones(n_degrees), self._decay_powers])
        noise = np.exp(self.log_noise) * self._inverse_weights
        products = np.vstack([(jacobian @ degree_products).reshape(-1, n_rows), noise * dual])
        traces = np.r_[(degree_traces @ jacobian.T).ravel(), noise @ inverse.diagonal()]

        data_terms = products @ dual / scale
        precision = np.r_[np.tile(_PRIOR_DEVIATION**-2, n_inputs), _NOISE_DAMPING]
        from_prior_mean = np.r_[(self.parameters - _PRIOR_MEAN).ravel(), 0]
        gradient = (data_terms - traces) / 2 - precision * from_prior_mean
        whitened = products @ inverse_cholesky.T
        curvature = (whitened @ whitened.T / scale - np.outer(data_terms, data_terms) / n_rows) / 2
        max_step = np.r_[np.tile(_MAX_STEP, n_inputs), _MAX_NOISE_STEP]
        curvature += np.diag(precision + np.abs(gradient) / max_step / 4)
        step = np.clip(np.linalg.solve(curvature, gradient), -max_step, max_step)
        return step[:-1].reshape(n_inputs, 2), float(step[-1])

    def replace(self, position: int, table: Floats, log_decay: float) -> None:
        """Give one input other polynomials, and another decay."""
        self.tables[position] = table[:, : len(self._y)]
        self.parameters = self.parameters.copy()
        self.parameters[position, 1] = log_decay
        self._refresh()


class Trial:
    """The kernel with one input taken out, so that other polynomials can be tried in its place."""

    def __init__(self, kernel: ProductKernel, position: int) -> None:
        self._kernel = kernel
        group_number = position % _MAX_GROUPS
        parameters = kernel.parameters[position]
        self._log_amplitude, self.log_decay = parameters
        input_kernel = _gram(kernel._scaled(kernel.tables[position], parameters))
        # The whole kernel is `_rest + _other_groups * input_kernel`.
        self._other_groups = kernel._product_without(group_number)
        self._rest = self._other_groups * (kernel._group_kernels[group_number] - input_kernel)

    def merit(self, candidate: Candidate, log_decay: float, to_beat: float = -np.inf) -> float:
        """Return the log evidence, less a charge for the prediction variance at the probes.

        If the evidence alone does not exceed `to_beat`, it is returned without the charge.
        """
        kernel = self._kernel
        parameters = np.array([self._log_amplitude, log_decay])
        scaled = kernel._scaled(candidate.table, parameters)
        n_rows = len(self._rest)
        at_rows = scaled[:, :n_rows]
        at_probes = scaled[:, n_rows:]
        matrix = _gram(at_rows)
        matrix *= self._other_groups
        matrix += self._rest
        evidence, cholesky = kernel._evidence(matrix, kernel.log_noise)
        evidence += _log_prior(parameters)
        if evidence <= to_beat:
            return evidence

        # Each probe takes the values of all other inputs from one of the rows.
        rows = np.arange(len(candidate.probe_masses)) * _STRIDE % n_rows
        rest = self._rest
        others = self._other_groups
        covariances = rest.take(rows, 0) + others.take(rows, 0) * (at_probes.T @ at_rows)
        variances = rest[rows, rows] + others[rows, rows] * np.vecdot(at_probes.T, at_probes.T)
        whitened = blas.dtrsm(1.0, cholesky, covariances.T, lower=True, overwrite_b=True).T
        posterior_variances = np.maximum(variances - np.vecdot(whitened, whitened), 0)
        integrated_variance = candidate.probe_masses @ posterior_variances
        # The last pivots are the standard deviations of rows, given nearly all the others.
        log_pivots = np.log(cholesky.diagonal()[-n_rows // 3 :])
        held_out_variance = np.exp(2 * log_pivots.sum() / len(log_pivots))
        charge = _VARIANCE_PENALTY * n_rows / 2 * np.log1p(integrated_variance / held_out_variance)
        return float(evidence - charge)

    def best_decay(self, candidate: Candidate, merit: float) -> tuple[float, float]:
        """Return the best merit found and its log decay, given the `merit` at the present decay."""
        log_decay = self.log_decay
        # Try up to two steps towards a slower decay, or else towards a faster one.
        for factor, shift in (0.5, -0.01), (1.6, -0.3):
            for _ in range(2):
                next_log_decay = max(factor * log_decay + shift, _LOWER_BOUNDS[1])
                to_beat = merit + _MIN_GAIN
                next_merit = self.merit(candidate, next_log_decay, to_beat)
                if next_merit <= to_beat:
                    break
                merit = next_merit
                log_decay = next_log_decay
            if log_decay != self.log_decay:
                break
        return merit, log_decay


def _gram(features: Floats) -> Floats:
    return features.T.copy() @ features


def _log_prior(parameters: Floats) -> float:
    return float(-np.square((parameters - _PRIOR_MEAN) / _PRIOR_DEVIATION).sum() / 2)
