"""Maps from an input x to the standardised variable z in which its polynomials live."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from .._types import Floats
from .laws import MAX_SCORE, NamedLaw, TabulatedLaw


@dataclass(frozen=True)
class AffineVariable:
    """z = (x - loc) / scale."""

    loc: float
    scale: float

    def __call__(self, x: Floats) -> Floats:
        return (x - self.loc) / self.scale

    def slope(self, x: Floats) -> Floats:
        return np.full(x.shape, 1 / self.scale)

    def inverse(self, z: Floats) -> Floats:
        return self.loc + self.scale * z


@dataclass(frozen=True)
class LogVariable:
    """z = (log(x - shift) - loc) / scale, held constant for x below `floor` if there is one."""

    loc: float
    scale: float
    shift: float = 0.0
    floor: float | None = None

    def __call__(self, x: Floats) -> Floats:
        return (np.log(self._distance(x)) - self.loc) / self.scale

    def slope(self, x: Floats) -> Floats:
        slope = 1 / (self.scale * self._distance(x))
        return slope if self.floor is None else slope * (x >= self.floor)

    def inverse(self, z: Floats) -> Floats:
        return np.maximum(
            self.shift + np.exp(self.loc + self.scale * z), np.nextafter(self.shift, np.inf)
        )

    def _distance(self, x: Floats) -> Floats:
        if self.floor is not None:
            return np.maximum(x, self.floor) - self.shift
        if x.size and x.min() <= self.shift:
            raise ValueError(
                f"its marginal is expanded in a logarithm and needs values in "
                f"({self.shift:.6g}, inf), but the data lie in [{x.min():.6g}, {x.max():.6g}]"
            )
        return x - self.shift


@dataclass(frozen=True)
class ScoreVariable:
    """z = the standard normal quantile of the law's CDF at x."""

    law: NamedLaw | TabulatedLaw

    def __call__(self, x: Floats) -> Floats:
        return self.law.score(x)

    def slope(self, x: Floats) -> Floats:
        return self.law.score_slope(x)

    def inverse(self, z: Floats) -> Floats:
        return self.law.ppf(ndtr(np.clip(z, -MAX_SCORE, MAX_SCORE)))


Variable = AffineVariable | LogVariable | ScoreVariable
