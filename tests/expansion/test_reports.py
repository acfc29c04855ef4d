"""Named outputs, tables, and the quantities that describe the output."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_pce import (
    AdaptivePCERegressor,
    DistributionDisplay,
    Expansion,
    FixedBasisPCERegressor,
    MainEffectDisplay,
    SearchDisplay,
    SobolDisplay,
    SpectrumDisplay,
    confidence_intervals,
)

from ..helpers import normal, uniform

X = pd.DataFrame(uniform(40, 2), columns=["<speed>", "angle"])
Y = pd.DataFrame({"lift": 3 * X["<speed>"] + X.angle, "drag": 100 * X.angle**2})
MODEL = AdaptivePCERegressor(marginals=(-1, 1)).fit(X, Y)


def test_outputs_keep_their_names(tmp_path):
    f = MODEL.expansion_
    assert f.output_names == ("lift", "drag")
    assert f["drag"] == f[1] == f[-1]
    assert_allclose(f["drag"](X), Y.drag)
    assert f.formula().split("\n")[1] == "drag = 100*angle**2"
    f.save(tmp_path / "model.json")
    assert Expansion.load(tmp_path / "model.json")["lift"] == f["lift"]
    assert AdaptivePCERegressor().fit(X, Y.lift).expansion_.output_names == ("lift",)
    with pytest.raises(ValueError, match=r"Unknown output 'Lift'.*Did you mean 'lift'"):
        f["Lift"]


def test_nothing_is_pooled_without_a_label():
    summary = MODEL.summary()
    assert "<speed> 0.90, angle 0.10" in summary
    assert "average first_order" in summary
    assert "pooled" in repr(MODEL.sobol_indices().aggregated())
    assert "pooled" in SobolDisplay.from_estimator(MODEL).ax_.get_title("left")
    for display in SobolDisplay, SpectrumDisplay:
        assert display.from_estimator(MODEL, target="drag").ax_.get_title("left") == "drag"


def test_intervals_on_one_output_are_matched_by_name():
    intervals = confidence_intervals(
        FixedBasisPCERegressor(2, marginals=(-1, 1)), X, Y.drag, n_refits=9
    )
    shown = SobolDisplay.from_estimator(MODEL, target="drag", intervals=intervals)
    assert_allclose(shown.total_order_interval, [[0, 1], [0, 1]], atol=1e-9)
    with pytest.raises(ValueError, match="other outputs than 'lift'"):
        SobolDisplay.from_estimator(MODEL, target="lift", intervals=intervals)


def test_every_result_is_a_frame_and_escaped_html():
    f = MODEL.expansion_
    intervals = confidence_intervals(FixedBasisPCERegressor(2, marginals=(-1, 1)), X, Y, n_refits=9)
    assert_allclose(f.sobol_indices().to_frame().loc[("lift", "<speed>"), "first_order"], 0.9)
    assert_allclose(f.derivative_measures().to_frame().loc[("lift", "angle"), "mean"], 1)
    assert_allclose(f.group_indices("angle").to_frame()["total"], [0.1, 1])
    assert_allclose(intervals.to_frame().loc[("drag", "mean", "")], 100 / 3)
    assert f.quantile([0.1, 0.5, 0.9], n_samples=99).to_frame().shape == (6, 4)
    assert f["lift"].exceedance(0, n_samples=99).to_frame().shape == (1, 4)
    assert intervals.shapley.to_frame().shape == (4, 3)
    for result in (
        f.sobol_indices(),
        f.derivative_measures(),
        f.group_indices(0),
        intervals,
        MODEL.summary(),
    ):
        assert "&lt;speed&gt;" in result._repr_html_()
        assert "<speed>" not in result._repr_html_()


def test_main_effects_and_lower_tails():
    f = Expansion(stats.norm(), [[0, 0], [1, 0], [1, 1], [0, 2]], [5, 3, 4, 2**0.5], ["a", "b"])
    assert_allclose(f.main_effect("a", [0, 2]), [5, 11])
    assert_allclose(f.main_effect(1, 3), 13)
    assert_allclose(MODEL.expansion_.main_effect("angle", [[0.5]]), [[[0.5, 25]]])
    below, above = (f.exceedance(4, below=side, n_samples=999).value for side in (True, False))
    assert_allclose(below + above, 1)


@pytest.mark.parametrize("n_inputs", [1, 3, 30])
def test_the_shape_of_a_chi_squared_output(n_inputs):
    indices = np.vstack([np.zeros(n_inputs), 2 * np.eye(n_inputs)])
    f = Expansion(stats.norm(), indices, np.ones(n_inputs + 1))
    expected = (8 / n_inputs) ** 0.5, 3 + 12 / n_inputs
    assert_allclose([f.skewness(), f.kurtosis()], expected, rtol=1e-9 if n_inputs < 9 else 0.01)


def test_the_new_displays_show_the_true_values():
    effects = MainEffectDisplay.from_estimator(MODEL, target="lift")
    x, y = effects.axes_[0].lines[0].get_data()
    assert effects.axes_[0].get_xlabel() == "<speed>"
    assert_allclose(y, 3 * x, atol=1e-12)
    density = DistributionDisplay.from_estimator(
        MODEL, target="drag", threshold=25, quantiles=[0.9]
    )
    assert_allclose(density.ax_.lines[0].get_xdata(), 81, rtol=0.01)
    assert density.ax_.lines[1].get_label() == "P(above 25) = 0.5 [0.499992, 0.500008]"
    lines = SobolDisplay.from_estimator(MODEL, kind="outputs").ax_.lines
    assert_allclose([line.get_ydata() for line in lines], [[0.1, 1], [0.9, 0]], atol=1e-12)
    f = Expansion(stats.norm(), [[0, 0], [1, 0], [1, 1]], [5, 3, 4])
    assert_allclose(
        SobolDisplay.from_estimator(f, kind="second_order").ax_.images[0].get_array()[1, 0], 0.64
    )


def test_a_fresh_start_is_not_joined_to_the_first_basis():
    ax = SearchDisplay.from_estimator(AdaptivePCERegressor().fit(X, X.angle + normal(40))).axes_[0]
    assert [len(line.get_xdata()) for line in ax.lines if line.get_label() == "first basis"] == [1]
    assert "fresh start" in [line.get_label() for line in ax.lines]


def test_long_work_shows_its_progress(capsys):
    model = FixedBasisPCERegressor(2, solver="blend", verbose=1)
    confidence_intervals(model, X, Y + normal(40, 2), n_refits=2, level=0.5, verbose=1)
    printed = capsys.readouterr().out
    for line in "1 of 2 outputs", "5 of 5 folds", "2 of 2 refits", "s remaining":
        assert line in printed


def test_the_summary_of_several_outputs_does_not_depend_on_their_units():
    U = np.random.default_rng(0).random((30, 2))
    for unit in 1, 1e6:
        model = AdaptivePCERegressor(marginals=(0, 1)).fit(U, np.c_[unit * U[:, 0], U[:, 1], 0 * U])
        assert model.summary().count("0.5000") == 4


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"iteration": [0, 1], "spread": [1, 1]}, "evidence"),
        ({"iteration": [0, np.nan], "linear": [False, True]}, "chance"),
        ({"member": ["kernel", "blend"], "weight": [1, 1]}, "loses"),
        ({"degree": [1, 2]}, "where none lies"),
    ],
)
def test_a_star_on_a_larger_error_says_why(columns, reason):
    for errors, is_explained in ([1.0, 2.0], True), ([2.0, 1.0], False):
        results = columns | {"cv_error": errors, "selected": [False, True]}
        ax = SearchDisplay(cv_results=results).plot().axes_[0]
        assert (reason in " ".join(ax.get_legend_handles_labels()[1])) == is_explained
