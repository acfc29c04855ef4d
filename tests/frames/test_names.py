"""Whatever has names is matched by them, or refused, but never by position in silence."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_pce import (
    AdaptivePCERegressor,
    DistributionDisplay,
    Expansion,
    FieldPCERegressor,
    SurrogateWarning,
    ValidationDisplay,
    calibrate,
    draw_design,
    suggest_runs,
)

pytestmark = pytest.mark.filterwarnings("error::sklearn_pce.SurrogateWarning")
X = pd.DataFrame(draw_design([(0, 1)] * 3, 30), columns=["a", "b", "c"])
Y = pd.DataFrame({"lift": X.a + X.b**2, "drag": 3 * X.c, "mass": np.exp(X.a)})


def fitted(X, y, **settings):
    return AdaptivePCERegressor(marginals=(0, 1), max_terms=60, **settings).fit(X, y)


MODEL = fitted(X, Y)
F = MODEL.expansion_
# Two standard normal inputs, each of which is one output.
PQ = Expansion(stats.norm(), [[0, 0], [1, 0], [0, 1]], np.eye(3)[1:], output_names=["p", "q"])


@given(st.permutations(range(3)), st.permutations(range(3)))
def test_sums_pair_inputs_and_outputs_by_name(inputs, outputs):
    shuffled = Expansion(
        (0, 1),
        F.indices[:, inputs],
        F.coefficients[outputs],
        X.columns[inputs],
        output_names=Y.columns[outputs],
    )
    difference = F - shuffled
    assert (difference.input_names, difference.output_names) == (F.input_names, F.output_names)
    assert_allclose(difference(X), 0, atol=1e-12)
    assert_allclose(difference.variance, 0, atol=1e-20)


def test_sums_of_fields_and_of_correlated_inputs_go_by_name():
    regressor = AdaptivePCERegressor(marginals=(0, 1), correlation={("a", "b"): 0.1})
    f = FieldPCERegressor(regressor).fit(X, Y).expansion_
    g = FieldPCERegressor(regressor).fit(X[["c", "b", "a"]], Y[["mass", "lift", "drag"]]).expansion_
    assert_allclose((f + g)(X), 2 * Y, atol=0.01)


def test_outputs_with_other_names_are_not_paired_in_silence():
    with pytest.warns(SurrogateWarning, match="paired by position"):
        F - fitted(X, Y.add_suffix(" limit")).expansion_
    with pytest.raises(ValueError, match="Give both the same names"):
        F - fitted(X, Y.set_axis(["drag", "cost", "mass"], axis=1)).expansion_


@pytest.mark.parametrize(
    "vector", [[2, -1, 0], np.array([2, -1, 0]), pd.Series({"mass": 0, "lift": 2, "drag": -1})]
)
def test_each_output_may_have_its_own_factor_and_shift(vector):
    field = FieldPCERegressor(AdaptivePCERegressor(output_bounds=(0, None))).fit(X, Y).expansion_
    for f in F, field, field + field:
        for product in f * vector, vector * f:
            assert_allclose(product(2 * X), f(2 * X) * [2, -1, 0], atol=1e-12)
        assert_allclose((vector - f)(X), [2, -1, 0] - f(X), atol=1e-12)


def test_other_forms_of_a_factor():
    assert_allclose((F / {"drag": 3})(X), F(X) / [1, 3, 1])
    assert_allclose((F["lift"] * [1, 2])(X), F(X)[:, :1] * [1, 2])
    with pytest.raises(ValueError, match=r"shape \(2,\), but the expansion has 3 outputs"):
        F * [1, 2]


def test_each_output_may_have_its_own_threshold():
    expected = stats.norm.sf([1, 2])
    for thresholds in {"q": 2, "p": 1}, pd.Series({"q": 2, "p": 1}), {0: 1, 1: 2}:
        assert_allclose(PQ.exceedance(thresholds, n_samples=10**5).value, expected, atol=3e-3)
    assert PQ.exceedance({"p": [0, 1, 2], "q": 0}, n_samples=100).value.shape == (3, 2)
    assert PQ.exceedance(pd.Series([0, 1, 2]), n_samples=100).value.shape == (3, 2)
    with pytest.raises(ValueError, match="no value for the output 'q'"):
        PQ.exceedance({"p": 1})
    with pytest.raises(ValueError, match=r"Unknown output.*'r'"):
        PQ.exceedance({"p": 1, "r": 2})


def test_thresholds_for_suggested_runs_go_by_name():
    by_name = suggest_runs(MODEL, X, Y, 2, threshold=pd.Series({"mass": 2.0}))
    assert_array_equal(by_name, suggest_runs(MODEL, X, Y, 2, threshold=[np.nan, np.nan, 2.0]))


@pytest.mark.parametrize(
    "noise",
    [
        [0.01, 0.5],
        np.diag([0.01, 0.5]) ** 2,
        {"p": 0.5, "q": 0.01},
        pd.Series({"p": 0.5, "q": 0.01}),
        pd.DataFrame([[0, 0.01**2], [0.25, 0]], index=["q", "p"], columns=["p", "q"]),
    ],
    ids=["vector", "covariance", "dict", "series", "labelled covariance"],
)
def test_noise_follows_the_order_of_observed_unless_it_has_names(noise):
    samples = calibrate(PQ, {"q": 1, "p": 0}, noise, n_samples=1000).samples
    assert_allclose(samples.std(axis=0), [0.5 / 1.25**0.5, 0.01], rtol=0.15)


def test_each_experiment_may_have_its_own_noise():
    samples = calibrate(PQ, np.zeros((3, 2)), [[0.1], [1.0], [1.0]], n_samples=1000).samples
    assert_allclose(samples.std(axis=0), 103**-0.5, rtol=0.15)


def test_rows_in_another_order_draw_the_warning_of_a_fit():
    observed = pd.Series([0.5, 1.0], index=["first", "second"])
    conditions = pd.DataFrame({"b": [0.8, 0.1]}, index=["second", "first"])
    with pytest.warns(SurrogateWarning, match=r"conditions has the index of observed in another"):
        calibrate(F["lift"], observed, 1.0, conditions=conditions, n_samples=10)
    with pytest.warns(SurrogateWarning, match="y has the index of X in another order"):
        MODEL.score(X, Y[::-1])


def test_tables_of_outputs_are_read_by_name():
    shuffled = Y[["mass", "lift", "drag"]]
    assert MODEL.score(X, shuffled) == MODEL.score(X, Y) > 0.99
    assert_array_equal(
        ValidationDisplay.from_estimator(MODEL, X, shuffled, target=1).observed, Y.drag
    )
    display = DistributionDisplay.from_estimator(MODEL, target=1, runs=shuffled, n_samples=99)
    assert_array_equal(display.runs, Y.drag)


def test_labelled_points_of_a_calibration_are_read_by_name():
    result = calibrate(PQ, [0, 1], 0.5, n_samples=10)
    assert result.log_likelihood(pd.Series({"x1": 1, "x0": 0})) == result.log_likelihood([0, 1])


def test_given_takes_a_frame_of_one_row():
    assert F.given(X.loc[[3], ["c", "a"]]) == F.given({"a": X.a[3], "c": X.c[3]})


@pytest.fixture(params=["fitted", "saved"])
def numbered(request, tmp_path):
    """The fit to columns 1, 2 and 3 of y = first + 10 second + 100 third."""
    f = fitted(X.set_axis([1, 2, 3], axis=1), X @ [1, 10, 100]).expansion_
    f.save(tmp_path / "model.json")
    return f if request.param == "fitted" else Expansion.load(tmp_path / "model.json")


def test_integer_labels_are_read_as_in_marginals(numbered):
    assert numbered.given({3: 1.0}).mean == pytest.approx(105.5)
    assert numbered.given({1: 1.0, 3: 0.0}).mean == pytest.approx(6)
    assert numbered.given({"x0": 1.0}).given({3: 0.0}).mean == pytest.approx(6)
    assert numbered.under({3: (0, 0.2)}).mean == pytest.approx(15.5)
    assert numbered.main_effect(3, 0.0) == pytest.approx(5.5)
    assert numbered.group_indices([1, 3]).inputs == ("x0", "x2")
    result = calibrate(numbered, 50.5, 0.01, conditions=pd.DataFrame({3: [0.5], 2: [0.0]}))
    assert result.best == pytest.approx([0.5], abs=1e-3)


@pytest.mark.parametrize(
    "ask",
    [
        lambda f: f.given({1: 1.0}),
        lambda f: f.under({1: (0, 0.5)}),
        lambda f: f.conditional_moments({2: 0.5}),
        lambda f: f.main_effect(1, 0.5),
        lambda f: calibrate(f, 50.0, 1.0, conditions=pd.DataFrame({1: [0.5]})),
    ],
)
def test_a_key_that_could_be_a_label_or_a_position_is_refused(numbered, ask):
    with pytest.raises(ValueError, match=r"ambiguous.*Call that column 'x\d'"):
        ask(numbered)


def test_numbered_columns_in_another_order_are_refused(numbered):
    with pytest.raises(ValueError, match="in another order"):
        numbered(X.set_axis([3, 1, 2], axis=1))
    with pytest.raises(ValueError, match="in another order"):
        Expansion((0, 1), pd.DataFrame({"b": [0, 1], "a": [0, 0]}), [1, 2], ["a", "b"])


def test_bounds_go_by_the_integer_labels_of_y():
    model = fitted(X, Y.set_axis([1, 2, 3], axis=1), output_bounds={1: (-1, None)})
    assert model.expansion_.output_bounds[0].tolist() == [-1, -np.inf, -np.inf]
