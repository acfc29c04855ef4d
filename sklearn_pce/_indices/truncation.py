"""Total-degree, hyperbolic and interaction-limited index sets, counted before they are built."""

from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from math import comb

import numpy as np

from .._types import Ints
from .index_set import RADIX, IndexSet

_MAX_COUNTING_STEPS = 300_000  # a fraction of a second, after which a lower bound will do


@dataclass(frozen=True, eq=False)
class Truncation:
    """The terms whose q-norm is at most `degree`, with no input above its entry of `caps`."""

    caps: Ints
    degree: int
    q_norm: float = 1.0
    max_interaction: int | None = None

    def _costs(self) -> tuple[list[int], int]:
        """Return the share of the budget that each degree takes, in integers that add exactly."""
        unit = max(min(self.degree, 2**20), 1) * 2**30
        reach = range(1, min(self.degree, int(self.caps.max())) + 1)
        costs = [max(round(unit * (k / self.degree) ** self.q_norm), RADIX) for k in reach]
        return costs, unit + RADIX // 2  # the slack keeps terms that lie on the boundary

    @property
    def _max_active(self) -> int:
        return min(self.max_interaction or len(self.caps), len(self.caps))

    def count(self, enough: float = np.inf) -> tuple[int, bool]:
        """Return the number of terms and True, or a lower bound above `enough` and False."""
        costs, budget = self._costs()
        ways = Counter({(0, 0): 1})  # by (budget spent, active inputs)
        steps = 0
        most_active = self._max_active
        for cap, n_inputs in Counter(np.minimum(self.caps, len(costs)).tolist()).items():
            sequences = Counter(ways)
            for n_active in range(1, n_inputs + 1):
                longer: Counter[tuple[int, int]] = Counter()
                for (spent, active), number in sequences.items():
                    for cost in costs[:cap]:
                        if spent + cost > budget or active == most_active:
                            break
                        longer[spent + cost, active + 1] += number
                        steps += 1
                if not longer:
                    break
                choices = comb(n_inputs, n_active)
                ways.update({state: number * choices for state, number in longer.items()})
                sequences = longer
                if steps > _MAX_COUNTING_STEPS and ways.total() > enough:
                    return ways.total(), False
        return ways.total(), True

    def build(self, max_terms: int) -> IndexSet:
        """Return the terms, or refuse before allocating if there are more than `max_terms`."""
        count, exact = self.count(enough=max_terms)
        if count > max_terms:
            shown = f"{count:,}" if count < 10**18 else f"{Decimal(count):.2e}"
            raise ValueError(
                f"Degree {self.degree} in {len(self.caps)} inputs makes "
                f"{'' if exact else 'at least '}{shown} terms, more than max_terms={max_terms:,}. "
                "Lower the degree, q_norm or max_interaction, or raise max_terms."
            )
        n_inputs = len(self.caps)
        costs, budget = self._costs()
        factors = np.zeros((1, 0), dtype=np.int32)
        spent = np.zeros(1, dtype=np.int64)
        levels = []
        for _ in range(self._max_active):
            last = factors[:, -1] // RADIX if factors.shape[1] else np.array([-1])
            longer = []
            longer_spent = []
            for degree, cost in enumerate(costs, start=1):
                allowed = np.flatnonzero(self.caps >= degree)
                stems = np.flatnonzero(spent + cost <= budget)
                rows, inputs = pair_with_later(last[stems] + 1, allowed)
                longer.append(np.column_stack([factors[stems[rows]], inputs * RADIX + degree]))
                longer_spent.append(spent[stems[rows]] + cost)
            if not sum(map(len, longer)):
                break
            factors = np.concatenate(longer)
            spent = np.concatenate(longer_spent)
            levels.append(IndexSet(factors, n_inputs))
        return IndexSet.constant(n_inputs).union(*levels)


def pair_with_later(first: Ints, inputs: Ints) -> tuple[Ints, Ints]:
    """Pair each position of `first` with every one of the sorted `inputs` from its value on."""
    start = np.searchsorted(inputs, first)
    counts = len(inputs) - start
    rows = np.repeat(np.arange(len(first)), counts)
    return rows, inputs[np.arange(len(rows)) + (start + counts - np.cumsum(counts))[rows]]


def degree_nearest(caps: Ints, target: float, max_terms: int) -> int:
    """Return the total degree, at least 1, whose size is nearest `target` within `max_terms`."""
    degree = 1
    size = Truncation(caps, 1).count()[0]
    while size < target:
        larger = Truncation(caps, degree + 1).count()[0]
        if larger == size or larger > max_terms or larger - target >= target - size:
            break
        degree = degree + 1
        size = larger
    return degree
