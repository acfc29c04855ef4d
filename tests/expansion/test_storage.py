import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

from sklearn_pce import AdaptivePCERegressor, Expansion, draw_design

from ..helpers import normal
from ..marginal_cases import EVERY_KIND

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASED = FIXTURES / "expansion_v1.json"


def test_every_marginal_predicts_identically_in_another_process(tmp_path):
    inferred = AdaptivePCERegressor().fit(np.exp(normal(99, 1)), normal(99)).marginals_
    marginals = [*EVERY_KIND.values(), *inferred]
    d = len(marginals)
    indices = np.vstack(
        [np.zeros(d), np.eye(d), 3 * np.eye(d), np.eye(d) + np.roll(np.eye(d), 1, 0)]
    )
    expansion, X = (
        Expansion(marginals, indices, normal(2, len(indices))),
        draw_design(marginals, 50),
    )
    expansion.save(tmp_path / "model.json")
    np.save(tmp_path / "X.npy", X)
    script = (
        "import numpy as np, sklearn_pce;"
        "np.save('y.npy', sklearn_pce.Expansion.load('model.json')(np.load('X.npy')))"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert_array_equal(np.load(tmp_path / "y.npy"), expansion(X))
    loaded = Expansion.load(tmp_path / "model.json")
    assert loaded == expansion
    assert_array_equal(loaded.sample(20), expansion.sample(20))


@given(
    st.dictionaries(
        st.tuples(*[st.integers(0, 9)] * 2).filter(any),
        st.floats(allow_nan=False, allow_infinity=False),
    ),
    st.lists(st.text(), min_size=2, max_size=2, unique=True),
)
def test_save_then_load_is_the_identity(tmp_path, terms, names):
    expansion = Expansion([stats.beta(2, 3), (0, 1)], [(0, 0), *terms], [1, *terms.values()], names)
    expansion.save(tmp_path / "model.json")
    assert (
        Expansion.load(tmp_path / "model.json")
        == expansion
        == pickle.loads(pickle.dumps(expansion))
    )


json_values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["", "norm", "ttest_ind", "log", "atoms"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=4,
)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("file", sorted(FIXTURES.glob("expansion_v*.json")), ids=lambda f: f.stem)
@settings(max_examples=60)
@given(st.data())
def test_a_mutated_file_is_a_valid_model_or_a_value_error(tmp_path, file, data):
    parent = document = json.loads(file.read_text())
    while True:
        key = data.draw(
            st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent)))
        )
        if not (
            isinstance(parent[key], dict | list) and parent[key] and data.draw(st.integers(0, 9))
        ):
            break
        parent = parent[key]
    if data.draw(st.integers(0, 4)):
        parent[key] = data.draw(json_values)
    else:
        del parent[key]
    (tmp_path / "mutated.json").write_text(json.dumps(document))
    try:
        expansion = Expansion.load(tmp_path / "mutated.json")
    except ValueError:
        return
    assert np.isfinite(expansion.sobol_indices().total_order).all()
    assert expansion.sample(3).shape == (3, *expansion.coefficients.shape[:-1])
    expansion.save(tmp_path / "again.json")
    assert Expansion.load(tmp_path / "again.json") == expansion


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "format version 99"),
        (lambda text: text.replace('"gumbel_r"', '"describe"'), "unknown distribution"),
        (lambda text: "[" * 100_000, "not JSON"),
        (lambda text: "{}", "not a saved expansion"),
    ],
)
def test_a_damaged_file_is_explained(tmp_path, damage, message):
    (tmp_path / "model.json").write_text(damage(RELEASED.read_text()))
    with pytest.raises(ValueError, match=f"model.json.*{message}"):
        Expansion.load(tmp_path / "model.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor_loads(tmp_path, encoding):
    (tmp_path / "model.json").write_text(RELEASED.read_text(), encoding=encoding, newline="\r\n")
    assert Expansion.load(tmp_path / "model.json") == Expansion.load(RELEASED)


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError("no space left")

    (tmp_path / "model.json").write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="no space"):
        Expansion.load(RELEASED).save(tmp_path / "model.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("model.json", "old")]
