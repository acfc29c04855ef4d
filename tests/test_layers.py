import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sklearn_pce

ROOT = Path(sklearn_pce.__file__).parent
BASE = {"_types", "_checks", "_threads"}
POLYNOMIALS = BASE | {"_marginals", "_indices", "_basis"}
MAY_IMPORT = dict.fromkeys([*BASE, "_marginals", "_indices", "_solvers"], BASE) | {
    "_basis": POLYNOMIALS,
    "_expansion": POLYNOMIALS,
    "_selection": POLYNOMIALS | {"_solvers"},
    "_estimators": POLYNOMIALS | {"_solvers", "_expansion", "_selection"},
    "_analysis": POLYNOMIALS | {"_expansion", "_estimators"},
    "_plots": POLYNOMIALS | {"_expansion", "_estimators", "_analysis"},
}


def imported(path):
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}".split(".") for alias in node.names)


@pytest.mark.parametrize("layer", [path.stem for path in ROOT.glob("_[a-z]*")])
def test_imports_run_one_way_and_use_public_names_of_others(layer):
    for path in [*ROOT.glob(f"{layer}.py"), *ROOT.glob(f"{layer}/**/*.py")]:
        for library, *names in imported(path):
            if library == "sklearn_pce":
                assert names[0] in MAY_IMPORT[layer] | {layer}, path
            else:
                assert not any(name.startswith("_") for name in names), path
