import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ..helpers import normal, smooth, uniform

X, X_NEW = uniform(40, 3), uniform(50, 3, seed=1)
Y = smooth(X) + 0.2 * X[:, 2] + 0.02 * normal(40)
scales = st.floats(-6, 6).map(lambda exponent: 10**exponent)
signs = st.sampled_from([-1, 1])


@settings(max_examples=4)
@given(scales, st.floats(-100, 100), scales, signs, st.floats(-100, 100), st.permutations(range(3)))
def test_units_and_column_order_do_not_matter(
    make, x_scale, x_shift, y_scale, sign, y_shift, order
):
    def moved(X):
        return (X[:, order] + x_shift) * x_scale

    bounds = ((x_shift - 1) * x_scale, (x_shift + 1) * x_scale)
    plain = make(marginals=(-1, 1)).fit(X, Y)
    other = make(marginals=bounds).fit(moved(X), sign * y_scale * (Y + y_shift))
    assert_allclose(
        other.predict(moved(X_NEW)) / y_scale * sign - y_shift, plain.predict(X_NEW), atol=1e-5
    )
    assert_allclose(other.sobol_indices().shapley, plain.sobol_indices().shapley[order], atol=1e-5)
    assert np.sqrt(other.cv_error_) / y_scale == pytest.approx(np.sqrt(plain.cv_error_), rel=1e-3)
