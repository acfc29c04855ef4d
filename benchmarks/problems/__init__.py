"""Test problems by name.

`REFERENCE` names the problems of Jakeman, Eldred and Sargsyan (2015) and the Ishigami function.
`FURTHER` names noisy, rough, wide and narrow ones. Both informed the defaults; `UNSEEN` did not.
"""

from . import (
    algebraic,
    corner_peak,
    diffusion,
    engineering,
    oscillator,
    resistor,
    standard,
    truss,
    unseen,
)
from .problem import Problem

__all__ = ["FURTHER", "PROBLEMS", "REFERENCE", "UNSEEN", "Problem"]

_reference = (
    *corner_peak.PROBLEMS,
    oscillator.PROBLEM,
    diffusion.PROBLEM,
    *resistor.PROBLEMS,
    algebraic.ISHIGAMI,
)
_further = (*engineering.PROBLEMS, *algebraic.PROBLEMS, truss.PROBLEM, *standard.PROBLEMS)

PROBLEMS: dict[str, Problem] = {
    problem.name: problem for problem in _reference + _further + unseen.PROBLEMS
}
REFERENCE = tuple(problem.name for problem in _reference)
FURTHER = tuple(problem.name for problem in _further)
UNSEEN = tuple(problem.name for problem in unseen.PROBLEMS)
