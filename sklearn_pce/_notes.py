"""What we tell users about their data or a fit, and when."""

from collections.abc import Iterable
from dataclasses import dataclass

from ._plain_data import storable
from ._warnings import warn

# The occasions on which a note can also be a warning.
FIT = "fit"  # in `fit`
ANALYSIS = "analysis"  # in any analysis
SAMPLES = "samples"  # in analyses that draw samples
SHAPE = "shape"  # in analyses that depend on the shape of the distribution
ERROR_BARS = "error bars"  # with `return_std`


@storable("note")
@dataclass(frozen=True)
class Note:
    """A remark that stays with an expansion, also in its file, and shows in `summary()`."""

    text: str
    when: tuple[str, ...] = ()  # the occasions on which it is also a warning
    output: int | None = None  # the output that it is about, if it is about just one


def shown(notes: Iterable[Note]) -> list[Note]:
    """Drop repeated notes. Of those about single outputs, keep the first for each `when`."""
    first: dict[object, Note] = {}
    for note in notes:
        key = note.text if note.output is None else note.when
        first.setdefault(key, note)
    return list(first.values())


def warn_of(notes: Iterable[Note], *occasions: str) -> None:
    for note in shown(notes):
        if set(note.when) & set(occasions):
            warn(note.text)
