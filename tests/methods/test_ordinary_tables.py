"""No absurd fit on a table, and seldom a worse one than ridge regression."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.problems.tables import plain_tables
from benchmarks.rivals import fit_ridge
from sklearn_pce import AdaptivePCERegressor, SurrogateWarning, draw_design, suggest_runs

from ..helpers import normal, uniform

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_pce.SurrogateWarning")
each_solver = pytest.mark.parametrize("solver", ["omp", "bayes", "blend"])


def errors(solver, X, y, n_rows):
    """Return ours, ridge's and the mean's on the later rows, over the standard deviation of y."""
    runs = X[:n_rows], y[:n_rows]
    ours, ridge = AdaptivePCERegressor(solver=solver).fit(*runs).predict, fit_ridge(*runs, None)
    predictions = ours(X[n_rows:]), ridge(X[n_rows:]), runs[1].mean()
    return [np.sqrt(np.mean((one - y[n_rows:]) ** 2)) / y.std() for one in predictions]


def columns(kind, rng, shape):
    shared = rng.normal(size=(shape[0], 2)) @ rng.normal(size=(2, shape[1]))
    if kind == "collinear":
        return shared + 10 ** rng.uniform(-2.5, -0.5) * rng.normal(size=shape)
    if kind == "heavy-tailed":
        return np.exp(rng.normal(size=shape) + 0.4 * shared)
    return rng.poisson(np.exp(rng.normal(-1, 0.7, shape[1]) + 0.5 * shared)).astype(float)


@each_solver
@pytest.mark.parametrize("kind", ["collinear", "heavy-tailed", "sparse counts"])
def test_a_generated_table_is_never_fitted_absurdly(solver, kind):
    ratios = []
    # The cases come from plain seeds: those of Hypothesis change with the constants in the source.
    for seed in range(5 if solver == "blend" else 12):
        rng = np.random.default_rng(seed)
        n_rows = rng.integers(30, 201)
        n_inputs = rng.integers(2, 9)
        noise = rng.uniform(0.05, 1)
        X = columns(kind, rng, (n_rows + 400, n_inputs))
        u = stats.zscore(X @ rng.normal(size=n_inputs))
        y = u + rng.integers(2) * np.tanh(2 * u) + noise * rng.standard_t(5, len(u))
        ours, ridge, mean = errors(solver, X, y, n_rows)
        assert ours < 1.1 * mean
        ratios.append(ours / ridge)
    assert np.median(ratios) < 1.05
    assert np.count_nonzero(np.array(ratios) > 2) <= 1


@each_solver
def test_columns_that_move_together_predict_and_warn_of_the_moments(solver):
    rng = np.random.default_rng(0)
    s, w = rng.integers(1, 10, 600) / 9, rng.random(600)
    shapes = (1, 0), (2, 1), (3, -1), (0.5, 2), (1.5, -2), (4, 1)
    X = np.column_stack([s**p * (1 + 0.01 * c * w) for p, c in shapes])
    with pytest.warns(SurrogateWarning, match="correlated in the runs.*times that of the runs"):
        assert errors(solver, X, w, 200)[0] < 0.01


@each_solver
@pytest.mark.parametrize("seed", range(3))
def test_a_rounded_total_is_level_with_ridge(solver, seed):
    X = np.exp(1.5 * normal(500, 6, seed=seed) + normal(500, 1, seed=seed + 9))
    ours, ridge, _ = errors(solver, X.round(2), X[:, :4].sum(axis=1).round(2), 50)
    assert ours < 1.3 * ridge


def test_the_line_wins_in_the_inputs_themselves_and_is_listed():
    X = np.exp(1.5 * normal(50, 12))
    model = AdaptivePCERegressor().fit(
        X, X @ uniform(12, 1, low=0.5)[:, 0] + 2 * normal(50, seed=1)
    )
    results, new = model.cv_results_, X[:3] * [[1], [1.1], [1.2]]
    assert results["linear"][results["selected"]].tolist() == [True]
    assert_allclose(model.predict_gradient(new), model.predict_gradient(X[3:6]))


@pytest.mark.parametrize("solver", ["omp", "bayes"])
def test_one_output_gets_its_line_while_another_needs_logarithms(solver):
    X = np.exp(0.7 * normal(900, 8))
    line = X @ np.linspace(1, 2, 8)
    Y = np.c_[np.sin(np.log(X[:, :3])).sum(axis=1), line + 0.5 * normal(900, seed=1)]
    model = AdaptivePCERegressor(marginals=stats.lognorm(0.7), solver=solver).fit(X[:40], Y[:40])
    assert np.std(model.predict(X)[:, 1] - line) < 0.25 * line.std()
    assert model.mean_[1] == pytest.approx(12 * np.exp(0.245), rel=0.03)


def test_the_variance_of_a_narrow_band_is_supported_by_its_runs():
    def band(X):
        return X[:, 0] * np.exp(-400 * (X[:, 1] - 0.5 - 0.2 * np.sin(5 * X[:, 0])) ** 2)

    X = np.random.default_rng(3).random((200, 2))
    model = AdaptivePCERegressor(marginals=(0, 1), solver="blend").fit(X, band(X))
    assert 0.5 < model.variance_ / band(uniform(10**6, 2, low=0)).var() < 2


@pytest.mark.parametrize(("solver", "seed"), [("bayes", 3), ("bayes", 5), ("blend", 7)])
def test_exact_gradients_give_a_fit(solver, seed):
    marginals = [stats.gamma(2), stats.norm(1, 2)]
    a, b = (X := draw_design(marginals, 120, random_state=seed)).T
    y, gradients = np.log(a + 0.2) + np.tanh(b / 2), np.c_[1 / (a + 0.2), np.cosh(b / 2) ** -2 / 2]
    model = AdaptivePCERegressor(marginals=marginals, solver=solver).fit(X, y, gradients=gradients)
    assert_allclose(model.predict([[1.8, 0]]), np.log(2), atol=1e-4)
    assert suggest_runs(model, X, y, 2, gradients=gradients).shape == (2, 2)


TABLES = plain_tables()


@pytest.mark.skipif(not TABLES, reason="the ordinary tables are absent; set PLAIN_DATA")
@pytest.mark.parametrize(
    ("name", "solver", "limit"),
    [("Ecdat-USPS", "bayes", 0.1)]
    + [(n, s, 1.3) for n in ("openintro-email_test", "Ecdat-Crime") for s in ("omp", "blend")],
)
def test_real_tables_that_once_were_fitted_absurdly(name, solver, limit):
    X, y = map(np.concatenate, zip(*TABLES[f"{name}, 50"].split(0), strict=True))
    assert errors(solver, X, y, 50)[0] < limit
