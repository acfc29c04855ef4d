"""Linear regression with independent normal priors, in the smaller of row and column space.

With prior variances v and noise variance s, write Psi = sqrt(v) * columns and
K = Psi' Psi + s I. Coefficients are measured in prior deviations throughout.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, cho_solve, eigh, lapack, qr, solve_triangular

from .._plain_data import storable
from .._types import Bools, Floats, Ints
from .system import System

# A Cholesky pivot this far below its diagonal entry has too few digits left.
_LEAST_PIVOT = 1e-12
_BLOCK_ENTRIES = 2**24  # 130 MB
_BARELY_MOVED = 0.1  # the data then remove under a tenth of a column's prior variance
# else the saving is less than the copy
_LEAST_ROWS_TO_SCREEN = 256
_WORTH_SCREENING = 0.85
_IN_PLACE = {"overwrite_a": True, "check_finite": False}


def _cholesky(product: Floats, noise: float) -> Floats | None:
    """Return the upper factor of ``product + noise I``, or None if too many digits are lost."""
    diagonal = product.diagonal() + noise
    np.fill_diagonal(product, diagonal)
    factor, failed = lapack.dpotrf(product, overwrite_a=True)
    lost = failed or (np.square(factor.diagonal()) < _LEAST_PIVOT * diagonal).any()
    return None if lost else factor


def _with_noise(root: Floats, noise: float) -> Floats:
    """Return the matrix whose QR gives the same factor with twice the digits."""
    stacked = np.zeros((sum(root.shape), root.shape[1]), order="F")
    stacked[: len(root)] = root
    np.fill_diagonal(stacked[len(root) :], np.sqrt(noise))
    return stacked


@storable("covariance")
@dataclass(frozen=True, eq=False)
class Covariance:
    """The posterior covariance of the coefficients, in prior deviations.

    It is F F' for the `factor` F, or the leading block of I - F F' for orthonormal F.
    """

    deviations: Floats
    factor: Floats
    is_complement: bool

    def roots(self, columns: Floats) -> Floats:
        """Return a vector for each new row, whose products are the fit's covariances there."""
        scaled = columns * self.deviations[:, None]
        roots = self.factor[: len(scaled)].T @ scaled
        if self.is_complement:  # subtract vectors, since subtracting their norms would cancel
            roots = self.factor @ roots
            roots[: len(scaled)] -= scaled
        return roots

    def variances(self, columns: Floats) -> Floats:
        roots = self.roots(columns)
        return np.einsum("ij,ij->j", roots, roots)

    def with_coefficients(self, roots: Floats) -> Floats:
        """Return, up to its sign, the covariance of each coefficient with the fit at those rows."""
        shares = roots[: len(self.deviations)] if self.is_complement else self.factor @ roots
        return shares * self.deviations[:, None]

    def draw(self, n_draws: int, rng: np.random.Generator) -> Floats:
        """Return deviations from the mean, of shape (n_draws, n_columns)."""
        normals = rng.standard_normal((n_draws, len(self.factor)))
        if self.is_complement:
            normals -= normals @ self.factor @ self.factor.T
            return normals[:, : len(self.deviations)] * self.deviations
        return normals @ self.factor.T * self.deviations


class Gaussian(ABC):
    """The posterior for one setting of the prior variances and the noise."""

    means: Floats  # posterior means
    determined: Floats  # the share of each prior variance that the data remove
    noise_ratio: float  # the factor that moves the noise variance towards the evidence's maximum
    log_evidence: float
    dual: Floats  # K^-1 y
    kept: Ints | slice = slice(None)  # the columns that `covariance` covers

    def __init__(self, system: System, variances: Floats, noise: float) -> None:
        self.system = system
        self.noise = noise
        self.deviations = np.sqrt(variances)

    @property
    def coef(self) -> Floats:
        return self.deviations * self.means

    def integrated_variance(self, terms: Ints, coef: Floats, on_rows: float) -> float:
        """Judge these coefficients by the posterior's variance, averaged over the inputs' distribution."""
        if (
            not (variance_integral := self.system.variance_integral)
            or not variance_integral.is_known
        ):
            return 0.0
        if variance_integral.at_points:
            risk = self.covariance().variances(variance_integral.at_points(terms[self.kept])).sum()
        else:
            risk = np.square(self.deviations) @ np.maximum(1 - self.determined, 1e-15)
        return float(variance_integral.error(terms, coef, risk, on_rows))

    @abstractmethod
    def _held_out(self, out: Bools) -> Floats:
        """Return the residuals on the rows `out` of a fit to the other rows."""

    @abstractmethod
    def _precisions(self) -> Floats:
        """Return the diagonal of the inverse of K."""

    @abstractmethod
    def misfit(self, y: Floats) -> float:
        """Return y' K^-1 y for any y."""

    @abstractmethod
    def covariance(self) -> Covariance: ...

    def variances(self, columns: Floats) -> Floats:
        """Return the variance of the fit at new rows, given the `kept` columns' values there."""
        return self.covariance().variances(columns)

    def weighted_residuals(self) -> Floats:
        """Cross-validate in closed form, with the prior held fixed. Squares sum to the error."""
        folds = zip(self.system.train, self.system.test, strict=True)
        weighted_residuals = np.concatenate(
            [self._held_out(~train)[test[~train]] for train, test in folds]
        )
        return weighted_residuals / self.system.test_weight**0.5

    def held_out_deviations(self) -> Floats:
        """Return the standard deviation of a new run at each row, had that row been left out."""
        of_the_fit = np.maximum(1 / self._precisions() - self.noise, 0) / self.system.weights
        return np.sqrt(of_the_fit + self.noise)


class InRowSpace(Gaussian):
    def __init__(self, system: System, variances: Floats, noise: float) -> None:
        super().__init__(system, variances, noise)
        # In blocks, so that a very large matrix is never copied whole.
        size = max(1, _BLOCK_ENTRIES // len(system.y))
        blocks = [slice(start, start + size) for start in range(0, len(variances), size)]
        product: Floats | float = 0.0
        for block in blocks:
            scaled = system.columns[block] * self.deviations[block, None]
            own = blas.dsyrk(1.0, scaled.T)
            product = own + product if block.start else own
        orthonormal: Floats | None = None
        if (factor := _cholesky(np.asarray(product), noise)) is None:
            orthonormal, factor = self._orthonormalised()
        self._inverse = lapack.dtrtri(factor)[0]
        self._orthonormal = orthonormal
        whitened_y = solve_triangular(factor, system.y, trans="T", check_finite=False)
        self.dual = solve_triangular(factor, whitened_y, check_finite=False)
        self.means, self.determined = np.empty((2, len(variances)))
        for block in reversed(blocks):
            if orthonormal is not None:
                whitened = orthonormal[: len(variances)][block]
            else:
                if block is not blocks[-1]:
                    scaled = system.columns[block] * self.deviations[block, None]
                whitened = blas.dtrmm(1.0, self._inverse, scaled.T, trans_a=1, overwrite_b=1).T
            self.means[block] = whitened @ whitened_y
            self.determined[block] = np.einsum("ij,ij->i", whitened, whitened)
        self.noise_ratio = float(self.dual @ self.dual / np.square(self._inverse).sum())
        log_determinant = -2 * np.log(np.abs(self._inverse.diagonal())).sum()
        self.log_evidence = float(-(whitened_y @ whitened_y + log_determinant) / 2)

    def _held_out(self, out: Bools) -> Floats:
        triangle = np.linalg.qr(self._inverse[out].T, mode="r")
        return cho_solve((triangle, False), self.dual[out], check_finite=False)

    def _precisions(self) -> Floats:
        return np.vecdot(self._inverse, self._inverse)

    def misfit(self, y: Floats) -> float:
        return float(np.square(y @ self._inverse).sum())

    def covariance(self) -> Covariance:
        factor = self._orthonormalised()[0] if self._orthonormal is None else self._orthonormal
        return Covariance(self.deviations, factor, is_complement=True)

    def variances(self, columns: Floats) -> Floats:
        if self._orthonormal is not None:
            return super().variances(columns)
        # The Cholesky factor kept enough digits for this difference, which spares a QR.
        scaled = columns * np.square(self.deviations)[:, None]
        known = (scaled.T @ self.system.columns) @ self._inverse
        return np.maximum(np.einsum("ij,ij->j", scaled, columns) - np.vecdot(known, known), 0)

    def _orthonormalised(self) -> tuple[Floats, Floats]:
        stacked = _with_noise(self.system.columns, self.noise)
        stacked[: len(self.deviations)] *= self.deviations[:, None]
        # In one block, the reflectors give Q by a single product: twice as fast as SciPy's `qr`.
        size = stacked.shape[1]
        reflectors, mixing, _ = lapack.dgeqrt(size, stacked, overwrite_a=True)
        triangle = np.triu(reflectors[:size])
        reflectors[:size] = np.tril(reflectors[:size], -1) + np.eye(size)
        mixing = np.triu(mixing) @ reflectors[:size].T
        orthonormal = blas.dtrmm(-1.0, mixing, reflectors, side=1, overwrite_b=1)
        orthonormal[:size] += np.eye(size)
        return orthonormal, triangle


class InColumnSpace(Gaussian):
    def __init__(self, system: System, variances: Floats, noise: float) -> None:
        super().__init__(system, variances, noise)
        product = (system.gram * self.deviations * self.deviations[:, None]).T
        reach = product.diagonal() / noise
        if (factor := _cholesky(product, noise)) is None:
            stacked = _with_noise(system.columns.T * self.deviations, noise)
            factor = qr(stacked, mode="raw", **_IN_PLACE)[1]
        self._inverse = lapack.dtrtri(factor, overwrite_c=True)[0]
        self.means = np.zeros(len(variances))
        residual = system.y
        for _ in range(2):  # the second pass recovers the digits that the Gram matrix loses
            slope = self.deviations * (system.columns @ residual) - noise * self.means
            self.means += self._inverse @ (slope @ self._inverse)
            residual = system.y - self.coef @ system.columns
        self._residual = residual
        self.dual = residual / noise
        left = noise * np.einsum("ij,ij->i", self._inverse, self._inverse)
        determined = np.maximum(1 - left, 1e-12 * np.minimum(reach, 1))
        self.determined = np.where(reach < 1e-8, reach, determined)
        freedom = max(len(system.y) - self.determined.sum(), 1e-6)
        self.noise_ratio = float(residual @ residual / freedom / noise)
        log_determinant = (len(system.y) - len(variances)) * np.log(noise)
        log_determinant -= 2 * np.log(np.abs(self._inverse.diagonal())).sum()
        misfit = residual @ residual / noise + self.means @ self.means
        self.log_evidence = float(-(misfit + log_determinant) / 2)

    def _held_out(self, out: Bools) -> Floats:
        scaled = self.system.columns[:, out] * self.deviations[:, None]
        whitened = blas.dtrmm(1.0, self._inverse, scaled, trans_a=True)
        residual = self._residual[out]
        by_rows = whitened.shape[1] <= len(whitened)
        hat = whitened.T @ whitened if by_rows else whitened @ whitened.T
        leverages, vectors = eigh(hat, driver="evd", **_IN_PLACE)
        # Round-off can lift a leverage past one, and then says how few digits the others have.
        left = np.maximum(1 - leverages, max(1e-10, leverages[-1] - 1))
        if by_rows:
            return vectors @ (residual @ vectors / left)
        return residual + vectors @ (whitened @ residual @ vectors / left) @ whitened

    def _precisions(self) -> Floats:
        scaled = self.system.columns * self.deviations[:, None]
        whitened = blas.dtrmm(1.0, self._inverse, scaled.T, side=1, overwrite_b=1)
        return np.maximum(1 - np.einsum("ij,ij->i", whitened, whitened), 1e-10) / self.noise

    def misfit(self, y: Floats) -> float:
        means = self._inverse @ (self.deviations * (self.system.columns @ y) @ self._inverse)
        residual = y - (self.deviations * means) @ self.system.columns
        return float(residual @ residual / self.noise + means @ means)

    def covariance(self) -> Covariance:
        return Covariance(self.deviations, np.sqrt(self.noise) * self._inverse, is_complement=False)


class Screened(Gaussian):
    """Exact in the `kept` columns. The others are so small that together they act as noise."""

    def __init__(self, system: System, variances: Floats, noise: float, kept: Bools) -> None:
        n_rows = len(system.y)
        self.kept = np.flatnonzero(kept)
        reaches = variances * system.squared_norms
        super().__init__(system, variances, noise + reaches[~kept].sum() / n_rows)
        part = replace(system, columns=system.columns[kept])
        self._exact = exact = gaussian(part, variances[kept], self.noise)
        self.dual = exact.dual
        self.noise_ratio = exact.noise_ratio
        self.log_evidence = exact.log_evidence
        mean_precision = max(n_rows - exact.determined.sum(), 1e-6) / n_rows / self.noise
        self.determined = reaches * mean_precision / (1 + reaches * mean_precision)
        self.means = self.deviations * (system.columns @ exact.dual) * (1 - self.determined)
        self.determined[kept] = exact.determined
        self.means[kept] = exact.means

    def _held_out(self, out: Bools) -> Floats:
        return self._exact._held_out(out)

    def _precisions(self) -> Floats:
        return self._exact._precisions()

    def misfit(self, y: Floats) -> float:
        return self._exact.misfit(y)

    def covariance(self) -> Covariance:
        return self._exact.covariance()


def screened_gaussian(system: System, variances: Floats, noise: float) -> Gaussian:
    """Return the posterior, with the algebra confined to the columns that the data can move."""
    kept = variances * system.squared_norms > _BARELY_MOVED * noise
    kept[0] = True
    if len(system.y) < _LEAST_ROWS_TO_SCREEN or kept.mean() > _WORTH_SCREENING:
        return gaussian(system, variances, noise)
    return Screened(system, variances, noise, kept)


def gaussian(system: System, variances: Floats, noise: float) -> Gaussian:
    n_columns, n_rows = system.columns.shape
    return (InRowSpace if n_rows <= n_columns else InColumnSpace)(system, variances, noise)


def integrated_variance_of(system: System, coef: Floats) -> float:
    """Judge a fit without a posterior, whose coefficients may each be off by their own size."""
    used = np.union1d(np.flatnonzero(coef), 0)
    residual = system.y - coef @ system.columns
    spare = max(len(residual) - np.count_nonzero(coef), len(residual) / 2)
    noise = max(residual @ residual / spare, system.resolution**2)
    part = replace(system, columns=system.columns[used], y=residual)
    return gaussian(part, np.square(coef[used]), noise).integrated_variance(used, coef[used], noise)
