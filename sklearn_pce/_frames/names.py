"""Match users' labels to inputs and outputs: the one place where a label becomes a position."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from .._checks import listing
from .._marginals.marginal import default_names
from .._marginals.resolve import input_position
from .._notes import FIT, Note
from .._types import Floats
from .._warnings import warn
from .arrays import as_floats
from .columns import columns_of, is_frame


def is_series(data: Any) -> bool:
    return hasattr(data, "iloc") and not is_frame(data)


def labels_of(data: Any) -> list[Any] | None:
    """Return the keys of a dict, the columns of a frame or the index of a series."""
    if isinstance(data, Mapping):
        return list(data)
    if is_frame(data):
        return list(data.columns)
    return list(data.index) if is_series(data) else None


def default_output_names(n_outputs: int) -> tuple[str, ...]:
    return tuple(f"y{position}" for position in range(n_outputs))


def integer_labels(data: Any) -> tuple[int, ...]:
    """Return the column labels of a frame, if all of them are whole numbers."""
    labels = list(data.columns) if is_frame(data) else []
    if all(isinstance(label, Integral) for label in labels):
        return tuple(map(int, labels))
    return ()


@dataclass(frozen=True)
class Names:
    """The names of the inputs or of the outputs, against which a user's labels are matched.

    In every method, `what` names the user's argument, for messages.
    """

    names: tuple[str, ...]
    kind: str = "input"
    # Columns of X that are labelled by whole numbers get the default names, and keep those labels.
    labels: tuple[int, ...] = ()

    @classmethod
    def of_outputs(cls, names: Sequence[str], n_outputs: int) -> "Names":
        return cls(tuple(names) or default_output_names(n_outputs), "output")

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    @property
    def are_defaults(self) -> bool:
        count = len(self.names)
        return self.names in (default_names(count), default_output_names(count))

    def position(self, key: Any, what: str) -> int:
        return self.positions([key], what)[0]

    def positions(self, keys: Iterable[Any], what: str) -> list[int]:
        """Return the position that each name, label or position refers to.

        A key that could mean two columns is refused.
        """
        keys = list(keys)
        # The labels of y became text, whatever they were.
        if self.kind == "output" and all(str(key) in self._places for key in keys):
            return [self._places[str(key)] for key in keys]
        by_label = self._by_label([key for key in keys if isinstance(key, Integral)], what)
        kind = f"output in {what}," if what == "output_bounds" else self.kind
        return [input_position(by_label.get(key, key), self.names, kind) for key in keys]

    def _by_label(self, keys: list[Any], what: str) -> dict[Any, int]:
        """Map whole-number keys to positions, if they are meant as labels and that matters."""
        labels = self.labels
        moved = [key for key in keys if key in labels and labels.index(key) != key]
        if not moved:
            return {}
        could_be_positions = all(key in range(len(labels)) for key in keys)
        if all(key in labels for key in keys) and not could_be_positions:
            return {key: labels.index(key) for key in keys}
        place = labels.index(moved[0])
        raise ValueError(
            f"The key {moved[0]} of {what} is ambiguous: X has a column with that label, at "
            f"position {place}. Call that column {self.names[place]!r}, or name all with text."
        )

    def entries(self, given: Any, what: str) -> dict[int, Any]:
        """Return the values of a dict or a series, or the columns of a frame, by position."""
        keys = labels_of(given)
        if keys is None:
            wanted = f"a dict of {self.kind}: value"
            raise ValueError(f"{what} must be {wanted}, got {type(given).__name__}.")
        values = columns_of(given) if is_frame(given) else [value for _, value in given.items()]
        by_position: dict[int, Any] = {}
        for position, value in zip(self.positions(keys, what), values, strict=True):
            if position in by_position:
                raise ValueError(f"{what} gives the {self.kind} {self.names[position]!r} twice.")
            by_position[position] = value
        return by_position

    def are_used_by(self, given: Any) -> bool:
        """Tell whether the labels of a dict, a frame or a series are meant as these names."""
        if isinstance(given, Mapping):
            return True
        labels = labels_of(given)
        if not labels:
            return False
        if is_series(given) and len(self.names) == 1:
            # The index of such a series labels something else, such as experiments.
            return labels == list(self.names)
        if all(isinstance(label, str) for label in labels):
            return True
        return not self.are_defaults and labels != list(range(len(labels)))

    def are_among_keys_of(self, given: Any) -> bool:
        """Like `are_used_by`, but a series or a frame must also have at least one of the names."""
        has_a_name = any(str(label) in self._places for label in labels_of(given) or ())
        return isinstance(given, Mapping) or (has_a_name and self.are_used_by(given))

    def one_for_each(self, given: Any, what: str, missing: float | None = None) -> Floats:
        """Stack the given values along a last axis, in the order of the names.

        A name that has no value gets `missing`, or is an error if that is None.
        """
        entries = self.entries(given, what)
        absent = [name for k, name in enumerate(self.names) if k not in entries]
        if absent and missing is None:
            raise ValueError(f"{what} has no value for the {self.kind} {listing(absent)}.")
        values = [as_floats(entries.get(k, missing), what) for k in range(len(self.names))]
        try:
            return np.stack(np.broadcast_arrays(*values), axis=-1)
        except ValueError:
            raise ValueError(f"{what} needs as many values of each {self.kind}.") from None

    def order_in(self, labels: Sequence[Any] | None, what: str) -> list[int]:
        """Return where each name stands among the labels of a frame that has a column for each.

        Labels that have nothing in common with the names are taken in order, with a warning.
        """
        in_order = list(range(len(self.names)))
        texts = [str(label) for label in labels or ()]
        if len(texts) != len(self.names) or len(texts) == 1:
            return in_order
        if set(texts) == set(self.names):
            places = {text: position for position, text in enumerate(texts)}
            return [places[name] for name in self.names]
        if self.are_defaults or texts == list(map(str, in_order)):
            return in_order
        mismatch = f"{what} has the {self.kind}s {listing(texts)}, not {listing(self.names)}"
        has_misplaced_name = any(self._places.get(text, k) != k for k, text in enumerate(texts))
        if has_misplaced_name:
            raise ValueError(f"{mismatch}. Give both the same names.")
        warn(f"{mismatch}, so they are paired by position.")
        return in_order

    def in_order(self, data: Any, what: str) -> Any:
        """Return a frame with its columns in the order of the names, and anything else as it is."""
        if not is_frame(data):
            return data
        order = self.order_in(labels_of(data), what)
        if order == sorted(order):
            return data
        return data[[data.columns[position] for position in order]]

    def check_columns(self, data: Any, what: str) -> None:
        """Refuse a frame of inputs with other columns than these, as scikit-learn does."""
        columns = tuple(data.columns) if is_frame(data) else ()
        is_text = bool(columns) and all(isinstance(column, str) for column in columns)
        if is_text and not self.are_defaults and columns != self.names:
            raise ValueError(
                f"{what} has the columns {list(columns)}, but must have {list(self.names)}."
            )
        self.check_order(data, what)

    def check_order(self, data: Any, what: str) -> None:
        """Refuse a frame that has these columns in another order."""
        columns = tuple(data.columns) if is_frame(data) else ()
        for expected in self.names, self.labels:
            if columns != expected and set(columns) == set(expected):
                problem = f"{what} has the columns of X in another order: {list(columns)}."
                raise ValueError(f"{problem} Select {list(expected)}.")


def notes_on_row_order(first: Any, name: str, **others: Any) -> Iterator[Note]:
    """Yield a note for each of the `others` that has the index of `first` in another order.

    Rows are matched by position, as in scikit-learn, which such a user may not expect.
    """
    if not hasattr(first, "iloc"):
        return
    for other_name, other in others.items():
        differs = hasattr(other, "iloc") and not other.index.equals(first.index)
        if differs and len(other) == len(first) and set(other.index) == set(first.index):
            text = (
                f"{other_name} has the index of {name} in another order, but rows are matched by "
                f"position. To match them by label, pass {other_name}.loc[{name}.index]."
            )
            yield Note(text, when=(FIT,))


def warn_of_row_order(first: Any, name: str, **others: Any) -> None:
    for note in notes_on_row_order(first, name, **others):
        warn(note.text)
