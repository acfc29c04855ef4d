"""Pickle results as plain data, so that no private class becomes a storage format.

A pickle names only public classes and `from_plain`. Their state holds numbers, text, arrays, and a
dict for each object of a `storable` class. So such a class may move or be renamed, but its kind and
the names of its fields are released: a change to those needs an entry in `_compatibility.py`.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

from ._compatibility import upgraded_state

_Class = TypeVar("_Class", bound=type)
# The key under which a dict names the kind of object that it stands for.
_KIND = "sklearn_pce kind"
_SCALARS = {bool, int, float, str, type(None)}
_classes: dict[str, type] = {}
_kinds: dict[type, str] = {}
# The arguments with which each class is rebuilt. Without any, it gets all of its attributes back.
_arguments: dict[type, Sequence[str]] = {}


def storable(kind: str, arguments: Sequence[str] = ()) -> Callable[[_Class], _Class]:
    """Let a private class stand in pickles. A dataclass or a named tuple gives its fields."""

    def register(cls: _Class) -> _Class:
        _classes[kind] = cls
        _kinds[cls] = kind
        is_own_dataclass = is_dataclass(cls) and "__dataclass_fields__" in vars(cls)
        of_dataclass = [field.name for field in fields(cls)] if is_own_dataclass else ()
        _arguments[cls] = arguments or of_dataclass or getattr(cls, "_fields", ())
        cls.__setstate__ = _set_state  # type: ignore[attr-defined]
        return cls

    return register


def _set_state(self: Any, state: dict[str, Any]) -> None:
    """Earlier releases pickled these objects themselves."""
    vars(self).update(upgraded_state(state))


def to_plain(value: Any) -> Any:
    kind = type(value)
    if kind in _kinds:
        names = _arguments[kind] or vars(value)
        return {_KIND: _kinds[kind]} | {name: to_plain(getattr(value, name)) for name in names}
    return _within(value, to_plain)


def from_plain(value: Any) -> Any:
    if type(value) is not dict or _KIND not in value:
        return _within(value, from_plain)
    state = {name: from_plain(part) for name, part in value.items() if name != _KIND}
    state = upgraded_state(state)
    cls: Any = _classes[value[_KIND]]
    if _arguments[cls]:
        return cls(**state)
    restored = cls.__new__(cls)
    vars(restored).update(state)
    return restored


def _within(value: Any, convert: Callable[[Any], Any]) -> Any:
    """Convert what a dict, a list or a tuple holds, and leave anything else as it is."""
    if type(value) is dict:
        return {key: convert(part) for key, part in value.items()}
    if type(value) in (list, tuple) and not set(map(type, value)) <= _SCALARS:
        return type(value)(map(convert, value))
    return value


class PickledAsPlainData:
    """For public classes that hold private objects."""

    def _state(self) -> dict[str, Any]:
        return vars(self)

    def __getstate__(self) -> dict[str, Any]:
        return to_plain(self._state())

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded_state(from_plain(state)))


def reduce_to_plain(value: Any) -> tuple[Any, ...]:
    """Serve as `__reduce__` of a private subclass that users get in place of a public class."""
    return from_plain, (to_plain(value),)
