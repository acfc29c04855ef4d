"""Each exported form is run, and must predict as the expansion does."""

import ctypes
import runpy
import shutil
import subprocess
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_pce import AdaptivePCERegressor, Expansion, FieldPCERegressor, draw_design

from ..helpers import SOLVERS, normal, uniform

AWKWARD = ['*/ "x" ??/', "=1+1\n'''", "back\\", "é"]
LAWS = [stats.norm(), stats.gamma(0.4), stats.lognorm(0.5), stats.t(3), stats.beta(2, 0.7)]


def of_laws(solver):
    a, b, c, d, e = (X := draw_design(LAWS, 90)).T
    y = np.tanh(2 * a) * c + np.log1p(20 * b) + np.arctan(d) * e
    model = AdaptivePCERegressor(marginals=LAWS, solver=solver, max_terms=120).fit(X, y)
    return model.expansion_, np.r_[X[:8], X[:4] * [9, 30, 8, 50, 2], X[:2] * [1, -1, 1, 1, -1]]


def of_a_table():
    rng, n = np.random.default_rng(0), 120
    X = pd.DataFrame({"a": np.exp(normal(n)), "b": rng.standard_cauchy(n)})
    X["c"], X["d"] = rng.integers(4, size=n), pd.Categorical(rng.choice(["=A1", 'o"k', "O*"], n))
    outputs = np.log(X.a) * (X.d == "O*") + np.arctan(X.b), (X.c - X.a).clip(0)
    Y, X.columns = pd.DataFrame(dict(zip(AWKWARD, outputs, strict=False))), AWKWARD
    f = AdaptivePCERegressor(output_bounds={1: (0, 9)}, max_terms=120).fit(X, Y).expansion_
    far = X[:10].copy()
    far.iloc[5:, :2] *= -40
    return f, far.to_numpy()


def of_a_field():
    X, t = uniform(40, 2), np.linspace(0, 1, 7)
    model = FieldPCERegressor(AdaptivePCERegressor(output_bounds=(0, None), max_terms=60))
    return model.fit(X, np.exp(-9 * (t - X[:, :1]) ** 2) * (2 + X[:, 1:])).expansion_, 1.5 * X[:6]


def under_other_laws():
    f, X = case("omp")
    return f.under({0: (-1, 1), 3: stats.norm()}), X


def of_normal_scores():
    class Unnamed(stats.rv_continuous):
        def _cdf(self, x):
            return 0.5 + np.arctan(x) / np.pi

        def _pdf(self, x):
            return 1 / np.pi / (1 + x * x)

        def _ppf(self, q):
            return np.tan(np.pi * (q - 0.5))

    terms, X = [[0, 0, 0], [1, 1, 0], [4, 0, 1], [0, 3, 0]], 5 * normal(9, 3)
    X[0, 1], X[:, 2] = 1, np.abs(X[:, 2])
    return Expansion([Unnamed()(), stats.pareto(2), stats.lognorm(1)], terms, [1, 2, 0.1, 1]), X


def with_ceilings():
    f = Expansion.load(Path(__file__).parents[1] / "fixtures" / "expansion_v4_ceilings.json")
    return f, 6 * np.abs(normal(6, len(f.input_names)))


def a_margin():
    f, X = case("of_a_table")
    return f[0] - 2 * f[1], X


def of_few_runs():
    """Its terms of high degree are extrapolated from inside."""
    X = np.random.default_rng(4).random((25, 2))
    y = np.sqrt(0.05 + (X[:, 0] - 0.3) ** 2) * np.exp(X[:, 1])
    f = AdaptivePCERegressor(solver="blend", max_terms=200).fit(X, y).expansion_
    return f, np.r_[X[:2], [[-0.1, 0.5], [3.0, 1.1], [1.05, -0.2]]]


def held_beyond_the_runs():
    f, X = case("of_few_runs")
    return f.given({0: 1.1}) + f.given({0: 0.2}), X[:, 1:]


def a_sum_of_bounded_fields():
    f, X = case("of_a_field")
    return f - f * np.arange(7) + 1, X


def a_constant():
    return Expansion((0, 1), [[0]], [3.0]), np.zeros((1, 1))


OTHERS = of_a_table, of_a_field, under_other_laws, of_normal_scores, with_ceilings, a_margin
OTHERS += of_few_runs, held_beyond_the_runs, a_sum_of_bounded_fields
CASES = {solver: partial(of_laws, solver) for solver in [*SOLVERS, "lstsq"]}
CASES |= {function.__name__: function for function in (*OTHERS, a_constant)}


@cache
def case(name):
    with warnings.catch_warnings(action="ignore"):
        return CASES[name]()


def assert_predicts(found, f, X):
    assert_allclose(np.reshape(found, f(X).shape), f(X), rtol=1e-10, atol=1e-10)


def test_the_cases_have_every_kind_of_variable():
    expansions = [case(name)[0] for name in CASES]
    used = [f.marginals[j] for f in expansions for j in np.flatnonzero(f.indices.any(axis=0))]
    kinds = {type(marginal._variable).__name__.removesuffix("Variable") for marginal in used}
    assert kinds == {"Affine", "Log", "Bent", "Rank", "Score", "Cdf", "Level"}


@pytest.mark.parametrize("name", CASES)
def test_python(name, tmp_path):
    f, X = case(name)
    f.export(path := tmp_path / "model.py")
    found = runpy.run_path(str(path))["predict"](X)
    assert found.shape == f(X).shape
    assert_predicts(found, f, X)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("name", CASES)
def test_c(name, tmp_path):
    f, X = case(name)
    f.export(tmp_path / "model.c")
    command = (
        "cc -std=c99 -Wall -Wextra -pedantic -Werror -O1 -shared -fPIC model.c -o model.so -lm"
    )
    subprocess.run(command.split(), cwd=tmp_path, check=True)
    predict = ctypes.CDLL(str(tmp_path / "model.so")).predict
    found = np.empty((len(X), len(f.output_names)))
    for row, y in zip(X, found, strict=True):
        pairs = zip(f.marginals, row, strict=True)
        x = np.array([m.levels.index(v) if m.levels else v for m, v in pairs], dtype=float)
        predict(x.ctypes, y.ctypes)
    assert_predicts(found, f, X)


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_workbooks_recalculated_by_libreoffice(tmp_path):
    names = [name for name in CASES if name not in ("stepwise", "lstsq", "omp")]
    files = {
        f"{name}{k}.xlsx": (case(name)[0], case(name)[1][[k]]) for name in names for k in (0, -1)
    }
    for file, (f, X) in files.items():
        f.export(tmp_path / file)
        book = openpyxl.load_workbook(tmp_path / file)
        places = [place for name in book.defined_names.values() for _, place in name.destinations]
        cells = sorted((book.active[place] for place in places), key=lambda cell: cell.row)
        for cell, value in zip(cells, X[0].tolist(), strict=True):
            cell.value = value
            cell.data_type = "s" if isinstance(value, str) else "n"
        book.save(tmp_path / file)
    command = ["soffice", f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}", "--headless"]
    command += ["--convert-to", "xlsx", "--outdir", "done", *files]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    for file, (f, X) in files.items():
        rows = list(openpyxl.load_workbook(tmp_path / "done" / file, data_only=True).active.values)
        assert_predicts([row[1] for row in rows[-len(f.output_names) :]], f, X)


def test_names_stay_text(tmp_path):
    f = case("of_a_table")[0]
    f.export(tmp_path / "model.xlsx")
    cells = [
        c for sheet in openpyxl.load_workbook(tmp_path / "model.xlsx") for r in sheet for c in r
    ]
    assert {c.data_type for c in cells if str(c.value).startswith(("=1+1", "=A1"))} == {"s"}
    f.export(tmp_path / "model.c")
    preface = (tmp_path / "model.c").read_text().split("#include")[0]
    assert all(line.startswith("//") for line in preface.splitlines() if line)
    assert "the runs cover" in preface
    assert "root mean square error is 0." in preface


def test_an_impossible_input_gives_nan(tmp_path):
    Expansion(stats.lognorm(1), [[0], [1]], [0, 1]).export(tmp_path / "model.py")
    assert_allclose(runpy.run_path(str(tmp_path / "model.py"))["predict"]([[-1], [1]]), [np.nan, 0])


def test_exported_python_takes_labelled_inputs_by_name(tmp_path):
    f = Expansion((0, 1), [[0, 0], [1, 0], [0, 2]], [0, 1, 3], ["span", "load"])
    f.export(tmp_path / "model.py")
    predict = runpy.run_path(str(tmp_path / "model.py"))["predict"]
    expected = f([[0.2, 0.9]])
    assert_allclose(predict(pd.DataFrame({"load": [0.9], "note": "a", "span": [0.2]})), expected)
    assert_allclose(predict(pd.Series({"load": 0.9, "span": 0.2})), expected)
    with pytest.raises(ValueError, match=r"lacks the inputs \['span'\]"):
        predict(pd.DataFrame({"load": [0.9], "spam": [0.2]}))


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("coefficient", [0, 1], ids=["unused", "used"])
def test_exported_c_gives_nan_for_a_level_that_does_not_exist(coefficient, tmp_path):
    marginals = [{"oak": 0.2, "tin": 0.3, "zinc": 0.5}, (0, 1)]
    Expansion(marginals, [[0, 0], [coefficient, 1]], [1, 2]).export(tmp_path / "model.c")
    subprocess.run(["cc", "-shared", "-fPIC", "model.c", "-lm"], cwd=tmp_path, check=True)
    predict = ctypes.CDLL(str(tmp_path / "a.out")).predict
    found = np.empty((5, 1))
    for code, y in zip([0, 2, 3, -1, 0.5], found, strict=True):
        predict(np.array([code, 0.3]).ctypes, y.ctypes)
    assert np.isnan(found[:, 0]).tolist() == [False, False, True, True, True]


def test_cells_keep_names_in_any_alphabet(tmp_path):
    names = ["\u03b1", "\u03c3_max", "\u0394 p"]
    Expansion((0, 1), [[0, 0, 0]], [1], names).export(tmp_path / "model.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "model.xlsx").defined_names
    assert set(cells) == {name.replace(" ", "_") for name in names}


def test_what_cannot_be_exported_is_refused_and_nothing_is_lost(tmp_path):
    (path := tmp_path / "model.xlsx").write_text("precious")
    with pytest.raises(ValueError, match=r"columns.*Export some outputs"):
        Expansion((0, 1), [[0], [1]], np.ones((20_000, 2))).export(path)
    assert path.read_text() == "precious"
    with pytest.raises(ValueError, match=r"must end in one of '\.c'"):
        a_constant()[0].export(tmp_path / "model.f90")
