"""A shifted logarithm of the output, under which a product of effects becomes a sum."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from ..._solvers.gaussian import Gaussian
from ..._types import Floats
from ..task import Task

# The pole of the logarithm stays exp(-this) of the way from the extreme output to the mean.
_STRONGEST = 4.0


@dataclass(frozen=True)
class Warp:
    """y -> log(1 + bend y) / bend, standardised. As y is standardised too, units play no part."""

    bend: float
    centre: float
    scale: float
    limits: tuple[float, float]  # keep an extrapolation from being exponentiated

    @classmethod
    def of(cls, task: Task, strength: float) -> "Warp":
        reach = -(task.y.min() if strength > 0 else task.y.max())
        bend = float(-np.expm1(-abs(strength)) / reach) or 1e-12
        bent, weights = np.log1p(bend * task.y) / bend, task.design.weights
        centre, span = np.average(bent, weights=weights), np.ptp(bent)
        scale = np.sqrt(np.average(np.square(bent - centre), weights=weights))
        return cls(bend, centre, scale, (bent.min() - span, bent.max() + span))

    @classmethod
    def likeliest(cls, task: Task, posterior: Gaussian) -> "Warp":
        """Maximise the evidence of the unwarped data, with the prior fixed up to its scale."""

        def cost(strength: float) -> float:
            warp = cls.of(task, strength)
            misfit = posterior.misfit(warp.apply(task).targets())
            return task.n_rows / 2 * np.log(misfit) - warp.log_jacobian(task)

        bounds = (-_STRONGEST, _STRONGEST)
        return cls.of(task, minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-6}).x)

    def _slope(self, y: Floats) -> Floats:
        return 1 / ((1 + self.bend * y) * self.scale)

    def apply(self, task: Task) -> Task:
        y = (np.log1p(self.bend * task.y) / self.bend - self.centre) / self.scale
        slopes = task.slopes and replace(
            task.slopes, values=task.slopes.values * self._slope(task.y)
        )
        return replace(task, y=y, slopes=slopes)

    def log_jacobian(self, task: Task) -> float:
        rows = 1 if task.slopes is None else 1 + np.count_nonzero(task.slopes.weights, axis=0)
        return float((rows * np.log(self._slope(task.y))).sum())

    def undo(self, warped: Floats) -> Floats:
        bent = np.clip(self.centre + self.scale * warped, *self.limits)
        return np.expm1(self.bend * bent) / self.bend
