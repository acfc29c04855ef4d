"""What pickles from earlier releases need. Nothing else has to know of the past."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

# Those pickles name each class by the module that held it then.
_MOVED = {
    "_calibration.prior.Prior": "_calibration.prior.InputPrior",
    "_expansion.contents.Contents": "_compatibility._contents",
    "_expansion.mixture.Mixture": "_expansion.loadings.Loadings",
    "_expansion.monte_carlo.Estimate": "_expansion.estimate.Estimate",
    "_expansion.noise.Trend": "_expansion.noise.NoiseTrend",
    "_marginals.laws.AtomLaw": "_marginals.distributions.AtomDistribution",
    "_marginals.laws.CategoricalLaw": "_marginals.distributions.CategoricalDistribution",
    "_marginals.laws.NamedLaw": "_marginals.distributions.NamedDistribution",
    "_marginals.laws.TabulatedLaw": "_marginals.distributions.TabulatedDistribution",
    "_selection.bayes.posterior.Posterior": "_expansion.posterior.Posterior",
    "_solvers.gaussian.Covariance": "_linalg.gaussian.Covariance",
}
_RENAMED_ATTRIBUTES = {
    "law": "distribution",
    "_law": "_distribution",
    "is_table": "is_observational",
    "_mixture": "_loadings",
    "_worth": "_effective_size",
}


def _find(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"{__package__}.{module}"), name)


def register_old_names() -> None:
    for old, new in _MOVED.items():
        module, _, name = f"{__package__}.{old}".rpartition(".")
        setattr(sys.modules.setdefault(module, ModuleType(module)), name, _find(new))


def _contents(marginals: Any, names: Any, terms: Any, coefficients: Any, *later: Any) -> Any:
    correlated, caveats, noise, copula, outputs = (*later, (), (), (), (), ())[:5]
    notes = _find("_expansion.notes.from_version_4")(names, outputs, correlated, caveats, noise)
    polynomial = marginals, names, terms, coefficients
    return _find("_expansion.data.Contents")(*polynomial, copula, outputs, notes=notes)


def upgraded_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of any object but an estimator under their present names."""
    state = {_RENAMED_ATTRIBUTES.get(name, name): value for name, value in state.items()}
    if state.keys() == {"loadings", "offsets", "lost", "bounds"}:
        table = state["loading_table"] = state.pop("loadings")
        restate = _find("_expansion.loadings.clipped_polynomials")
        state["clipped"] = restate(table, state.pop("bounds"))
    return state


def upgraded_regressor(state: dict[str, Any]) -> dict[str, Any]:
    """Return a regressor's state with later parameters, and its notes in its expansion."""
    state = {"variables": "auto", "correlation": None, "tol": None, "output_bounds": None} | state
    note = _find("_notes.Note")
    notes = [note(text) for text in state.pop("_notes", ())]
    if (ratio := np.max(state.pop("_variance_ratios", 0))) > 2:
        text = f"The variance is {ratio:.3g} times that of the training outputs, so it comes"
        notes.append(note(f"{text} mostly from where no run lies."))
    if notes:
        state["expansion_"] = _find("_expansion.expansion.noting")(state["expansion_"], notes)
    return state
