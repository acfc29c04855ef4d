"""What an ensemble asks of its members."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._basis.basis import Basis, row_blocks
from .._indices.index_set import IndexSet
from .._runs.folds import Folds
from .._runs.output import Output
from .._runs.runs import Runs
from .._types import Floats, Ints

# A member that validates itself within a fold does so on this many folds. With the full fit, they
# make two groups of four lanes for the greedy solver.
_INNER_FOLDS = 7


@dataclass(frozen=True, eq=False)
class Points:
    """Where members predict: z has a row for each input. The rows of X are not always known."""

    z: Floats
    X: Floats | None = None
    # What has been worked out here, by the function or the finished ensemble that gave it.
    known: dict[Any, Floats] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return self.z.shape[1]

    def __getitem__(self, some: slice | Ints) -> "Points":
        return Points(self.z[:, some], None if self.X is None else self.X[some])

    def values_of(self, function: Callable[[Floats], Floats]) -> Floats:
        """Call a function of X, but only once for these points, as it may be the user's."""
        assert self.X is not None
        if function not in self.known:
            self.known[function] = function(self.X)
        return self.known[function]


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Sums of the same terms, with a row of coefficients for each column of the outputs."""

    terms: IndexSet
    coef: Floats
    integrated_variance: float = 0.0

    def __add__(self, other: "Polynomials") -> "Polynomials":
        terms = self.terms.union(other.terms)
        coef = np.zeros((len(self.coef), len(terms)))
        for summand in self, other:
            coef[:, terms.find(summand.terms.keys)] += summand.coef
        return Polynomials(terms, coef)

    def at(self, runs: Runs, z: Floats) -> Floats:
        """Return a row for each point."""
        used = np.union1d(np.flatnonzero(self.coef.any(axis=0)), 0)
        basis = Basis(runs.marginals, self.terms[used])
        blocks = row_blocks(z.shape[1], len(used), 2**22)
        return np.hstack([self.coef[:, used] @ basis.values(z[basis.inputs, b]) for b in blocks]).T


class Fold:
    """The runs that members are fitted to again. Later members may build on those in `fitted`."""

    def __init__(self, train: Ints) -> None:
        self.train = train
        self.fitted: dict[str, Any] = {}
        self._parts: dict[tuple[Output, bool], Output] = {}

    def part_of(self, output: Output, with_folds: bool = False) -> Output:
        """Return the output at these runs, with folds among them if a member needs those."""
        if (output, with_folds) not in self._parts:
            folds = Folds.none(len(self.train))
            if with_folds:
                folds = output.runs.folds.within(self.train).merged(_INNER_FOLDS)
            self._parts[output, with_folds] = output.within(self.train, folds)
        return self._parts[output, with_folds]


class Member:
    """A fitted surrogate of some columns of the outputs."""

    def predict(self, points: Points) -> Floats:
        """Return a row for each point, and a column for each of its outputs."""
        raise NotImplementedError

    def refit(self, fold: Fold) -> "Member":
        """Fit it again without the fold's test runs. One that comes with residuals need not."""
        raise NotImplementedError

    @property
    def polynomial(self) -> Polynomials | None:
        """The member itself if it is a polynomial, which then needs no projecting."""
        return None

    def validated(self, error: float) -> "Member":
        """Return the member once its held-out mean squared error is known."""
        return self


@dataclass(frozen=True, eq=False)
class Projection(Member):
    """What projecting an ensemble gives."""

    runs: Runs
    result: Polynomials

    def predict(self, points: Points) -> Floats:
        return self.result.at(self.runs, points.z)

    @property
    def polynomial(self) -> Polynomials:
        return self.result
