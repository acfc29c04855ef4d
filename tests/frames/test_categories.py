import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

from sklearn_pce import (
    AdaptivePCERegressor,
    Expansion,
    FixedBasisPCERegressor,
    IndexSetDisplay,
    PolynomialChaosFeatures,
    SobolDisplay,
    confidence_intervals,
    draw_design,
)

from ..helpers import normal, uniform

EFFECTS = {"steel": 0, "brass": 3, "oak": -1, "glass": 1}
MATERIAL = list(EFFECTS) * 15
x = uniform(60, 1, low=0)[:, 0]
y = np.array([EFFECTS[level] for level in MATERIAL]) + 4 * x
FRAME = pd.DataFrame({"material": pd.Categorical(MATERIAL, [*EFFECTS, "unused"]), "x": x})
VARIANCE = np.var(list(EFFECTS.values())) + 16 / 12


def test_a_category_is_one_input(make):
    model = make(marginals={"x": (0, 1)}).fit(FRAME, y)
    assert_allclose([model.mean_, model.variance_], [2.75, VARIANCE])
    assert_allclose(model.sobol_indices().first_order[1], 16 / 12 / VARIANCE)
    assert_allclose(model.predict(FRAME), y)
    assert "brass" in model.summary()


@pytest.mark.parametrize(
    ("X", "entry"),
    [
        (
            FRAME.assign(material=pd.Categorical(MATERIAL, sorted(EFFECTS)[::-1], ordered=True)),
            None,
        ),
        (pl.DataFrame({"material": pl.Series(MATERIAL, dtype=pl.Categorical), "x": x}), None),
        (
            pl.DataFrame({"material": pl.Series(MATERIAL, dtype=pl.Enum(list(EFFECTS))), "x": x}),
            None,
        ),
        (FRAME.astype({"material": str}), "categorical"),
        (FRAME.to_numpy(), dict.fromkeys(EFFECTS, 0.25)),
        (FRAME.to_numpy().tolist(), "categorical"),
    ],
)
def test_every_form_gives_the_same_fit(X, entry):
    noisy = np.sin(y) + 0.1 * normal(60)
    expected = AdaptivePCERegressor(marginals=[None, (0, 1)]).fit(FRAME, noisy).predict(FRAME)
    assert_allclose(
        AdaptivePCERegressor(marginals=[entry, (0, 1)]).fit(X, noisy).predict(X), expected
    )


def test_every_contrast_has_degree_one():
    model = FixedBasisPCERegressor(1, solver="lstsq").fit(FRAME, y)
    assert (len(model.coef_), model.degree_) == (5, 1)
    A = PolynomialChaosFeatures(2, marginals={"x": "empirical"}).fit_transform(FRAME)
    assert A.shape[1] == 1 + 3 + 1 + 3 + 1
    assert_allclose(A[:, :4].T @ A[:, :4] / 60, np.eye(4), atol=1e-12)


def test_interactions_many_levels_and_declared_probabilities(make):
    weights, effects = np.arange(6, 18) / 138, normal(12)
    marginals = [dict(enumerate(weights)), {"off": 0.3, "on": 0.7}, (0, 1)]
    X = draw_design(marginals, 160)
    values = effects[X[:, 0].astype(int)] + (X[:, 1] == "on") * np.exp(X[:, 2].astype(float))
    model = make(marginals=marginals, max_terms=400).fit(X, values)
    mean = weights @ effects
    variance = weights @ (effects - mean) ** 2 + 0.35 * (np.e**2 - 1) - (0.7 * (np.e - 1)) ** 2
    assert_allclose([model.mean_, model.variance_], [mean + 0.7 * (np.e - 1), variance], rtol=2e-3)
    assert_allclose(model.expansion_.sample(20_000).var(), variance, rtol=0.03)


def test_names_reach_formulas_plots_and_files(tmp_path):
    model = AdaptivePCERegressor().fit(FRAME, y + (FRAME.material == "oak") * x)
    f = model.expansion_
    assert "(material == 'oak')*x" in f.formula()
    assert_allclose(
        eval(f.formula(), {"material": np.array(MATERIAL), "x": x}), f(FRAME), atol=1e-8
    )
    f.save(tmp_path / "model.json")
    loaded = Expansion.load(tmp_path / "model.json")
    assert loaded == f == pickle.loads(pickle.dumps(f))
    assert loaded.marginals[0].levels == tuple(sorted(EFFECTS))
    assert_allclose(loaded([["oak", 1.0]]), 4)
    for display in SobolDisplay, IndexSetDisplay:
        assert "material" in str(display.from_estimator(model).ax_.get_yticklabels())


def test_gradients_cross_validation_and_intervals():
    model = AdaptivePCERegressor(max_terms=60)
    model.fit(FRAME, y, gradients=np.tile([np.nan, 4], (60, 1)))
    assert_allclose(model.predict_gradient(FRAME), np.tile([0, 4], (60, 1)))
    assert_allclose(model.expansion_.derivative_measures().mean, [0, 4])
    assert_allclose(cross_val_score(model, FRAME, y), 1)
    low, high = confidence_intervals(model, FRAME, y, n_refits=9).mean[1:]
    assert low < y.mean() < high


def test_an_unseen_or_missing_level_is_refused_by_name():
    model = AdaptivePCERegressor().fit(FRAME, y, sample_weight=FRAME.material != "glass")
    for level, message in [
        ("Steel", "'material'.*unknown level 'Steel'.*Did you mean 'steel'"),
        ("glass", "'material'.*'glass' has no probability"),
        (None, "NaN.*'material'"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(pd.DataFrame({"material": [level, "oak"], "x": 0.5}))


def test_a_declared_level_without_runs_is_a_caveat():
    declared = dict.fromkeys([*EFFECTS, "tin"], 0.2)
    with pytest.warns(UserWarning, match="No run has 'material' at 'tin'"):
        AdaptivePCERegressor(marginals={"material": declared}).fit(FRAME, y).sobol_indices()


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"steel": 0.5, "oak": 0.2}, "sum to 0.7"),
        ({"steel": "half"}, "probability"),
        ({"steel": 0.5, "oak": 0.5}, "unknown level 'brass'"),
    ],
)
def test_a_bad_declaration_names_its_input(entry, message):
    with pytest.raises(ValueError, match=f"'material'.*{message}"):
        AdaptivePCERegressor(marginals={"material": entry}).fit(FRAME, y)
