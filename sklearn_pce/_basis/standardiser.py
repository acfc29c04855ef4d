"""Map many inputs to their standardised variables at once."""

from collections.abc import Sequence

import numpy as np

from .._marginals.marginal import Marginal, naming_input, parts
from .._marginals.variables import AffineVariable, LogVariable
from .._types import Floats, Ints


class Standardiser:
    """From X of shape (n_rows, n_inputs) to z of shape (len(inputs), n_rows)."""

    def __init__(self, marginals: Sequence[Marginal], names: Sequence[str], inputs: Ints) -> None:
        self._inputs = inputs
        self._names = names
        self._variables = [parts(marginal).variable for marginal in marginals]
        # One vectorised step serves all affine variables, and leaves the other rows as they are.
        self._loc = np.zeros((len(inputs), 1))
        self._slope = np.ones((len(inputs), 1))
        self._nonlinear = []
        for row, position in enumerate(inputs.tolist()):
            variable = self._variables[position]
            if isinstance(variable, AffineVariable):
                self._loc[row] = variable.loc
                self._slope[row] = 1 / variable.scale
            else:
                self._nonlinear.append((row, position))
        # An impossible value is an error whether or not the fit happened to keep that input.
        unused = np.setdiff1d(np.arange(len(marginals)), inputs).tolist()
        self._only_checked = [j for j in unused if isinstance(self._variables[j], LogVariable)]

    def __call__(self, X: Floats) -> Floats:
        z = X.T[self._inputs].astype(float, order="C", copy=False)
        z -= self._loc
        z *= self._slope
        for row, position in self._nonlinear:
            with naming_input(self._names[position]):
                z[row] = self._variables[position](z[row])
        for position in self._only_checked:
            with naming_input(self._names[position]):
                self._variables[position](X[:, position].astype(float))
        return z

    def slopes(self, X: Floats) -> Floats:
        """Return dz/dx, shaped like z."""
        slopes = np.repeat(self._slope, len(X), axis=1)
        for row, position in self._nonlinear:
            slopes[row] = self._variables[position].slope(X[:, position].astype(float))
        return slopes
