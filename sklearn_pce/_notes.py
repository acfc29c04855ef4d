"""What we tell users about their data or a fit, and when."""

from collections.abc import Iterable
from dataclasses import dataclass

from ._plain_data import storable
from ._warnings import warn

FIT = "fit"
ANALYSIS = "analysis"
SAMPLES = "samples"
SHAPE = "shape"
ERROR_BARS = "error bars"


@storable("note")
@dataclass(frozen=True)
class Note:
    """Stays with an expansion, also in its file, and always shows in `summary()`."""

    text: str
    # When it is also a warning: in `fit`, in any analysis, in those that draw samples, in those
    # that depend on the shape of the distribution, or with `return_std`.
    when: tuple[str, ...] = ()
    output: int | None = None  # the one that it is about; of several such notes, the first shows


def shown(notes: Iterable[Note]) -> list[Note]:
    first: dict[object, Note] = {}
    for note in notes:
        first.setdefault(note.text if note.output is None else note.when, note)
    return list(first.values())


def warn_of(notes: Iterable[Note], *occasions: str) -> None:
    for note in shown(notes):
        if set(note.when) & set(occasions):
            warn(note.text)
