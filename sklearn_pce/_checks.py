"""Checks of arguments, with errors that name the cause."""

from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

# The most numbers in one result, which then takes 16 GB. It also limits the bytes of a saved file.
MOST_NUMBERS = 2_000_000_000
# The most runs that can be suggested, and the most refits, in one call.
MOST_RUNS = 10_000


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
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(f"{what} must differ, but {listing(repeated)} occurs more than once.")


def listing(items: Sequence[Any], most: int = 10) -> str:
    """List the first `most` items for a message, with an ellipsis if there are more."""
    text = ", ".join(map(repr, items[:most]))
    return f"{text}, ..." if len(items) > most else text


def suggestion(wrong: Any, choices: Sequence[Any]) -> str:
    """Return a sentence that names the choice nearest to `wrong`, or "" if none is near."""
    by_text = {_without_case_or_spaces(choice): choice for choice in choices}
    nearest = get_close_matches(_without_case_or_spaces(wrong), list(by_text), n=1)
    return f" Did you mean {by_text[nearest[0]]!r}?" if nearest else ""


def _without_case_or_spaces(value: Any) -> str:
    return "".join(str(value).casefold().split())
