"""The guards and shortcuts that the ablation switches off, by replacing names in the package."""

from typing import Any, NamedTuple

import numpy as np

from sklearn_pce._ensemble.weights import equal_prior
from sklearn_pce._marginals.marginal import degree_caps

INF = float("inf")
OMP = ("omp",)
BAYES = ("bayes",)
BLEND = ("blend",)
BOTH = ("omp", "bayes")
FIELD = ("field",)
FIDELITY = ("fidelity",)
FIDELITY_WITH_OMP = ("fidelity with omp",)
MODELS = BOTH + BLEND + FIELD + FIDELITY + FIDELITY_WITH_OMP


class Switch(NamedTuple):
    models: tuple[str, ...]
    replacements: dict[str, Any]


def returning(value: Any) -> Any:
    return lambda *_, **__: value


def _by_least_squares(_: bool, entries: Any, residuals: np.ndarray) -> np.ndarray:
    return equal_prior(entries, residuals)


def _no_hints(X: np.ndarray, _: np.ndarray) -> np.ndarray:
    return np.full(X.shape[1], -np.log(X.shape[1]) / 2)


SWITCHES = {
    "nothing": Switch(MODELS, {}),
    "levelling off": Switch(BOTH, {"_fitting.fitted.reach_of": returning(1e200)}),
    "linear baseline": Switch(BOTH, {"_fitting.fitted.baseline_unless_beaten": returning(None)}),
    "tame degrees": Switch(BOTH, {"_runs.prepare.tame_degrees": lambda m, *_: degree_caps(m)}),
    "integrated variance": Switch(
        BOTH, {"_linalg.integrated_variance.VarianceIntegral.error": lambda *a: 0 * a[3]}
    ),
    "aliases": Switch(OMP, {"_runs.design.Aliasing.without_aliases": lambda _, terms: terms}),
    "penalty on variables": Switch(OMP, {"_variables.product_kernel._VARIANCE_PENALTY": 0}),
    "exact polynomials first": Switch(OMP, {"_variables.choice._is_polynomial": returning(False)}),
    "skill test": Switch(OMP, {"_search.candidates.shows_skill": returning(True)}),
    "fresh start": Switch(OMP, {"_search.adaptive._POOR_FIRST_FIT": INF}),
    "few inputs": Switch(OMP, {"_search.adaptive._FEW_INPUTS": 0}),
    "shortened rounds": Switch(OMP, {"_search.adaptive._LEAST_ROWS_FOR_SHORTCUTS": INF}),
    "exact fits": Switch(OMP, {"_runs.output._SPARE_SHARE": 2}),
    "equal effects": Switch(OMP, {"_linalg.lockstep._error_of_all_columns": returning(INF)}),
    "bayes skill test": Switch(BAYES, {"_methods.bayes.method.shows_skill": returning(True)}),
    "sound state": Switch(BAYES, {"_methods.bayes.learning._LOSS_SLACK": 1e200}),
    "relearned error": Switch(BAYES, {"_methods.bayes.method._RELEARN_ABOVE": INF}),
    "greedy finish": Switch(
        BAYES, {"_methods.bayes.method._NEARLY_EXACT": 0, "_methods.bayes.method._FEW_ROWS": 0}
    ),
    "degrees past the levels": Switch(BAYES, {"_runs.degrees._MANY_LEVELS": INF}),
    "damping": Switch(BLEND, {"_ensemble.projection._DAMPING": 0}),
    "contenders": Switch(BLEND, {"_methods.blend.members._CONTENDER": INF}),
    "members leave early": Switch(BLEND, {"_methods.blend.members._BEHIND": INF}),
    "no hopeless kernels": Switch(BLEND, {"_gaussian_processes.selection._HOPELESS": INF}),
    "no needless warp": Switch(BLEND, {"_methods.bayes.method._LEAST_BEND": 0}),
    "fewer terms in folds": Switch(BLEND, {"_methods.blend.members._TERMS_PER_ROW": 100}),
    "fresh priors in folds": Switch(BLEND, {"_methods.blend.members._MEMORISING": INF}),
    "Student's loss": Switch(BLEND, {"_ensemble.weights._REWEIGHTINGS": 0}),
    "prior on weights": Switch(BLEND, {"_ensemble.weights._WEIGHT_DEVIATION": INF}),
    "members level off": Switch(BLEND, {"_methods.blend.members.reach_of": returning(1e200)}),
    "distillation": Switch(BLEND, {"_methods.blend.method.lie_in_a_band": returning(False)}),
    "components together": Switch(
        FIELD, {"_fitting.components.can_blend_together": returning(False)}
    ),
    "chained processes": Switch(
        FIELD,
        {"_methods.field.members.ChainedMember.predict": lambda m, at: m._guide.predict(at)}
        | {"_methods.field.members.ChainedMember.residuals": lambda m: m._guide.residuals},
    ),
    "searches past the first": Switch(FIELD, {"_methods.field.method._WORTH_A_SEARCH": INF}),
    "mending the projection": Switch(FIELD, {"_methods.field.method._MUCH_WORSE": INF}),
    "dropping components": Switch(FIELD, {"_fitting.components._NEGLIGIBLE_RISE": 0}),
    "weights by ratio": Switch(
        FIDELITY, {"_methods.fidelity.method.by_ratio_of_errors": _by_least_squares}
    ),
    "test of correlation": Switch(FIDELITY, {"_gaussian_processes.co_kriging._BY_CHANCE": INF}),
    "slope of one": Switch(FIDELITY, {"_gaussian_processes.co_kriging._LIKE_UNITS": 1}),
    "coarse model's hints": Switch(FIDELITY, {"_gaussian_processes.co_kriging._hints": _no_hints}),
    "refitting the fine runs": Switch(FIDELITY_WITH_OMP, {"_fitting.fidelity.fit._FEW_RUNS": 0}),
}
