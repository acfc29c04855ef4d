"""Other libraries' surrogates, each as a function `(X, y, marginals) -> predict`.

OpenTURNS and PyApprox are optional, so they are imported on use. Every peer sees standardised
inputs, and one with a shape parameter as its normal score, so that none loses through skew.
"""

import importlib
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.preprocessing import MinMaxScaler

Predict = Callable[[np.ndarray], np.ndarray]
Fit = Callable[[np.ndarray, np.ndarray, list[Any]], Predict]

OPENTURNS_MAX_TERMS = 5000
OPENTURNS_PATIENCE = 2
# With more inputs than this, OpenTURNS takes minutes to list a hyperbolic basis.
OPENTURNS_MAX_HYPERBOLIC_INPUTS = 14


def fit_gp(X: np.ndarray, y: np.ndarray, marginals: list[Any]) -> Predict:
    """Fit scikit-learn's Gaussian process: anisotropic RBF plus noise, the best of three starts."""
    scale, _ = _standardise(marginals)
    d = X.shape[1]
    fits = []
    # Random restarts within such wide bounds mostly land where the likelihood is flat.
    for length, noise in [(0.5, 1e-1), (2.0, 1e-2), (8.0, 1e-4)]:
        signal = ConstantKernel(1.0, (1e-3, 1e6)) * RBF(np.full(d, length * d**0.5), (1e-2, 1e6))
        kernel = signal + WhiteKernel(noise, (1e-12, 2.0))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # inert inputs reach a bound
            fits.append(GaussianProcessRegressor(kernel, normalize_y=True).fit(scale(X), y))
    best = max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)
    return lambda X_new: best.predict(scale(X_new))


def fit_openturns(
    X: np.ndarray, y: np.ndarray, marginals: list[Any], only: tuple[float, int] | None = None
) -> Predict:
    """Fit LARS expansions over q-norms and degrees, or `only` one, and keep the best."""
    import openturns as ot

    scale, standard = _standardise(marginals)
    if only:
        _, best = next(_openturns_degrees(scale(X), y, standard, *only))
    else:
        _, best = best_of_openturns(X, y, marginals)
    return lambda X_new: np.ravel(best(ot.Sample(scale(X_new))))


def best_of_openturns(
    X: np.ndarray, y: np.ndarray, marginals: list[Any]
) -> tuple[tuple[float, int], Any]:
    """Return the best q-norm and degree, with that model."""
    scale, standard = _standardise(marginals)
    hyperbolic = 1 < len(marginals) <= OPENTURNS_MAX_HYPERBOLIC_INPUTS
    best_error = np.inf
    best = None
    for q in (0.5, 0.75, 1.0) if hyperbolic else (1.0,):
        lowest = np.inf
        misses = 0
        for degree, (error, model) in enumerate(_openturns_degrees(scale(X), y, standard, q), 1):
            if error < best_error:
                best_error = error
                best = ((q, degree), model)
            lowest, misses = (error, 0) if error < lowest else (lowest, misses + 1)
            if misses == OPENTURNS_PATIENCE:
                break
    if best is None:
        raise RuntimeError("OpenTURNS found no expansion with a finite leave-one-out error.")
    return best


def fit_pyapprox(X: np.ndarray, y: np.ndarray, marginals: list[Any]) -> Predict:
    """Fit PyApprox's adaptive basis selection at its defaults."""
    from pyapprox.probability import GaussianMarginal, ScipyContinuousMarginal, UniformMarginal
    from pyapprox.surrogates.affine.expansions import AdaptivePCEFitter
    from pyapprox.surrogates.affine.expansions.pce import create_pce_from_marginals
    from pyapprox.util.backends.numpy import NumpyBkd

    backend = NumpyBkd()

    def convert(marginal: Any) -> Any:
        if marginal.dist.name == "uniform":
            return UniformMarginal(*marginal.support(), backend)
        if marginal.dist.name == "norm":
            return GaussianMarginal(0.0, 1.0, backend)
        return ScipyContinuousMarginal(marginal, backend)

    scale, standard = _standardise(marginals)
    expansion = create_pce_from_marginals([convert(m) for m in standard], 1, backend)
    fitted = AdaptivePCEFitter(backend).fit(expansion, scale(X).T, y[None, :])
    # The fit keeps every candidate term; evaluating those with zero coefficients takes gigabytes.
    used = fitted.params()[:, 0] != 0
    expansion.get_basis().set_indices(fitted.final_indices()[:, used])
    sparse = expansion.with_params(fitted.params()[used])
    return lambda X_new: sparse(scale(X_new).T)[0]


def fit_libkriging(X: np.ndarray, y: np.ndarray, marginals: list[Any]) -> Predict:
    """A Matern 5/2 kernel with a nugget, by maximum likelihood from the default start."""
    import pylibkriging

    scale = MinMaxScaler().fit(X).transform
    centre = y.mean()
    spread = y.std()
    model = pylibkriging.Kriging((y - centre) / spread, scale(X), "matern5_2", noise="nugget")
    return lambda X_new: centre + spread * model.predict(scale(X_new), False)[0].ravel()


def fit_smt(X: np.ndarray, y: np.ndarray, marginals: list[Any]) -> Predict:
    """The same kernel in SMT's `KRG`, with learned noise and one start instead of ten."""
    from smt.surrogate_models import KRG

    model = KRG(corr="matern52", eval_noise=True, n_start=1, print_global=False)
    model.set_training_values(X, y)
    model.train()
    return lambda X_new: model.predict_values(X_new)[:, 0]


KRIGING: dict[str, Fit] = {"libkriging": fit_libkriging, "smt": fit_smt}
PEERS: dict[str, Fit] = {"gp": fit_gp, "openturns": fit_openturns, "pyapprox": fit_pyapprox}
_MODULES = {
    "chaospy": "chaospy",
    "libkriging": "pylibkriging",
    "openturns": "openturns",
    "smt": "smt.surrogate_models",
    "pyapprox": "pyapprox.surrogates.affine.expansions",
}


def missing(name: str) -> str | None:
    """Say why a peer cannot run, or return None. Call it first to keep imports out of timings."""
    try:
        if name in _MODULES:
            importlib.import_module(_MODULES[name])
    except ImportError as error:
        return f"{error}; install the 'peers' extra"
    return None


def _openturns_degrees(
    Z: np.ndarray, y: np.ndarray, marginals: list[Any], q: float, first: int = 1
) -> Iterator[tuple[float, Any]]:
    """Yield the leave-one-out error and the model for each degree up to the size limit."""
    import openturns as ot

    convert = {
        "uniform": lambda m: ot.Uniform(*m.support()),
        "norm": lambda m: ot.Normal(),
        "gumbel_r": lambda m: ot.GumbelMuSigma(0.0, 1.0).getDistribution(),
    }
    inputs = [convert[m.dist.name](m) for m in marginals]
    d = len(inputs)
    order = (
        ot.LinearEnumerateFunction(d) if q == 1 else ot.HyperbolicAnisotropicEnumerateFunction(d, q)
    )
    families = [ot.StandardDistributionPolynomialFactory(m) for m in inputs]
    basis = ot.OrthogonalProductPolynomialFactory(families, order)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    samples = ot.Sample(Z), ot.Sample(y[:, None])
    for degree in itertools.count(first):
        size = order.getBasisSizeFromTotalDegree(degree)
        if degree > 1 and size > OPENTURNS_MAX_TERMS:
            return
        algorithm = ot.FunctionalChaosAlgorithm(
            *samples,
            ot.JointDistribution(inputs),
            ot.FixedStrategy(basis, size),
            ot.LeastSquaresStrategy(selection),
        )
        algorithm.run()
        result = algorithm.getResult()
        yield min(result.getErrorHistory()), result.getMetaModel()


def _standardise(marginals: list[Any]) -> tuple[Predict, list[Any]]:
    """Return the map to inputs of zero mean and unit variance, and the marginals after it."""
    originals = marginals
    logged = np.array([m.dist.name == "lognorm" for m in marginals])
    scored = [j for j, m in enumerate(marginals) if m.dist.shapes and not logged[j]]
    marginals = [_logarithm(m) if log else m for m, log in zip(marginals, logged, strict=True)]
    marginals = [stats.norm() if j in scored else m for j, m in enumerate(marginals)]
    mean, deviation = np.array([(m.mean(), m.std()) for m in marginals]).T

    def scale(X: np.ndarray) -> np.ndarray:
        Z = np.array(X, dtype=float)
        Z[:, logged] = np.log(Z[:, logged])
        for j in scored:
            Z[:, j] = stats.norm.ppf(originals[j].cdf(Z[:, j]))
        return (Z - mean) / deviation

    # Only families without shape parameters remain, so location and scale settle each one.
    return scale, [m.dist(-m.dist.mean() / m.dist.std(), 1 / m.dist.std()) for m in marginals]


def _logarithm(lognormal: Any) -> Any:
    centre, one_up = np.log(lognormal.ppf(stats.norm.cdf([0, 1])))
    return stats.norm(centre, one_up - centre)
