"""Checks of arguments, with errors that name the cause."""

from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

MOST_NUMBERS = 2_000_000_000  # in one result: 16 GB; also the most bytes of a file
MOST_RUNS = 10_000  # to suggest or to refit


def check_integer(value: Any, name: str, least: int, also: tuple[Any, ...] = ()) -> None:
    """Accept an integer from `least` up, or one of the special values in `also`."""
    if isinstance(value, str | None) and value in also:
        return
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        others = "".join(f" or {other!r}" for other in also)
        raise ValueError(f"{name} must be an integer of at least {least}{others}, got {value!r}.")


def check_count(value: Any, name: str, most: int = MOST_NUMBERS, least: int = 1) -> None:
    """Accept a count of things to draw, before any memory is asked for them."""
    check_integer(value, name, least)
    if value > most:
        raise ValueError(f"{name} can be at most {most:,} here, got {value:,}.")


def check_positive(value: Any, name: str, below: float = np.inf) -> None:
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 < float(value) < below:
        wanted = "a positive number" if below == np.inf else f"a number between 0 and {below:g}"
        raise ValueError(f"{name} must be {wanted}, got {value!r}.")


def check_choice(value: Any, name: str, choices: Sequence[Any]) -> None:
    if not isinstance(value, str | bool | np.bool_) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_unique(names: Sequence[Any], what: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{what} must differ, but {listing(repeated)} occurs more than once.")


def listing(items: Sequence[Any], most: int = 10) -> str:
    return ", ".join(map(repr, items[:most])) + (", ..." if len(items) > most else "")


def suggestion(wrong: Any, choices: Sequence[Any]) -> str:
    """Return a sentence that names the nearest choice, whatever its case and spaces, if any is."""
    plain = {"".join(str(choice).casefold().split()): choice for choice in choices}
    nearest = get_close_matches("".join(str(wrong).casefold().split()), list(plain), 1)
    return f" Did you mean {plain[nearest[0]]!r}?" if nearest else ""
