"""What a user must know about one fit. Each method yields its notes, if it has any."""

from collections.abc import Iterator

import numpy as np

from .._checks import listing
from .._expansion.disagreement import notes_on_runs
from .._expansion.expansion import Expansion, contents_of
from .._expansion.notes import of_output, on_assumed_independence, on_noise, pairs_in_words
from .._linalg.integrated_variance import is_alarming
from .._marginals.resolve import notes_on_contradictions
from .._methods.gradients import notes_on_gradients
from .._notes import ANALYSIS, ERROR_BARS, FIT, Note
from .._runs.design import is_clustered
from .._runs.outliers import outlying_runs
from .._runs.output import Output
from .._types import Floats
from .caveats import design_caveats
from .fitted import FittedOutput
from .training_data import TrainingData

_RARE = 0.15  # the share of the runs that have a level
_MANY_OUTPUTS = 30
_NOTABLE_ERROR = 0.1  # over the standard deviation of the output
_NOISY_COLUMNS = 10  # a field keeps the notes of so many
_INFLATED = 2.0  # sampling alone seldom makes the runs' standard deviation half the true one


class Findings:
    def __init__(
        self,
        *,
        data: TrainingData,
        outputs: list[Output],
        fitted: list[FittedOutput],
        expansion: Expansion,
    ) -> None:
        self.data = data
        self.rows = data.rows
        self.outputs = outputs
        self.runs = outputs[0].runs
        self.fitted = fitted
        self.expansion = expansion
        self.contents = contents_of(expansion)

    def notes(self, basis: str) -> Iterator[Note]:
        """`basis` is "auto", "classical" or "fixed"."""
        yield from self.on_inputs(basis)
        yield from self._outliers()
        yield from self._inflation()
        yield from self._unseen_error(basis)
        yield from self._rare_levels()
        yield from on_noise(self.rows.noise_shares(self.data.Y), self.contents.output_names)
        yield from self._field()

    def on_inputs(self, basis: str) -> Iterator[Note]:
        yield from self.data.notes
        _, names, declared, _ = self.data.inputs
        yield from notes_on_contradictions(declared, self.runs.marginals, names, self.rows.X)
        yield from notes_on_gradients(self.outputs, names)
        yield from self._terms(basis)
        yield from self._clusters()
        yield from self._groups()
        yield from design_caveats(self.rows.X, self.runs, names, self.contents.terms)
        yield from self._dependence()

    def on_field(self, scores: TrainingData, residuals: Floats) -> Iterator[Note]:
        """Here `fitted` holds the components. Later ones are too wild to judge a run by."""
        first = scores.means[:, 0]
        found = outlying_runs(
            self.runs, first, self.fitted[0].terms, self.fitted[0].coef, np.zeros(2)
        )
        rows = (self.rows.furthest_twin(distinct, scores.Y[:, 0]) for distinct in found)
        yield from _on_outliers({row: f"row {row}" for row in rows})
        yield from on_noise(
            self.rows.noise_shares(self.data.Y), self.contents.output_names, most=_NOISY_COLUMNS
        )
        if self.contents.held_out and self.contents.held_out.is_sample:
            residuals = residuals.reshape(self.data.Y.shape)
            tested = ~np.isnan(residuals[:, 0]) & ~np.isnan(self.rows.to_all(first))
            yield from notes_on_runs(self.contents, self.data.Y[tested], residuals[tested])

    def _field(self) -> Iterator[Note]:
        if (count := len(self.fitted)) >= _MANY_OUTPUTS:
            text = f"Each of the {count} outputs was fitted on its own. If they form a curve or a"
            yield Note(f"{text} map, FieldPCERegressor is faster and more accurate.")

    def _of_output(self, target: int) -> str:
        return of_output(self.contents.output_names, target, len(self.fitted))

    def _outliers(self) -> Iterator[Note]:
        found: dict[int, str] = {}
        means = self.data.means
        names = self.contents.output_names
        usual = np.median([means.min(axis=1), means.max(axis=1)], axis=1)
        for k, (output, y) in enumerate(zip(self.fitted, self.data.Y.T, strict=True)):
            name = names[k] if names else f"y{self._of_output(k)}"
            for distinct in outlying_runs(self.runs, means[:, k], output.terms, output.coef, usual):
                row = self.rows.furthest_twin(distinct, y)
                found.setdefault(row, f"row {row} ({name} = {y[row]:.6g})")
        yield from _on_outliers(found)

    def _terms(self, basis: str) -> Iterator[Note]:
        if basis == "fixed" and (count := max(one.search.n_undetermined for one in self.fitted)):
            text = f"The runs cannot determine {count} of the terms, which were left out; the"
            remedy = "Lower the degree, add runs, or use a sparse solver."
            yield Note(f"{text} simplest were kept. {remedy}", (FIT,))
        if limit := max(one.search.filled for one in self.fitted):
            yield Note(f"max_terms ({limit:,} here) held the fit back: raise it to use these runs.")

    def _inflation(self) -> Iterator[Note]:
        """A table's fit is chosen by its rows alone, so its moments can rest on other ground."""
        deviations = np.array([one.deviation or np.inf for one in self.fitted])
        ratios = np.sqrt(self.expansion.variance) / deviations
        if self.runs.is_observational and ratios[worst := int(ratios.argmax())] >= _INFLATED:
            cause = "The inputs' law reaches where no run lies, and moments count that"
            remedy = "Declare the marginals, or add runs in their tails and gaps."
            if self.runs.unexplained and not self.runs.copula:
                cause = "The inputs are correlated in the runs, but moments assume independence"
                remedy = 'Pass correlation="infer", or declare it.'
            size = f"the standard deviation{self._of_output(worst)} {ratios[worst]:.2g} times"
            text = f"{cause}. That makes {size} that of the runs. Predictions are unaffected."
            yield Note(f"{text} {remedy}", (FIT,))

    def _unseen_error(self, basis: str) -> Iterator[Note]:
        seen, integrated_variance = np.array(
            [(f.relative_cv_error, f.integrated_variance) for f in self.fitted]
        ).T
        if (alarming := is_alarming(seen, integrated_variance)).any():
            k = int(np.argmax(integrated_variance * alarming))
            remedy = " or let the fit choose its variables" * (basis != "auto")
            text = (
                f"Where no run lies, the relative error{self._of_output(k)} is expected to be "
                f"about {integrated_variance[k]:.2g}, far above the cross-validated {seen[k]:.2g}. Moments and "
                f"indices are as uncertain. Add runs in the tails and gaps of the inputs{remedy}."
            )
            yield Note(text, (FIT,))

    def _clusters(self) -> Iterator[Note]:
        used = self.contents.inputs_in_use
        leading = used if len(used) else np.arange(len(self.contents.names))
        if is_clustered(self.rows.X, self.contents.marginals, leading):
            yield Note(
                "Many runs are clustered, and each of those is validated by its near neighbours, "
                "so the cross-validated error can be far too low elsewhere. Give each cluster a "
                "label in groups, with cv=GroupKFold()."
            )

    def _groups(self) -> Iterator[Note]:
        """Later components of a field are too rough to speak for it."""
        for k, one in enumerate(self.fitted[: 1 if self.contents.loadings else None]):
            if not one.new_groups or one.new_groups.error < _NOTABLE_ERROR**2:
                continue
            groups = one.new_groups.groups
            names = listing([self.contents.names[j] for j in groups.inputs], 4)
            which = "" if self.contents.loadings else self._of_output(k)
            text = (
                f"The runs form only {len(groups)} groups in {names}, and each run is validated by "
                f"others of its group. For new values there, the relative error{which} is about "
                f"{one.new_groups.error**0.5:.2g}. If new values will come, label the groups in "
                "groups, with cv=GroupKFold(). If none will, make the group a categorical input."
            )
            yield Note(text, (FIT,) if one.new_groups.is_grave else ())
            return

    def _rare_levels(self) -> Iterator[Note]:
        """A prior can learn a few runs by heart, which neither it nor their residuals show."""
        inexact = [f for f in self.fitted if f.posterior and not f.is_exact]
        for j in np.flatnonzero(self.runs.n_levels == 2).tolist():
            values, counts = np.unique(self.rows.X[:, j], return_counts=True)
            n_terms = max((int(one.terms.n_among([j]).sum()) for one in inexact), default=0)
            if 1 < counts.min() < min(_RARE * counts.sum(), 2 * n_terms) and n_terms > 1:
                value = values[counts.argmin()]
                levels = self.contents.marginals[j].levels
                level = repr(levels[int(value)]) if levels else f"{value:g}"
                text = (
                    f"Only {counts.min()} runs have {self.contents.names[j]!r} at {level}, and "
                    f"{n_terms} terms rest on them, so error bars there can be far too small. If "
                    "it marks the runs of a finer model, use MultiFidelityPCERegressor."
                )
                yield Note(text, (ERROR_BARS,))
                return

    def _dependence(self) -> Iterator[Note]:
        names = self.contents.names
        degrees = self.contents.terms.max_degrees()
        is_stated = self.data.correlation is not None
        is_ordered = {p: not self.runs.n_contrasts[[*p[:2]]].any() for p in self.runs.unexplained}
        in_use = [pair for pair in is_ordered if degrees[[*pair[:2]]].any()]
        for i, j, _ in [pair for pair in in_use if not is_ordered[pair]][:3]:
            text = (
                f"In the runs, {names[i]!r} and {names[j]!r} depend on each other, which no "
                "correlation can express for a categorical input. Moments and indices assume "
                "independent inputs there. Pass your own sample of the inputs through predict."
            )
            yield Note(text, (FIT, ANALYSIS) if is_stated else (ANALYSIS,))
        if not is_stated:
            if ordered := tuple(pair for pair in in_use if is_ordered[pair])[:3]:
                yield on_assumed_independence(pairs_in_words(ordered, names))
            return
        assumed = {pair[:2]: pair[2] for pair in self.runs.copula}
        for i, j, r in [pair for pair in is_ordered if is_ordered[pair]][:1]:
            text = (
                f"The data contradict the declared correlation: for {names[i]!r} and {names[j]!r} "
                f"it is {assumed.get((i, j), 0):.2f}, but the runs show {r:.2f}. Moments and "
                "sensitivities refer to the declaration."
            )
            yield Note(text, (FIT,))


def _on_outliers(found: dict[int, str]) -> Iterator[Note]:
    if shown := ", ".join(found[row] for row in sorted(found)[:10]):
        text = (
            f"Far from what the other runs predict: {shown}{', ...' * (len(found) > 10)}, "
            "counted from 0. Nothing was dropped. If such a run failed, drop it or give it a "
            "sample_weight of 0, and fit again."
        )
        yield Note(text, (FIT,))
