import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from sklearn_pce import (
    AdaptivePCERegressor,
    Expansion,
    FixedBasisPCERegressor,
    IndexSetDisplay,
    SearchDisplay,
    SobolDisplay,
    SpectrumDisplay,
    confidence_intervals,
)

from ..helpers import normal, smooth, uniform

EXPANSION = Expansion((0, 1), [[0, 0], [1, 0], [0, 2], [1, 2]], [7, 1, -3, 2], ["a", "b"])
X = uniform(40, 2)
Y = np.column_stack([smooth(X) + 0.05 * normal(40), np.ones(40)])
DISPLAYS = [SobolDisplay, SpectrumDisplay, IndexSetDisplay, SearchDisplay]


def labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_bars_are_the_indices_in_falling_order():
    display = SobolDisplay.from_estimator(EXPANSION)
    assert labels(display.ax_) == ["b", "a"]
    assert_allclose([bars.datavalues * 14 for bars in display.bars_], [[9, 1], [13, 5]])
    assert labels(display.plot(max_inputs=1).ax_) == ["b"]


def test_whiskers_are_the_intervals():
    model = FixedBasisPCERegressor(2).fit(X, Y)
    intervals = confidence_intervals(model, X, Y, n_refits=9)
    ax = SobolDisplay.from_estimator(model, intervals=intervals, target=0).ax_
    ends = np.array(ax.collections[-1].get_segments())[:, :, 0]
    order = np.argsort(-intervals.total_order.estimate[0])
    assert_allclose(ends.T, np.array(intervals.total_order[1:])[:, 0, order])


def test_the_spectrum_places_coefficients_at_their_degrees():
    ax = SpectrumDisplay.from_estimator(EXPANSION).ax_
    points = np.vstack([collection.get_offsets() for collection in ax.collections])
    assert_allclose(points, [[1, 1], [2, 3], [3, 2]])


def test_the_index_grid_runs_from_the_largest_term():
    display = IndexSetDisplay.from_estimator(EXPANSION)
    assert labels(display.ax_) == ["b", "a"]
    assert_array_equal(display.image_.get_array().filled(0), [[2, 2, 0], [0, 1, 1]])


def test_the_search_marks_the_chosen_error(make):
    model = make().fit(X, Y)
    display = SearchDisplay.from_estimator(model, target=0)
    assert len(display.axes_) == (2 if model.solver in ("omp", "stepwise") else 1)
    for ax in display.axes_:
        assert ax.collections[0].get_offsets()[0, 1] == pytest.approx(np.sqrt(model.cv_error_[0]))


@pytest.mark.parametrize("solver", ["omp", "bayes"])
def test_the_search_shows_a_linear_model_that_won(solver):
    model = AdaptivePCERegressor(solver=solver).fit(X, X.sum(axis=1) + 0.2 * normal(40))
    ax = SearchDisplay.from_estimator(model).axes_[0]
    shown = dict(zip(*reversed(ax.get_legend_handles_labels()), strict=True))
    (star,) = (artist for label, artist in shown.items() if label.startswith("chosen"))
    assert_allclose(shown["linear model"].get_xydata(), star.get_offsets())


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("display", DISPLAYS)
def test_a_constant_output_draws_on_given_axes(display):
    figure, ax = plt.subplots()
    shown = display.from_estimator(AdaptivePCERegressor().fit(X, Y), target=1, ax=ax)
    figure.canvas.draw()
    assert shown.figure_ is figure


@pytest.mark.parametrize("display", DISPLAYS)
def test_wrong_arguments_are_explained(display):
    with pytest.raises(NotFittedError):
        display.from_estimator(AdaptivePCERegressor())
    pipeline = make_pipeline(AdaptivePCERegressor()).fit(X, Y)
    with pytest.raises(TypeError, match=r"pipeline\[-1\]"):
        display.from_estimator(pipeline)
    with pytest.raises(ValueError, match="number of outputs"):
        display.from_estimator(pipeline[-1], target=2)
