"""The resolved marginal of one input."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._plain_data import PickledAsPlainData
from .._types import Floats
from .distributions import CategoricalDistribution, Distribution, Level
from .polynomials import Polynomials
from .quadrature import quick_distribution
from .variables import Variable

_MANY_QUANTILES = 10_000  # more than any design has


@dataclass(frozen=True, repr=False)
class Marginal(PickledAsPlainData):
    """The distribution of one input, with the polynomials that are orthonormal under it.

    Fitting makes these; they appear in ``marginals_`` and are accepted wherever a marginal is.

    Examples
    --------
    >>> from sklearn_pce import PolynomialChaosFeatures
    >>> features = PolynomialChaosFeatures(marginals=(0, 2)).fit([[0.1], [1.9]])
    >>> marginal = features.marginals_[0]
    >>> marginal
    Marginal(uniform on [0, 2])
    >>> marginal.family, marginal.inferred, marginal.mean()
    ('legendre', False, 1.0)
    """

    _distribution: Distribution
    _variable: Variable
    _polynomials: Polynomials
    _inferred: bool = False
    _chosen: bool = (
        False  # whether a fit preferred this variable to the distribution's classical one
    )

    @property
    def name(self) -> str:
        """SciPy's name, or "empirical", "discrete", "continuous", "categorical"."""
        return self._distribution.name

    @property
    def family(self) -> str:
        """The polynomials: "legendre", "hermite", "jacobi", "laguerre" or "numerical"."""
        return self._polynomials.family

    @property
    def inferred(self) -> bool:
        """Whether the distribution was chosen from the data."""
        return self._inferred

    @property
    def levels(self) -> tuple[Level, ...] | None:
        """The levels of a categorical input. Its other methods speak of their positions here."""
        return (
            self._distribution.levels
            if isinstance(self._distribution, CategoricalDistribution)
            else None
        )

    @property
    def max_degree(self) -> int:
        """The highest degree available."""
        return self._polynomials.max_degree

    def cdf(self, x: ArrayLike) -> Floats:
        """Return the cumulative distribution function at `x`."""
        return self._distribution.cdf(np.asarray(x, dtype=float))

    def ppf(self, q: ArrayLike) -> Floats:
        """Return the quantiles at probabilities `q`."""
        return self._distribution.ppf(np.asarray(q, dtype=float))

    def support(self) -> tuple[float, float]:
        """Return the lowest and highest possible value."""
        return self._distribution.support()

    def mean(self) -> float:
        """Return the mean of the input."""
        return self._distribution.moments()[0]

    def std(self) -> float:
        """Return the standard deviation of the input."""
        return self._distribution.moments()[1]

    def __str__(self) -> str:
        variable = self._variable.written("x", ".4g")
        if variable.count("atan") > 1:
            variable = "a smoothed cdf(x)"
        notes = ", inferred" * self._inferred + f", expanded in {variable}" * self._chosen
        return f"{self._distribution}{notes}"

    def __repr__(self) -> str:
        return f"Marginal({self})"


class Parts(NamedTuple):
    """What other folders may know of a marginal. To users these stay hidden."""

    distribution: Distribution
    variable: Variable
    polynomials: Polynomials
    chosen: bool
    from_data: bool


def parts(m: Marginal) -> Parts:
    from_data = (m.inferred and m.levels is None) or m.name == "empirical"
    return Parts(m._distribution, m._variable, m._polynomials, m._chosen, from_data)


def quantiles(marginal: Marginal, q: Floats) -> Floats:
    """Return what `ppf` does, to about seven digits, and quickly for any distribution."""
    return quick_distribution(marginal._distribution, for_many=q.size > _MANY_QUANTILES).ppf(q)


def default_names(n_inputs: int) -> tuple[str, ...]:
    return tuple(f"x{position}" for position in range(n_inputs))


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Put the input's name in front of any ValueError raised inside."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Input {name!r}: {error}.") from None


def count_contrasts(marginals: Sequence[Marginal]) -> np.ndarray:
    """Return how many polynomials each categorical input has, and zero for the other inputs."""
    return np.array([m.max_degree if m.levels else 0 for m in marginals])


def degree_caps(marginals: Sequence[Marginal]) -> np.ndarray:
    return np.array([marginal.max_degree for marginal in marginals])
