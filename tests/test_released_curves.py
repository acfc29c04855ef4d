"""Format version 9, and pickles with a grid, a constraint and drifting noise, open whole."""

import json
import pickle

from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_pce import Expansion

from .test_released_data import FIXTURES

EXPECTED = json.loads((FIXTURES / "expected_v9.json").read_text())
X = EXPECTED["X"]


def test_a_curve_keeps_its_grid():
    stored = pickle.loads((FIXTURES / "curves_v9.pickle").read_bytes())
    for f in Expansion.load(FIXTURES / "expansion_v9_curve.json"), stored["field"].expansion_:
        assert_array_equal(f.grid, EXPECTED["grid"])
        assert_allclose(f(X), EXPECTED["predict"])
        assert_allclose(f.at(EXPECTED["points"])(X), EXPECTED["at"])
    assert_allclose(stored["at"](X), EXPECTED["at"])
    assert clone(stored["field"]).grid.name == "time"


def test_a_calibration_keeps_its_errors_and_its_constrained_prior():
    result = pickle.loads((FIXTURES / "curves_v9.pickle").read_bytes())["calibration"]
    assert_allclose(result.log_likelihood(X), EXPECTED["log_likelihood"])
    assert_allclose(result.to_frame()[["best", "width"]].T, [EXPECTED["best"], EXPECTED["width"]])
    assert result.predict().shape == (100, len(EXPECTED["grid"]))
    assert "for each output" in result.summary()


def test_an_earlier_field_has_no_grid():
    field = pickle.loads((FIXTURES / "studies_71d0898.pickle").read_bytes())["field"]
    assert field.expansion_.grid is None
    assert clone(field).get_params()["grid"] is None
