"""Mistakes and unusual containers, for both regressors and every solver."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_html_repr

from sklearn_pce import Expansion, FixedBasisPCERegressor, PolynomialChaosFeatures, SobolDisplay

from ..helpers import normal, smooth, smooth_gradient, uniform

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FRAME = pd.DataFrame(uniform(40, 2), columns=["load", "span"])
Y = FRAME["load"] + FRAME["span"] ** 2


def test_too_large_a_basis_is_refused_with_its_count(make):
    model = make(max_terms="auto")
    model.set_params(
        **{"degree" if isinstance(model, FixedBasisPCERegressor) else "initial_degree": 10}
    )
    for estimator in (model, PolynomialChaosFeatures(10)):
        with pytest.raises(ValueError, match=r"46,897,636,623,981 terms.*degree.*max_terms"):
            estimator.fit(uniform(30, 100), normal(30))


def test_a_basis_too_large_even_to_count_is_refused():
    with pytest.raises(ValueError, match="at least"):
        PolynomialChaosFeatures(90, q_norm=0.9, marginals=(-1, 1)).fit(uniform(3, 1000))


@pytest.mark.parametrize(
    ("marginals", "message"),
    [
        ([(-1, 1), (1, -1)], "'span'.*low < high"),
        ([stats.norm(0, -1), None], "'load'.*invalid parameters"),
        ({"span": stats.norm}, "'span'.*not frozen"),
        ({"span": stats.norm([0, 1])}, "'span'.*array parameters"),
        ({"span": "normal"}, "'span'.*frozen scipy.stats"),
        ([None] * 3, "3 entries.*2 features.*'load', 'span'"),
        ({"spam": (-1, 1)}, "'spam'.*'load', 'span'"),
        ({"span": None, 1: None}, "'span' twice"),
        ({"load": stats.lognorm(1)}, r"'load'.*\(0, inf\).*\[-0"),
    ],
)
def test_an_invalid_marginal_names_its_input(make, marginals, message):
    with pytest.raises(ValueError, match=message):
        make(marginals=marginals).fit(FRAME, Y)


@pytest.mark.parametrize(
    ("low", "high", "declared", "ranges"),
    [
        (-np.pi, np.pi, (1, 2), r"\[-3.14159, 3.14159\].*\[1, 2\]"),
        (2, 5, stats.uniform(2, 5), r"\[2, 5\].*\[2, 7\].*loc \+ scale"),
        (499, 501, stats.norm(), r"\[499, 501\].*\[-3.09.*, 3.09"),
        (0, 5, stats.binom(5, 0.5), r"impossible.*\[0, 5\]"),
    ],
)
def test_a_marginal_that_contradicts_the_data_warns(make, low, high, declared, ranges):
    x = pd.DataFrame({"load": np.linspace(low, high, 50)})
    with pytest.warns(UserWarning, match=f"'load'.*{ranges}"):
        make(marginals=declared).fit(x, x["load"])


def test_rounding_past_a_bound_is_fine(make):
    x = np.linspace(-np.pi, np.pi, 30).round(3)[:, None]
    assert make(marginals=(-np.pi, np.pi)).fit(x, x[:, 0]).variance_ == pytest.approx(np.pi**2 / 3)


def test_failed_runs_are_counted_and_located(make):
    X, y = uniform(20, 2), normal(20)
    y[[3, 11]] = np.nan
    with pytest.raises(ValueError, match=r"y contains NaN in 2 of 20 rows \(at positions 3, 11\)"):
        make().fit(X, y)
    X[7] = np.inf
    with pytest.raises(ValueError, match=r"X contains inf in 1 of 20 rows \(at positions 7\)"):
        make().fit(X, normal(20))
    with pytest.raises(ValueError, match="X contains NaN in 1 of 3 rows"):
        make().fit(pd.DataFrame({"a": pd.array([1, None, 3], dtype="Int64")}), [1, 2, 3])


@pytest.mark.parametrize(
    ("gradients", "message"),
    [
        (np.ones((2, 40)), r"\(40, 2\), got \(2, 40\). Is it transposed"),
        ({"load": np.ones(40)}, r"shape.*\(40, 2\), got a dict"),
        (np.full((40, 2), np.inf), "gradients contains inf"),
        (FRAME[["span", "load"]], "another order"),
    ],
)
def test_misshapen_gradients(make, gradients, message):
    with pytest.raises(ValueError, match=message):
        make().fit(FRAME, Y, gradients=gradients)


@pytest.mark.parametrize("unit", [20, 0.1])
def test_gradients_behind_a_scaler_warn(make, unit):
    Z = uniform(30, 2)
    pipeline = make_pipeline(StandardScaler(), make(gradient_weight=1))
    gradients = {f"{pipeline.steps[1][0]}__gradients": smooth_gradient(Z) / unit}
    with pytest.warns(UserWarning, match="contradict the values.*'x0'.*chain rule"):
        pipeline.fit(unit * Z, smooth(Z), **gradients)


@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_frames_of_mixed_types(make, library):
    rng = np.random.default_rng(0)
    X = library.DataFrame(
        {
            "count": rng.integers(0, 50, 60),
            "single": rng.random(60, dtype=np.float32),
            "flag": rng.random(60) < 0.5,
        }
    )
    if not hasattr(StandardScaler().fit(X), "feature_names_in_"):
        pytest.skip("this scikit-learn does not see this library's column names")
    y = X.to_numpy().astype(float) @ [0.1, 2, 1]
    model = make().fit(X.convert_dtypes() if library is pd else X, y)
    assert_allclose(model.predict(X), y, atol=1e-6)
    assert model.expansion_.term_names() == ["1", "P1(count)", "P1(single)", "P1(flag)"]
    assert model.sobol_indices().input_names == ("count", "single", "flag")
    reordered = X[["flag", "single", "count"]]
    with pytest.raises(ValueError, match="same order as they were in fit"):
        model.predict(reordered)
    with pytest.raises(ValueError, match="must have"):
        model.expansion_(reordered)


def test_odd_names_stay_plain_text(make, tmp_path):
    names = ["a b", "$x^2$", "__import__('os')", r"$\frac$<script>"]
    X = pd.DataFrame(uniform(40, 4), columns=names)
    model = make(marginals=dict.fromkeys(names, (-1, 1))).fit(X, X @ [4, 3, 2, 1])
    assert model.expansion_.formula() == " + ".join(f"{4 - k}*`{n}`" for k, n in enumerate(names))
    assert names[3] not in estimator_html_repr(model)
    model.expansion_.save(tmp_path / "odd.json")
    assert Expansion.load(tmp_path / "odd.json").input_names == tuple(names)
    display = SobolDisplay.from_estimator(model)
    display.figure_.canvas.draw()  # fails if the last name is read as mathematics
    assert [label.get_text() for label in display.ax_.get_yticklabels()] == names
