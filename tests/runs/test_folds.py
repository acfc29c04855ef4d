import numpy as np
import pytest
from sklearn.model_selection import (
    GroupKFold,
    RepeatedKFold,
    TimeSeriesSplit,
)

from ..helpers import normal, smooth, uniform


def test_cv_takes_splitters_lists_and_groups(make):
    X, groups = uniform(40, 2), np.arange(40) % 8
    y = smooth(X) + 0.02 * normal(40)
    by_splitter = make(cv=GroupKFold(4)).fit(X, y, groups=groups)
    by_list = make(cv=list(GroupKFold(4).split(X, y, groups))).fit(X, y)
    assert by_splitter.cv_error_ == by_list.cv_error_ != make(cv=4).fit(X, y).cv_error_


@pytest.mark.parametrize(
    "cv", [TimeSeriesSplit(11), RepeatedKFold(n_splits=2, n_repeats=6, random_state=0)]
)
def test_splitters_that_do_not_partition_the_rows(make, cv):
    X = uniform(12, 1)
    assert make(cv=cv).fit(X, np.exp(X[:, 0])).score(X, np.exp(X[:, 0])) > 0.95
