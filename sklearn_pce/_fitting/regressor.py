"""Fit each output by itself, and join the results in one expansion."""

from dataclasses import replace

import numpy as np

from .._expansion.data import Contents
from .._expansion.expansion import expansion_with, with_notes
from .._expansion.reach import Extent
from .._expansion.region import column_ranges
from .._runs.runs import Runs
from .findings import Findings
from .fitted import FittedOutput
from .outputs import fit_outputs, in_final_variables
from .record import Errors, FitRecord, KeptRuns, Searches
from .residuals import cv_residuals, held_out_runs
from .training_data import Settings, TrainingData, prepare


def fit_regressor(settings: Settings, data: TrainingData) -> FitRecord:
    outputs = prepare(settings, data)
    search = settings.search(outputs[0].runs.marginals)
    fitted = fit_outputs(settings.method, search, outputs, data.bounds, settings.gradient_weight)
    fitted, runs = in_final_variables(fitted, outputs[0].runs)
    contents = joined(fitted, runs, data)
    expansion = expansion_with(contents)
    findings = Findings(data=data, outputs=outputs, fitted=fitted, expansion=expansion)
    squared_errors = np.array([output.cv_error for output in fitted])
    relative_errors = np.array([output.relative_cv_error for output in fitted])
    return FitRecord(
        expansion=with_notes(expansion, list(findings.notes(settings.basis))),
        shape=data.y.shape[1:],
        errors=Errors(squared_errors, relative_errors, relative_errors),
        is_exact=np.array([output.is_exact for output in fitted]),
        runs=KeptRuns.of(data.inputs.X, data.y, cv_residuals(data, fitted, contents)),
        posteriors=[output.posterior for output in fitted],
        searches=Searches.of(fitted),
    )


def joined(fitted: list[FittedOutput], runs: Runs, data: TrainingData) -> Contents:
    """Put the fits of all outputs on the union of their terms."""
    terms = fitted[0].terms.union(*(output.terms for output in fitted[1:]))
    coef = np.zeros((len(fitted), len(terms)))
    for row, output in zip(coef, fitted, strict=True):
        row[terms.find(output.terms.keys)] = output.coef
    extent = Extent(
        tuple(zip(*column_ranges(data.rows.X).tolist(), strict=True)),
        tuple((*output.y_range, output.reach) for output in fitted),
        runs.is_observational,
        tuple(output.trusted_degree for output in fitted),
    )
    contents = Contents(
        tuple(runs.marginals),
        data.inputs.names,
        terms,
        coef.reshape(*data.y.shape[1:], -1),
        runs.copula,
        output_names=data.output_names,
        extent=extent,
        bounds=data.bounds or None,
        labels=data.labels,
    )
    return replace(contents, held_out=held_out_runs(data, fitted, runs, contents))
