"""Total-degree, hyperbolic and interaction-limited index sets, counted before they are built."""

from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from math import comb

import numpy as np

from .._types import Ints
from .index_set import RADIX, IndexSet

# Counting takes a fraction of a second for this many steps. After that, a lower bound will do.
_MAX_COUNTING_STEPS = 300_000


@dataclass(frozen=True, eq=False)
class Truncation:
    """The terms whose q-norm is at most `degree`, with no input above its entry of `caps`.

    A q-norm below one gives the hyperbolic sets of (Blatman and Sudret, 2011).
    """

    caps: Ints
    degree: int
    q_norm: float = 1.0
    max_interaction: int | None = None

    def _costs(self) -> tuple[list[int], int]:
        """Return the cost of a factor of each degree from one up, and the budget of a term.

        A term is in the set if its factors' costs fit the budget. Integers make their sums exact.
        """
        unit = max(min(self.degree, 2**20), 1) * 2**30
        degrees = range(1, min(self.degree, int(self.caps.max())) + 1)
        costs = [max(round(unit * (k / self.degree) ** self.q_norm), RADIX) for k in degrees]
        return costs, unit + RADIX // 2  # the slack keeps terms that lie on the boundary

    @property
    def _max_active(self) -> int:
        return min(self.max_interaction or len(self.caps), len(self.caps))

    def count(self, enough: float = np.inf) -> tuple[int, bool]:
        """Return the number of terms and True, or a lower bound above `enough` and False."""
        costs, budget = self._costs()
        n_terms = Counter({(0, 0): 1})  # by (budget spent, active inputs)
        steps = 0
        most_active = self._max_active
        # Inputs with the same cap are interchangeable, so each such group is added at once.
        group_sizes = Counter(np.minimum(self.caps, len(costs)).tolist())
        for cap, group_size in group_sizes.items():
            # The terms so far, extended by a sequence of degrees for some inputs of this group.
            sequences = Counter(n_terms)
            for n_active in range(1, group_size + 1):
                longer: Counter[tuple[int, int]] = Counter()
                for (spent, active), number in sequences.items():
                    for cost in costs[:cap]:
                        if spent + cost > budget or active == most_active:
                            break
                        longer[spent + cost, active + 1] += number
                        steps += 1
                if not longer:
                    break
                choices = comb(group_size, n_active)
                n_terms.update({state: number * choices for state, number in longer.items()})
                sequences = longer
                if steps > _MAX_COUNTING_STEPS and n_terms.total() > enough:
                    return n_terms.total(), False
        return n_terms.total(), True

    def build(self, max_terms: int) -> IndexSet:
        """Return the terms, or refuse before allocating if there are more than `max_terms`."""
        count, is_exact = self.count(enough=max_terms)
        if count > max_terms:
            shown = f"{count:,}" if count < 10**18 else f"{Decimal(count):.2e}"
            if not is_exact:
                shown = f"at least {shown}"
            raise ValueError(
                f"Degree {self.degree} in {len(self.caps)} inputs makes "
                f"{shown} terms, more than max_terms={max_terms:,}. "
                "Lower the degree, q_norm or max_interaction, or raise max_terms."
            )
        n_inputs = len(self.caps)
        costs, budget = self._costs()
        factors = np.zeros((1, 0), dtype=np.int32)
        spent = np.zeros(1, dtype=np.int64)
        by_n_active = []
        # Each pass extends the terms of the last one by a factor in a later input.
        for _ in range(self._max_active):
            last_inputs = factors[:, -1] // RADIX if factors.shape[1] else np.array([-1])
            longer = []
            longer_spent = []
            for degree, cost in enumerate(costs, start=1):
                allowed = np.flatnonzero(self.caps >= degree)
                stems = np.flatnonzero(spent + cost <= budget)
                rows, inputs = pair_with_later(last_inputs[stems] + 1, allowed)
                longer.append(np.column_stack([factors[stems[rows]], inputs * RADIX + degree]))
                longer_spent.append(spent[stems[rows]] + cost)
            if not sum(map(len, longer)):
                break
            factors = np.concatenate(longer)
            spent = np.concatenate(longer_spent)
            by_n_active.append(IndexSet(factors, n_inputs))
        return IndexSet.constant(n_inputs).union(*by_n_active)


def pair_with_later(first: Ints, inputs: Ints) -> tuple[Ints, Ints]:
    """Return all pairs (i, j) with j among the sorted `inputs` and ``j >= first[i]``.

    The result is an array of each pair's i, and an array of its j.
    """
    start = np.searchsorted(inputs, first)
    counts = len(inputs) - start
    rows = np.repeat(np.arange(len(first)), counts)
    offsets = start + counts - np.cumsum(counts)  # from a pair's position to that of its input
    return rows, inputs[np.arange(len(rows)) + offsets[rows]]


def degree_nearest(caps: Ints, target: float, max_terms: int) -> int:
    """Return the total degree, at least 1, whose size is nearest `target` within `max_terms`."""
    degree = 1
    size = Truncation(caps, 1).count()[0]
    while size < target:
        next_size = Truncation(caps, degree + 1).count()[0]
        if next_size == size or next_size > max_terms or next_size - target >= target - size:
            break
        degree += 1
        size = next_size
    return degree
