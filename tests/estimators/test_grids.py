"""A field knows where its columns lie, and takes that along through everything."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics import r2_score

from sklearn_pce import (
    Expansion,
    FieldDisplay,
    FieldPCERegressor,
    FixedBasisPCERegressor,
    MultiFidelityPCERegressor,
    SobolDisplay,
    SpectrumDisplay,
    SurrogateWarning,
    ValidationDisplay,
    suggest_runs,
)

from ..helpers import uniform

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
T = np.linspace(0.5, 2, 24) ** 2
X = uniform(30, 2)
POINTS = np.array([3.1, 0.3, 1.0, 1.0, 4.0])


def curves(X, t=T):
    return (2 + X[:, :1]) * np.exp(-(1 + 0.4 * X[:, 1:]) * t)


def field(degree=3, grid=None, scale=False, **settings):
    regressor = FixedBasisPCERegressor(degree, solver="lstsq", marginals=(-1, 1), **settings)
    return FieldPCERegressor(regressor, grid=grid, scale=scale)


def interpolated(values, points=POINTS):
    return np.array([np.interp(points, T, row) for row in values])


@pytest.fixture(scope="module")
def model():
    return field(grid=pd.Series(T, name="time")).fit(X, curves(X))


@pytest.mark.parametrize(
    ("labels", "scale", "is_grid"),
    [
        ([0.0, 1.0, 2.0], False, True),
        ([0.1, 0.5, 2.0], True, True),
        ([10, 20, 40], False, True),
        (["0.1", "0.5", "2"], False, True),
        ([0, 1, 2], False, False),
        (["0", "1", "2"], False, False),
        ([0.5, 0.1, 2.0], False, False),
        ([101, 102, 205], True, False),
        (["lift", "drag", "3"], False, False),
    ],
)
def test_only_rising_numbers_are_a_grid(labels, scale, is_grid):
    y = pd.DataFrame(curves(X, T[:3]), columns=labels)
    grid = field(scale=scale).fit(X, y).expansion_.grid
    assert_array_equal(grid, np.array(labels, dtype=float) if is_grid else None)
    assert FixedBasisPCERegressor(1).fit(X, y).expansion_.grid is None


def test_polars_labels_and_clones(model):
    y = pl.DataFrame(curves(X), schema=list(map(str, T)))
    assert_array_equal(field().fit(X, y).expansion_.grid, T)
    assert_array_equal(clone(model).grid, T)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (T[:-1], r"grid has shape \(23,\), but one run has \(24,\)"),
        (T[::-1], "strictly increasing, but 4 at position 0"),
        (np.r_[T[:-1], T[-2]], "strictly increasing"),
        (np.r_[T[:-1], np.nan], "finite"),
        (3.0, "list of numbers"),
        (pd.date_range("2020", periods=24), "dates"),
    ],
)
def test_a_bad_grid_is_explained(grid, message):
    with pytest.raises(ValueError, match=message):
        field(grid=grid).fit(X, curves(X))


def test_interpolation_is_linear_and_keeps_the_error(model):
    f = model.expansion_
    assert_allclose(f.at(POINTS)(X), interpolated(f(X)))
    assert_array_equal(f.at(POINTS).grid, POINTS)
    assert_allclose(f.at(T)(X, return_std=True), f(X, return_std=True))
    assert_allclose(f.at(1.0)(X), interpolated(f(X))[:, 2])
    assert_allclose(f.at(POINTS).at(2.0)(X), f.at([1.0, 3.1]).at([2.0])(X)[:, 0])
    ours = f.at(POINTS).realisations(2)[0](X)
    assert_allclose(ours, interpolated(f.realisations(2)[0](X)))


def test_the_error_includes_what_a_straight_line_misses():
    t = np.arange(5.0)
    f = field(1, grid=t).fit(X, (2 + X[:, :1]) * t**2).expansion_.at([1.5, 2.1])
    new = uniform(4000, 2, seed=1)
    values, deviations = f(new, return_std=True)
    errors = values - (2 + new[:, :1]) * f.grid**2
    assert_allclose(deviations[0], np.sqrt(np.mean(errors**2, axis=0)), rtol=0.02)


def test_bad_points_are_explained(model):
    for points, message in ([1, 4.5], r"0.25 to 4, but 4.5 is outside"), ([np.nan], "finite"):
        with pytest.raises(ValueError, match=message):
            model.expansion_.at(points)
    with pytest.raises(ValueError, match="has no grid"):
        field().fit(X, curves(X)).expansion_.at([1.0])


def test_the_grid_follows_what_ifs_and_files(model, tmp_path):
    f = model.expansion_
    for other in f.given({0: 0.2}), f.under({0: (0, 1)}), 2 * f + 1, f + f, f[0] - f, f * T:
        other.save(tmp_path / "f.json")
        loaded = Expansion.load(tmp_path / "f.json")
        rows = np.abs(X[:, : len(other.input_names)])
        assert loaded == other
        assert_array_equal(loaded.grid, T)
        assert_allclose(loaded.at(POINTS)(rows), interpolated(other(rows)), atol=1e-12)
    assert_array_equal(f[3].grid, T[3:4])
    assert (f[3] - f[2]).grid is None
    assert (f[3] * np.ones(4)).grid is None
    document = json.loads((tmp_path / "f.json").read_text())
    document["grid"]["axes"][0].pop()
    (tmp_path / "f.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="one point for each output"):
        Expansion.load(tmp_path / "f.json")


def test_sums_on_different_grids(model):
    with pytest.raises(ValueError, match="different grids"):
        model.expansion_ + model.expansion_.at(np.linspace(1, 2, len(T)))
    first, second = (field().fit(X, pd.DataFrame(curves(X), columns=t)) for t in (T, T + 10))
    with pytest.warns(SurrogateWarning, match="paired by position"):
        assert (first.expansion_ + second.expansion_).grid is None


def test_bounds_hold_between_the_columns():
    y = np.maximum(curves(X), 0.3)
    f = field(grid=T, output_bounds=(0.3, None)).fit(X, y).expansion_
    assert_allclose(f.at(POINTS)(X).min(), 0.3)
    assert_allclose((f + f).at(POINTS)(X), 2 * f.at(POINTS)(X))
    assert_allclose(f.at(T)(X), f(X))


def test_two_fidelities_and_suggested_runs(model):
    y = 1.1 * curves(X[:8])
    fine = MultiFidelityPCERegressor(model.expansion_, field(1)).fit(X[:8], y)
    assert_array_equal(fine.expansion_.grid, T)
    assert_allclose(fine.expansion_.at(POINTS)(X), interpolated(fine.predict(X)))
    with pytest.raises(ValueError, match=r"coarse\.at\(grid\)"):
        MultiFidelityPCERegressor(model.expansion_, field(1, grid=T + 1)).fit(X[:8], y)
    assert suggest_runs(field(1, grid=T), X, curves(X), 2).shape == (2, 2)


def test_a_map_has_two_axes():
    grid = pd.Series([1.0, 2, 4], name="depth"), np.arange(8.0)
    fitted = field(grid=grid).fit(X, curves(X).reshape(-1, 3, 8))
    assert_array_equal(fitted.expansion_.grid[0], grid[0])
    assert FieldDisplay.from_estimator(fitted.expansion_).ax_.get_ylabel() == "depth"
    row, column = np.unravel_index(fitted.cv_error_.argmax(), (3, 8))
    assert fitted.summary().splitlines()[4].startswith(f"depth = {grid[0][row]:g}, {column} ")
    with pytest.raises(ValueError, match="that of a map"):
        fitted.expansion_.at([1.0])


def test_the_summary_describes_stretches(model):
    rows = [line.split() for line in model.summary().split("\n\n")[1].splitlines()]
    assert rows[0][0] == "time"
    assert [rows[1][0], rows[8][2]] == ["0.25", "4"]
    residuals = model.cv_residuals_[:, :3]
    error = np.sqrt(np.mean(residuals**2) / curves(X)[:, :3].var(axis=0).mean())
    assert float(rows[1][3]) == pytest.approx(error, rel=0.01)


def test_displays_use_the_grid(model):
    display = FieldDisplay.from_estimator(model)
    assert_array_equal(display.ax_.lines[0].get_xdata(), T)
    assert display.axes_[1].get_xlabel() == "time"
    assert (
        SpectrumDisplay.from_estimator(model, target=0).ax_.get_title("left") == "y at time = 0.25"
    )


def test_indices_along_a_curve_are_shapley_effects_under_correlation(model):
    t = np.array([0.5, 1.0, 2.0])
    f = model.expansion_.at(t).under(correlation={(0, 1): 0.8})
    ax = SobolDisplay.from_estimator(f, kind="outputs").ax_
    assert_array_equal(ax.lines[0].get_xdata(), t)
    assert_allclose(sum(line.get_ydata() for line in ax.lines), 1, atol=0.02)
    assert ax.get_ylabel().startswith("Shapley")


def test_validation_overlays_the_worst_curves(model):
    y = curves(X)
    held_out = y - model.cv_residuals_
    display = ValidationDisplay.from_estimator(model, X, y)
    assert display.q2_ == pytest.approx(r2_score(y, held_out, multioutput="raw_values").min())
    worst = np.square(model.cv_residuals_).sum(axis=1).argmax()
    run, prediction = display.axes_[1].lines[:2]
    assert_allclose(run.get_xydata(), np.c_[T, y[worst]])
    assert_allclose(prediction.get_ydata(), held_out[worst])
    label = display.ax_.texts[0]
    row = display.worst_rows_[0]
    assert label.arrow_patch
    assert label.xy == (display.observed[row], display.predicted[row])
    ax = plt.subplots()[1]
    assert list(ValidationDisplay.from_estimator(model, X, y, ax=ax).axes_) == [ax]
