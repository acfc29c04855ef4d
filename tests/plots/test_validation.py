import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import r2_score
from sklearn.pipeline import make_pipeline

from sklearn_pce import AdaptivePCERegressor, DistributionDisplay, ValidationDisplay

from ..helpers import normal, smooth, uniform

X = uniform(70, 2)
Y = pd.DataFrame({"lift": smooth(X), "drag": X[:, 0] + 0.1 * normal(70)}, index=range(100, 170))
Y.loc[107, "drag"] += 0.8


@pytest.fixture(scope="module")
def model():
    return AdaptivePCERegressor(marginals=(-1, 1)).fit(X[:50], Y[:50])


def test_the_worst_output_is_drawn_with_its_worst_rows(model):
    display = ValidationDisplay.from_estimator(model, X[:50], Y[:50])
    held_out = Y.drag[:50] - model.cv_residuals_[:, 1]
    assert_allclose(display.scatter_.get_offsets(), np.c_[Y.drag[:50], held_out])
    assert display.q2_ == pytest.approx(r2_score(Y.drag[:50], held_out))
    assert display.ax_.texts[0].get_text() == "row 107"


def test_no_run_is_ever_predicted_by_a_fit_that_saw_it(model):
    display = ValidationDisplay.from_estimator(model, X[::-1], Y[::-1], target="drag")
    expected = np.r_[Y.drag[:50] - model.cv_residuals_[:, 1], model.predict(X[50:])[:, 1]]
    assert_allclose(display.predicted[::-1], expected)
    with pytest.raises(ValueError, match="Row 0 of X was in the fit, but with another y"):
        ValidationDisplay.from_estimator(model, X, Y + 1)


def test_a_pipeline_is_cross_validated():
    display = ValidationDisplay.from_estimator(make_pipeline(AdaptivePCERegressor()), X, Y.drag)
    assert 0.8 < display.q2_ < 0.98


def test_the_distribution_shows_runs_and_ranges(model):
    display = DistributionDisplay.from_estimator(model, target="drag", runs=Y, n_samples=5000)
    assert_allclose(display.runs, Y.drag)
    labels = [text.get_text() for text in display.ax_.get_legend().get_texts()]
    assert labels[0] == "70 runs"
    assert labels[1].endswith("]")


def test_runs_that_contradict_the_distribution_are_shown_unasked():
    y = np.maximum(X.sum(axis=1), 0)
    with pytest.warns(UserWarning, match="disagrees"):
        display = DistributionDisplay.from_estimator(
            AdaptivePCERegressor().fit(X, y), n_samples=5000
        )
    assert_allclose(display.runs, y)
