"""The regressor that adapts its basis."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from .._checks import check_choice, check_integer
from .._marginals.marginal import Marginal
from .._search.adaptive import AdaptiveSearch
from .base import BasePCERegressor


class AdaptivePCERegressor(BasePCERegressor):
    """A sparse polynomial chaos expansion whose basis grows where the data ask for it.

    The basis is restricted to its non-zero terms, expanded, and fitted again for as long as the
    cross-validated error falls (Jakeman, Eldred and Sargsyan, J. Comput. Phys. 289, 2015).

    Parameters
    ----------
    marginals : distribution, list, dict or None, default=None
        One entry for all inputs, a list, or a dict by column name or position. An entry is a
        SciPy distribution, a ``(low, high)`` pair, a dict of level: probability, "categorical",
        "empirical", or None to infer it.
    variables : {"auto", "classical"}, default="auto"
        "auto" expands a skewed or unbounded input in a shifted logarithm or in its CDF where the
        data clearly favour that. "classical" always takes the usual variable of its marginal.
    correlation : matrix, data frame, dict, "infer" or None, default=None
        That of the inputs' normal scores (a Gaussian copula), such as ``{("E", "A"): 0.6}``.
        "infer" keeps the correlations of X that are not chance. `marginals` may also be
        SciPy's ``multivariate_normal``.
    output_bounds : pair, dict of pairs or None, default=None
        The least and the greatest possible output, such as ``(0, None)``; a dict goes by output
        name. The surrogate is clipped to them, and runs on a bound count as censored.
    initial_degree : int or "auto", default="auto"
        The total degree of the first basis. "auto" takes the one nearest 10 terms per sample.
    n_expansions : int, default=3
        Each round compares the basis after 1 to this many expansions.
    close_gaps : bool, default=True
        Also grow from the support's ancestors and from low degrees, and rank the terms of dependent
        inputs as "stepwise" does. False is the published algorithm.
    max_iter : int, default=30
        The most rounds.
    solver : {"omp", "stepwise", "bayes", "blend", "lstsq"} or linear regressor, default="omp"
        "omp" is the fastest and "blend" the most accurate; "bayes" comes between. Those two give
        `return_std`. "lstsq" keeps every term. A scikit-learn regressor sees y scaled to unit
        variance.
    tol : float or None, default=None
        Stop once `relative_cv_error_` is this small. None goes on while the error falls.
    cv : int, splitter or list of splits, default=10
        An int means a shuffled `KFold`, with fewer folds if there are fewer rows.
    gradient_weight : float or "auto", default="auto"
        The factor on derivative rows, which are per standard deviation of their input. Lower it
        for noisy gradients. "auto" estimates one per input, refitting up to three times.
    max_terms : int or "auto", default="auto"
        The largest candidate basis; beyond it, the children of the largest terms are kept.
        "auto" falls from 20,000 terms at 500 rows to 2,000 at 5,000 rows.
    n_jobs : int or None, default=None
        Processes for several outputs. For one, threads for large matrices, and jobs for the folds
        of "blend" or of a scikit-learn solver.
    verbose : int, default=0
        If positive, print a line for each candidate basis, and the time that long work has left.
    random_state : int, Generator, RandomState or None, default=0
        Shuffles the folds. Nothing else is random.

    Attributes
    ----------
    expansion_ : Expansion
        The fitted polynomial.
    indices_ : ndarray of shape (n_terms, n_features)
    coef_ : ndarray of shape (n_terms,) or (n_targets, n_terms)
        Coefficients of the orthonormal terms, with the constant first.
    marginals_ : list of Marginal
    mean_, variance_ : float or ndarray of shape (n_targets,)
        Moments of the expansion under the marginals.
    cv_error_ : float or ndarray of shape (n_targets,)
        The cross-validated mean squared error. It is optimistic, as it also chose the basis.
    relative_cv_error_ : float or ndarray of shape (n_targets,)
        Its root over the standard deviation of y.
    cv_residuals_ : ndarray, shaped like y
        Each run's y less its held-out prediction; NaN for a run that `cv` never tests.
    cv_results_ : dict of ndarray
        One row per candidate basis, ready for `pandas.DataFrame`.
    tolerances_, cv_errors_ : ndarray, or a list with one per output
        The residual norm and the cross-validated error along the chosen greedy path.
        Empty for solvers without one.
    gradient_weight_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The factor used for each input; NaN without gradients.
    n_iter_ : int or ndarray of shape (n_targets,)
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had column names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_pce import AdaptivePCERegressor
    >>> X = np.random.default_rng(0).uniform(0, 1, (60, 3))
    >>> pce = AdaptivePCERegressor(marginals=(0, 1)).fit(X, np.exp(X[:, 0]) + X[:, 1])
    >>> round(pce.mean_, 6), pce.sobol_indices().total_order.round(3)
    (2.218282, array([0.744, 0.256, 0.   ]))
    """

    def __init__(
        self,
        *,
        marginals: Any = None,
        variables: str = "auto",
        correlation: Any = None,
        output_bounds: Any = None,
        initial_degree: int | str = "auto",
        n_expansions: int = 3,
        close_gaps: bool = True,
        max_iter: int = 30,
        solver: Any = "omp",
        tol: float | None = None,
        cv: Any = 10,
        gradient_weight: float | str = "auto",
        max_terms: int | str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = 0,
    ) -> None:
        self.marginals = marginals
        self.variables = variables
        self.correlation = correlation
        self.output_bounds = output_bounds
        self.initial_degree = initial_degree
        self.n_expansions = n_expansions
        self.close_gaps = close_gaps
        self.max_iter = max_iter
        self.solver = solver
        self.tol = tol
        self.cv = cv
        self.gradient_weight = gradient_weight
        self.max_terms = max_terms
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _search(self, marginals: Sequence[Marginal]) -> AdaptiveSearch:
        check_integer(self.initial_degree, "initial_degree", 0, also=("auto",))
        check_integer(self.n_expansions, "n_expansions", 1)
        check_choice(self.close_gaps, "close_gaps", [True, False])
        check_integer(self.max_iter, "max_iter", 0)
        # The search takes every parameter that has the name of one of its fields.
        shared = {field.name for field in fields(AdaptiveSearch)} & vars(self).keys()
        return AdaptiveSearch(**{name: getattr(self, name) for name in shared})
