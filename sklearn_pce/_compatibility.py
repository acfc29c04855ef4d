"""What pickles from earlier releases need. Nothing else has to know of the past."""

import sys
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

# Those pickles name each class by the module that held it then.
_MOVED = {
    "_calibration.prior.Prior": "_calibration.prior.InputPrior",
    "_estimators.fidelity.coarse.Coarse": "_fitting.fidelity.coarse.Coarse",
    "_estimators.fidelity.correction.Correction": "_compatibility._Attributes",
    "_estimators.fidelity.regressor.MultiFidelityPCERegressor": "MultiFidelityPCERegressor",
    "_estimators.fidelity.teacher.Teacher": "_compatibility._Attributes",
    "_estimators.field.error_bars.ErrorBars": "_compatibility._Attributes",
    "_estimators.field.regressor.FieldPCERegressor": "FieldPCERegressor",
    "_expansion.contents.Contents": "_compatibility._contents",
    "_expansion.held_out.HeldOut": "_errors.held_out.HeldOut",
    "_expansion.mixture.Mixture": "_expansion.loadings.Loadings",
    "_expansion.monte_carlo.Estimate": "_expansion.estimate.Estimate",
    "_expansion.noise.NoiseProfile": "_errors.noise.NoiseProfile",
    "_expansion.noise.NoiseTrend": "_errors.noise.NoiseTrend",
    "_expansion.noise.Trend": "_errors.noise.NoiseTrend",
    "_expansion.posterior.Posterior": "_search.posterior.Posterior",
    "_fitting.error_bars.ErrorBars": "_fitting.pickled_error_bars.ErrorBars",
    "_fitting.error_bars.FieldErrorBars": "_fitting.pickled_error_bars.FieldErrorBars",
    "_fitting.fidelity.error_bars.FidelityErrorBars": (
        "_fitting.pickled_error_bars.FidelityErrorBars"
    ),
    "_marginals.laws.AtomLaw": "_marginals.distributions.AtomDistribution",
    "_marginals.laws.CategoricalLaw": "_marginals.distributions.CategoricalDistribution",
    "_marginals.laws.NamedLaw": "_marginals.distributions.NamedDistribution",
    "_marginals.laws.TabulatedLaw": "_marginals.distributions.TabulatedDistribution",
    "_methods.blend.processes.Features": "_compatibility._Attributes",
    "_methods.link.Link": "_compatibility._Attributes",
    "_methods.link._Kernels": "_gaussian_processes.discrepancy.Kernels",
    "_selection.bayes.posterior.Posterior": "_search.posterior.Posterior",
    "_solvers.gaussian.Covariance": "_linalg.gaussian.Covariance",
}
_RENAMED_ATTRIBUTES = {
    "law": "distribution",
    "_law": "_distribution",
    "is_table": "is_observational",
    "_mixture": "_loadings",
    "_worth": "_effective_size",
    "some_inputs": "sampled_inputs",
    "has_own_units": "has_separate_units",
}


class _Attributes:
    """Stands in for a working object that no longer exists, until its attributes are read."""


def _find(path: str) -> Any:
    """Import late, as the modules that are needed here depend on this one."""
    module, _, name = f"{__package__}.{path}".rpartition(".")
    return getattr(import_module(module), name)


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
    if {"loadings", "offsets", "lost"} <= state.keys():
        state["loading_table"] = state.pop("loadings")
        if "bounds" in state:
            restate = _find("_expansion.loadings.clipped_polynomials")
            state["clipped"] = restate(state["loading_table"], state.pop("bounds"))
    if {"residuals", "keys"} <= state.keys():
        state.pop("inflation", None)
    if "_likelihood" in state:
        state["_likelihoods"] = _find("_calibration.mixture.Mixture")([state.pop("_likelihood")])
    if {"expansion", "shape"} <= state.keys() and "posteriors" not in state:
        return _upgraded_record(state)
    return state


def _upgraded_record(record: dict[str, Any]) -> dict[str, Any]:
    """Move into the expansion what its error model and `calibrate` once found in the record."""
    contents = _find("_expansion.expansion.contents_of")(record["expansion"])
    shares_units = not record.pop("has_separate_units", True)
    held_out = contents.held_out
    runs = record.get("runs")
    if held_out and runs and len(runs.sampled_inputs) == len(runs.residuals):
        is_tested = np.isfinite(runs.residuals.reshape(len(runs.residuals), -1)).all(axis=1)
        X = runs.sampled_inputs[is_tested].astype(float)
        # Repeated and weightless runs were not kept, so then the rows cannot be paired.
        if len(X) == len(held_out.observed):
            held_out = replace(held_out, inputs=X, are_components=bool(contents.loadings))
    contents = replace(contents, held_out=held_out, shares_units=shares_units)
    expansion = _find("_expansion.expansion.expansion_with")(contents)
    return record | {"expansion": expansion, "posteriors": ()}


def upgraded_regressor(state: dict[str, Any]) -> dict[str, Any]:
    """Return a regressor's state with later parameters, and its notes in its expansion."""
    state = {"variables": "auto", "correlation": None, "tol": None, "output_bounds": None} | state
    note = _find("_notes.Note")
    notes = [note(text) for text in state.pop("_notes", ())]
    if (ratio := np.max(state.pop("_variance_ratios", 0))) > 2:
        text = f"The variance is {ratio:.3g} times that of the training outputs, so it comes"
        notes.append(note(f"{text} mostly from where no run lies."))
    if notes:
        state["expansion_"] = _find("_expansion.expansion.with_notes")(state["expansion_"], notes)
    return state


def with_record(state: dict[str, Any]) -> dict[str, Any]:
    """Gather the loose attributes of an estimator from an earlier release into a record."""
    if "_record" in state:
        return state | {"expansion_": state["_record"].expansion}
    if "expansion_" not in state:
        return state
    state = dict(state)
    relative = np.ravel(state["relative_cv_error_"])
    comparable = state.pop("_errors", relative)
    errors = _find("_fitting.record.Errors")(np.ravel(state["cv_error_"]), relative, comparable)
    record = {"expansion": state["expansion_"], "shape": np.shape(state["mean_"]), "errors": errors}
    if "cv_residuals_" in state:
        kept = {"residuals": state["cv_residuals_"], "keys": state.pop("_run_keys")}
        kept["sampled_inputs"] = state.pop("_some_inputs")
        state.pop("_unseen_factor", None)
        record["runs"] = _find("_fitting.record.KeptRuns")(**kept)
    posteriors = state.pop("_posteriors", [])
    if "_teacher" in state:
        record |= _of_two_fidelities(state, posteriors)
    elif "_bars" in state:
        record |= _of_a_field(state, posteriors)
    else:
        record |= _of_a_regressor(state, posteriors)
    record = _find("_fitting.record.FitRecord")(**upgraded_state(record))
    return state | {"_record": record, "expansion_": record.expansion}


def _of_a_regressor(state: dict[str, Any], posteriors: list[Any]) -> dict[str, Any]:
    names = "tolerances_", "cv_errors_", "gradient_weight_"
    has_outputs = np.ndim(state["mean_"]) > 0
    by_output = [list(state[name]) if has_outputs else [state[name]] for name in names]
    return {
        "error_bars": _find("_fitting.pickled_error_bars.ErrorBars")(posteriors),
        "searches": _find("_fitting.record.Searches")(state["cv_results_"], *by_output),
    }


def _of_a_field(state: dict[str, Any], posteriors: list[Any]) -> dict[str, Any]:
    bars = vars(state.pop("_bars"))
    headline = _find("_fitting.field.field_headline")
    return {
        "has_separate_units": state["scale"],
        "error_bars": _find("_fitting.pickled_error_bars.FieldErrorBars")(posteriors, **bars),
        "searches": _find("_fitting.record.Searches")(state["cv_results_"]),
        "components": state["components_"],
        "headlines": (headline(state["n_components_"], state.pop("_pooled_error")),),
    }


def _of_two_fidelities(state: dict[str, Any], posteriors: list[Any]) -> dict[str, Any]:
    teacher = state.pop("_teacher")
    alone = vars(state["estimator_"])["_record"]
    marginals = tuple(state["marginals_"])
    features = _find("_gaussian_processes.features.Features")
    co_kriging = _find("_gaussian_processes.co_kriging.CoKriging")(
        features(marginals, vars(teacher)["_features"].basis.terms),
        teacher.units,
        [_correction(old) for old in vars(teacher)["_corrections"]],
    )
    error_bars = _find("_fitting.pickled_error_bars.FidelityErrorBars")(
        posteriors,
        co_kriging=co_kriging,
        coarse=teacher.coarse,
        stand_in=vars(teacher).get("stand_in"),
        widths=state.pop("_widths"),
        lost=state.pop("_lost"),
        inherited=np.abs(teacher.slopes) * teacher.coarse.errors,
    )
    headline = _find("_fitting.fidelity.fit.fidelity_headline")
    return {
        "has_separate_units": alone.contents.has_separate_units,
        "error_bars": error_bars,
        "fine_alone": alone,
        "headlines": (headline(*state.pop("_pooled_errors"), teacher.shares.mean()),),
    }


def _correction(old: Any) -> Any:
    process = _find("_gaussian_processes.discrepancy.DiscrepancyProcess")
    names = "_centre", "_unit", "_kernels", "_points", "_weights", "_duals"
    processes = [process(*(vars(link)[name] for name in names)) for link in old.links]
    return _find("_gaussian_processes.co_kriging.Correction")(
        old.slope, old.offsets, old.patterns, old.scales, processes, old.is_correlated, old.dropped
    )
