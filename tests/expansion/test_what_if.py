import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import minimize

from sklearn_pce import (
    AdaptivePCERegressor,
    Expansion,
    FieldPCERegressor,
    FixedBasisPCERegressor,
    SurrogateWarning,
    draw_design,
)

from ..helpers import normal, uniform

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TERMS = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 0, 2]]
F = Expansion(stats.norm(), TERMS, [5, 3, 4, 2**0.5], list("abc"))  # 4 + 3a + 4ab + c²
POINTS, LAWS = normal(20, 3), [stats.norm(), stats.lognorm(0.4), stats.gamma(0.5)]


def tied(pairs):
    return Expansion(stats.norm(), TERMS, F.coefficients, list("abc"), correlation=pairs)


def by_monte_carlo(function, laws):
    values = function(draw_design(laws, 2**15, method="sobol"))
    return values.mean(axis=0), values.var(axis=0)


@pytest.fixture(scope="module")
def chosen():
    """A fit in a CDF, a logarithm and a shifted logarithm."""
    a, b, c = (X := draw_design(LAWS, 150)).T
    model = AdaptivePCERegressor(marginals=LAWS, max_terms=300)
    f = model.fit(X, np.tanh(2 * a) * b + np.log1p(9 * c)).expansion_
    assert "cdf" in str(f.marginals[0])
    return f


def test_given_has_the_other_inputs_with_their_moments():
    g = F.given({"a": 2.0})
    assert g.input_names == ("b", "c")
    assert_allclose([g.mean, g.variance], [11, 66])
    assert_allclose(g.sobol_indices().total_order, [64 / 66, 2 / 66])
    assert_allclose(g(POINTS[:, 1:]), F(np.c_[np.full(20, 2), POINTS[:, 1:]]))
    assert (F.given({"a": 0, 2: 1}).mean, F.given({"a": 0, 2: 1}).variance) == pytest.approx((5, 0))


def test_partners_of_a_held_input_follow_their_conditional_law():
    g = tied({("a", "b"): 0.6}).given({"a": 2.0})
    assert_allclose([g.mean, g.variance], [11 + 8 * 1.2, 64 * 0.64 + 2])
    g = tied({("a", "b"): 0.6, ("a", "c"): 0.6}).given({"a": 0})
    assert g.correlation[0, 1] == pytest.approx(-0.36 / 0.64)


@pytest.mark.parametrize(
    "law",
    [stats.uniform(), stats.lognorm(0.3), stats.gamma(3), stats.binom(6, 0.4)],
    ids=lambda law: law.dist.name,
)
def test_any_partner_follows_its_conditional_law(law, tmp_path):
    f = Expansion(
        [stats.norm(), law], [[0, 0], [1, 1], [0, 2]], [1, 2, 3], correlation={(0, 1): -0.7}
    )
    scores = -0.7 * 1.5 + 0.51**0.5 * stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5)
    values = f(np.c_[np.full(10**5, 1.5), law.ppf(stats.norm.cdf(scores))])
    g = f.given({0: 1.5})
    assert_allclose([g.mean, g.variance], [values.mean(), values.var()], rtol=3e-3)
    assert_allclose(f.conditional_moments({0: 1.5}), [g.mean, g.variance**0.5])
    g.save(tmp_path / "g.json")
    assert Expansion.load(tmp_path / "g.json") == g


@given(st.floats(-1, 1), st.floats(0.05, 1))
def test_under_keeps_the_function_and_changes_the_moments(centre, half):
    g = F.under({"a": (centre - half, centre + half), "c": stats.norm(0, 0.5)})
    assert_allclose(g(POINTS), F(POINTS), atol=1e-10)
    square = centre**2 + half**2 / 3
    assert_allclose([g.mean, g.variance], [4.25 + 3 * centre, 3 * half**2 + 16 * square + 0.125])


def test_chosen_variables_lose_nothing(chosen, tmp_path):
    laws = [stats.uniform(-1, 1.5), stats.triang(0.3, 0.8, 0.6), stats.lognorm(0.3, scale=0.4)]
    g, X = chosen.under(laws), draw_design(laws, 50)
    assert_allclose(g(X), chosen(X), atol=1e-9)
    assert_allclose([g.mean, g.variance], by_monte_carlo(chosen, laws), rtol=1e-3)
    assert_allclose(g.gradient(X), chosen.gradient(X), atol=1e-7)
    g.save(tmp_path / "g.json")
    assert_array_equal(Expansion.load(tmp_path / "g.json")(X), g(X))
    held = chosen.given({0: 0.3})
    expected = by_monte_carlo(lambda X: chosen(np.c_[np.full(len(X), 0.3), X]), LAWS[1:])
    assert_allclose([held.mean, held.variance], expected, rtol=2e-3)


def test_under_other_correlations_discrete_laws_and_levels():
    assert F.under(correlation={("a", "b"): 0.5}).mean == pytest.approx(7, abs=5e-3)
    assert tied({("a", "b"): 0.5}).under({"c": (0, 1)}).correlation[0, 1] == 0.5
    assert tied({("a", "b"): 0.5}).under(correlation=None) == F
    assert F.under({"c": stats.bernoulli(0.3)}).mean == pytest.approx(4.3)
    X = pd.DataFrame({"metal": ["tin", "zinc", "lead"] * 3, "x": np.linspace(0, 1, 9)})
    model = FixedBasisPCERegressor(1, marginals={"metal": "categorical", "x": (0, 1)})
    f = model.fit(X, X.x + 2 * (X.metal == "tin")).expansion_
    assert f.under({"metal": {"tin": 0.9, "zinc": 0.1}}).mean == pytest.approx(2.3)
    assert f.given({"metal": "tin"}).mean == pytest.approx(2.5)
    assert_allclose(f.conditional_moments({"metal": ["tin", "lead"]})[0], [2.5, 0.5])
    with pytest.raises(ValueError, match="nothing is known of the level 'gold'"):
        f.under({"metal": {"gold": 1}})


def test_going_beyond_the_runs_draws_a_warning(chosen):
    with pytest.warns(SurrogateWarning, match=r"beyond the runs: \d+% of 'x0' lies outside"):
        chosen.under({0: stats.norm(2, 1)})
    with pytest.warns(SurrogateWarning, match="far beyond the runs"):
        chosen.given({0: 100})
    X = draw_design([stats.norm()] * 2, 30, correlation={(0, 1): 0.9})
    f = FixedBasisPCERegressor(1, marginals=stats.norm(), correlation={(0, 1): 0.9}).fit(X, X[:, 0])
    with pytest.warns(SurrogateWarning, match="new correlation reaches beyond"):
        f.expansion_.under(correlation=None)


def test_conditional_moments_broadcast():
    a, c = np.array([[-1.0], [2]]), np.array([0, 1, 3])
    mean, deviation = F.conditional_moments({"c": c, "a": a})
    assert_allclose([mean, deviation], np.broadcast_arrays(4 + 3 * a + c**2, 4 * np.abs(a)))
    both = tied({("a", "b"): 0.6, ("b", "c"): 0.5})
    exact = both.given({"a": 1.0})
    assert_allclose(both.conditional_moments({"a": 1.0}), [exact.mean, exact.variance**0.5], 5e-3)
    assert F.conditional_moments(dict.fromkeys("abc", 1)) == pytest.approx((12, 0))


def test_a_robust_design_is_found():
    def worst(a):
        mean, deviation = F.conditional_moments({"a": a[0]})
        return mean + 2 * deviation

    best = minimize(worst, [1.0]).x[0]
    assert 16 * best / (16 * best**2 + 2) ** 0.5 == pytest.approx(-1.5, abs=1e-4)


def test_fields_and_bounds():
    X, t = uniform(40, 2), np.linspace(0.5, 1, 5)
    regressor = AdaptivePCERegressor(marginals=(-1, 1))
    f = FieldPCERegressor(regressor).fit(X, X[:, :1] * t + X[:, 1:] * t**2).expansion_
    assert_allclose(f.conditional_moments({0: 0.5}), [0.5 * t, t**2 / 3**0.5], atol=1e-10)
    assert_allclose(f.under({1: (0, 0.9)}).given({0: 0.5}).mean, 0.5 * t + 0.45 * t**2)
    assert_allclose((f - f[0])(X), f(X) - f(X)[:, :1], atol=1e-12)
    hinge = regressor.set_params(output_bounds=(0, None)).fit(X, X.sum(axis=1).clip(0)).expansion_
    assert_allclose(hinge.conditional_moments({0: 0}), [0.25, (5 / 48) ** 0.5], rtol=2e-3)
    margin = 1 - 2 * hinge + f[4]
    assert_allclose(margin(X), 1 - 2 * hinge(X) + X.sum(axis=1), atol=1e-10)
    assert margin.mean == pytest.approx(1 / 3, abs=2e-3)
    assert eval(margin.formula(), {"x0": 0.5, "x1": 0.2}) == pytest.approx(0.3)
    assert (-hinge).output_bounds == (-np.inf, 0)


def test_sums_and_multiples():
    g = Expansion(stats.norm(), [[0, 0, 0], [1, 0, 0], [0, 1, 0]], [1, 3, 1], list("abc"))
    assert_allclose([(F - g).mean, (F - g).variance], [4, 16 + 2 + 1])
    assert_allclose((np.float64(2) * F + g / 4 - 1)(POINTS), 2 * F(POINTS) + g(POINTS) / 4 - 1)
    assert_allclose(sum([F, F])(POINTS), 2 * F(POINTS))
    with pytest.raises(TypeError):
        F * F


def test_a_margin_of_rough_fits_keeps_their_predictions_and_errors(tmp_path):
    X, noise = normal(80, 2), 0.2 * normal(80, seed=1)
    f = AdaptivePCERegressor().fit(X, np.c_[X[:, 0] ** 2 + noise, X[:, 1] + noise]).expansion_
    margin, far = f[0] - f[1], 8 * POINTS[:, :2]
    assert_allclose(margin(far), f(far) @ [1, -1], atol=1e-10)
    margin.save(tmp_path / "margin.json")
    assert_array_equal(Expansion.load(tmp_path / "margin.json")(far), margin(far))
    less, more = (g.quantile(0.5, n_samples=10**5) for g in (margin, f[0] + f[1]))
    assert less.high - less.low < (more.high - more.low) / 2  # the same noise cancels


def test_fits_in_different_variables_are_added(chosen):
    X = draw_design(LAWS, 40)
    other = FixedBasisPCERegressor(1, marginals=LAWS).fit(X, X[:, 0] + X[:, 2]).expansion_
    with pytest.warns(SurrogateWarning, match="different variables of 'x0'"):
        total = chosen + other
    expected = by_monte_carlo(lambda X: chosen(X) + other(X), LAWS)
    assert_allclose([total.mean, total.variance], expected, rtol=3e-3)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: F.given({"d": 1}), "Unknown input 'd'"),
        (lambda: F.given({"a": [1, 2]}), "one value for each"),
        (lambda: F.given({"a": np.nan}), "NaN"),
        (lambda: F.given(dict.fromkeys("abc", 0)), "holds every input"),
        (lambda: F.given({}), "at least one"),
        (lambda: F.under({"a": "empirical"}), "no data"),
        (lambda: F.under({"a": {"u": 1}}), "cannot become"),
        (lambda: F.under({"c": stats.t(3)}), "no finite variance"),
        (lambda: Expansion(stats.lognorm(1), [[0], [1]], [0, 1]).under((-1, 1)), "log.*undefined"),
        (lambda: F + Expansion(stats.norm(), [[0]], [1]), "different inputs"),
        (lambda: F - F.under({"b": (0, 1)}), r"Input 'b' .*under\(\)"),
        (lambda: F + tied({(0, 1): 0.5}), "different correlations"),
        (lambda: F * np.inf, "finite numbers"),
    ],
)
def test_bad_questions_are_explained(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()


def test_a_formula_takes_the_digits_that_it_needs():
    X = uniform(60, 1, 0, 100, 110)
    model = FixedBasisPCERegressor(5, marginals=(100, 110), solver="lstsq")
    f = model.fit(X, np.sin(X[:, 0] / 2)).expansion_
    assert_allclose(eval(f.formula(), {"x0": X[:, 0]}), f(X), atol=1e-6)
    with pytest.warns(SurrogateWarning, match=r"use export\(\)"):
        Expansion((100, 110), [[0], [14]], [0, 1]).formula()


def test_a_notebook_shows_moments_and_marginals():
    assert "<td>5</td><td>5.196</td>" in F._repr_html_()
    assert F._repr_html_().count("norm(") == 3
