"""What pickles from earlier releases need. Nothing else has to know of the past."""

import sys
from importlib import import_module
from typing import Any

import numpy as np

# A pickle names each class by the module that held it then.
_MOVED = {
    "_solvers.gaussian": "_linalg.gaussian",
    "_selection.bayes.posterior": "_expansion.posterior",
}


def register_old_modules() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"{__package__}.{old}"] = import_module(f"{__package__}.{new}")


def upgraded_regressor(state: dict[str, Any]) -> dict[str, Any]:
    """Return a regressor's state with the parameters and attributes that came later."""
    state = {"variables": "auto", "correlation": None, "tol": None} | state
    if "expansion_" in state and "_notes" not in state:
        ratio = np.max(state.pop("_variance_ratios", 0))
        note = (
            f"The variance is {ratio:.3g} times that of the training outputs, so it comes mostly "
            "from where no run lies."
        )
        state["_notes"] = (note,) if ratio > 2 else ()
    return state
