"""What pickles from earlier releases need. Nothing else has to know of the past."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from ._notes import Note

# A pickle names each class by the module that held it then.
_MOVED = {
    "_solvers.gaussian": "_linalg.gaussian",
    "_selection.bayes.posterior": "_expansion.posterior",
}


def _module(name: str) -> Any:
    return import_module(f"{__package__}.{name}")


def _contents(marginals: Any, names: Any, terms: Any, coefficients: Any, *later: Any) -> Any:
    correlated, caveats, noise, copula, outputs = (*later, (), (), (), (), ())[:5]
    notes = _module("_expansion.notes").from_version_4(names, outputs, correlated, caveats, noise)
    polynomial = marginals, names, terms, coefficients
    return _module("_expansion.data").Contents(*polynomial, copula, outputs, notes=notes)


def register_old_modules() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"{__package__}.{old}"] = _module(new)
    name = f"{__package__}._expansion.contents"
    vars(sys.modules.setdefault(name, ModuleType(name)))["Contents"] = _contents


def upgraded_regressor(state: dict[str, Any]) -> dict[str, Any]:
    """Return a regressor's state with later parameters, and its notes in its expansion."""
    state = {"variables": "auto", "correlation": None, "tol": None, "output_bounds": None} | state
    notes = [Note(text) for text in state.pop("_notes", ())]
    if (ratio := np.max(state.pop("_variance_ratios", 0))) > 2:
        text = f"The variance is {ratio:.3g} times that of the training outputs, so it comes"
        notes.append(Note(f"{text} mostly from where no run lies."))
    if notes:
        state["expansion_"] = _module("_expansion.expansion").noting(state["expansion_"], notes)
    return state


def upgraded_mixture(state: dict[str, Any]) -> dict[str, Any]:
    """Return a mixture's state with any bounds on single polynomials as clipped summands."""
    if "bounds" in state:
        restate = _module("_expansion.mixture").clipped_polynomials
        state["clipped"] = restate(state["loadings"], state.pop("bounds"))
    return state
