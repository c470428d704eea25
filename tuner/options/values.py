"""The types of value that an option may take, each with its check."""

import math
import numbers
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tuner import errors
from tuner.errors import InputError

AUTOMATIC = "auto"


@dataclass(frozen=True)
class ValueType:
    """What an option takes, on every surface.

    `stored` is its type in a project or a request of the page, and `described` is that type in a
    docstring. `words` are what follows its flag, each with a placeholder and a type. `check` is
    given the option's field and a value; it returns the value in its usual form, or raises
    InputError. An option that `repeats` takes a list, or if it `is_named` a mapping. One that
    `takes_file` also accepts, beside its `choices`, a file with one of the `endings`, or the Python
    object itself.
    """

    stored: Any
    described: str
    words: tuple[tuple[str, type], ...] = ()
    check: Callable[[str, Any], Any] = lambda _, value: value
    choices: tuple[str, ...] = ()
    repeats: bool = False
    is_named: bool = False
    takes_file: bool = False
    may_be_automatic: bool = False
    endings: tuple[str, ...] = (".py",)

    @property
    def files(self) -> str:
        """The files that it takes, in words, such as ".py or .c file"."""
        *first, last = self.endings
        return f"{', '.join(first)} or {last} file" if first else f"{last} file"

    def names_file(self, value: Any) -> bool:
        return self.takes_file and os.fspath(value).lower().endswith(self.endings)

    @property
    def placeholders(self) -> str:
        return " ".join(placeholder for placeholder, _ in self.words)


def switch() -> ValueType:
    return ValueType(bool, "bool")


def number(placeholder: str, *, above: float | None = None, signed: bool = True) -> ValueType:
    """A finite number. One that is not `signed` may be 0, but not negative."""

    def check(name: str, value: Any) -> float:
        value = _plain(value)
        if above is not None:
            return errors.above(name, value, above)
        if errors.finite(name, value) < 0 and not signed:
            raise InputError(f"{name} is {value:g}, which is negative. Give 0 or more.")
        return float(value)

    return ValueType(float, "float", ((placeholder, float),), check)


def step_size(placeholder: str) -> ValueType:
    """The size of a step, up or down."""

    def check(name: str, value: Any) -> float:
        if errors.finite(name, _plain(value)) == 0:
            raise InputError(f"{name} is 0, which is no step and tests nothing. Give its size.")
        return float(value)

    return replace(number(placeholder), check=check)


def integer(*, least: int = 0, most: float = math.inf, among: Collection[int] = ()) -> ValueType:
    def check(name: str, value: Any) -> int:
        if among and value not in among:
            raise InputError(f"{name} is {value!r}. Give one of: {', '.join(map(str, among))}.")
        if errors.whole(name, value, least) > most:
            raise InputError(f"{name} is {value}. Give at most {most}.")
        return int(value)

    return ValueType(int, "int", (("N", int),), check)


def together(*parts: ValueType) -> ValueType:
    """A fixed number of values, each of its own type."""
    words = tuple(word for part in parts for word in part.words)
    form = f"({', '.join(placeholder.lower() for placeholder, _ in words)})"

    def check(name: str, given: Any) -> tuple[Any, ...]:
        if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != len(parts):
            count = "a pair" if len(parts) == 2 else f"{len(parts)} values"
            raise InputError(f"{name} is {given!r}. Give {count}: {form}.")
        pairs = zip(parts, given, strict=True)
        return tuple(part.check(f"A value of {name}", value) for part, value in pairs)

    stored = tuple.__class_getitem__(tuple(part.stored for part in parts))
    return ValueType(stored, f"tuple {form}", words, check)


def several_numbers(placeholders: str, *, above: float | None = None) -> ValueType:
    return together(*(number(each, above=above) for each in placeholders.split()))


def interval(placeholders: str = "LO HI") -> ValueType:
    """Two finite numbers, the lower first."""
    pair = several_numbers(placeholders)

    def check(name: str, given: Any) -> tuple[float, float]:
        low, high = pair.check(name, given)
        if low >= high:
            raise InputError(f"{name} {low:g} {high:g} leaves no range. Give the lower end first.")
        return low, high

    return replace(pair, check=check)


def text(placeholder: str) -> ValueType:
    return ValueType(str, "str", ((placeholder, str),))


def text_or_number(placeholder: str) -> ValueType:
    def check(_: str, value: Any) -> Any:
        return float(value) if isinstance(_plain(value), numbers.Real) else value

    return ValueType(str | float, "str or float", ((placeholder, str),), check)


def column() -> ValueType:
    """A column of a log, by its name or by its number from 1. The log itself checks it."""
    return ValueType(str | int, "str or int", (("C", str),))


def columns() -> ValueType:
    one = column()
    return replace(
        one, stored=str | int | list[str | int], described="str, int or list", repeats=True
    )


def path(placeholder: str) -> ValueType:
    return ValueType(Path, "str or path", ((placeholder, Path),))


def choice(
    names: Collection[str],
    *,
    or_own: str = "",
    placeholder: str = "NAME",
    endings: tuple[str, ...] = (".py",),
) -> ValueType:
    """One of these names. `or_own` describes the user's own object that may be given instead.

    So may a file with one of the `endings`.
    """
    quoted = "{" + ", ".join(map(repr, names)) + "}"

    def check(name: str, value: Any) -> Any:
        if not or_own:
            return errors.one_of(name, value, names)
        if isinstance(value, str | os.PathLike) and not kind.names_file(value):
            return errors.one_of(name, os.fspath(value), [*names, f"a {kind.files}"])
        return value

    words = ((placeholder, str),)
    kind = ValueType(str, quoted, words, check, (*names,), takes_file=bool(or_own), endings=endings)
    return replace(kind, described=f"{quoted}, a {kind.files}, or {or_own}") if or_own else kind


def list_of(each: ValueType, *, or_automatic: bool = False) -> ValueType:
    """Any number of values; in Python, one may stand alone. An empty list is none.

    With `or_automatic`, the one word "auto" leaves them to the tool.
    """

    def check(name: str, given: Any) -> list[Any] | None:
        given = _plain(given)
        listed = list(given) if isinstance(given, list | tuple | range) else [given]
        if or_automatic and listed == [AUTOMATIC]:
            return listed
        if or_automatic:  # A command line gives words.
            try:
                listed = [float(value) for value in listed]
            except (TypeError, ValueError):
                raise InputError(f"{name} is {given!r}. Give auto alone, or numbers.") from None
        return [each.check(name, value) for value in listed] or None

    stored: Any = list.__class_getitem__(each.stored)
    listed = replace(each, described=f"list of {each.described}", check=check, repeats=True)
    if or_automatic:
        words, described = ((each.placeholders, str),), f"'auto' or {listed.described}"
        listed = replace(listed, words=words, described=described, may_be_automatic=True)
        stored = str | float | stored
    return replace(listed, stored=stored)


def by_name(each: ValueType, placeholder: str = "NAME") -> ValueType:
    """A value for each of some names."""

    def check(name: str, given: Any) -> dict[str, Any]:
        if not isinstance(given, Mapping):
            raise InputError(f"{name} is {given!r}. Give a dict, with a value for each name.")
        return {key: each.check(f"{name} for {key}", value) for key, value in given.items()}

    stored, words = dict.__class_getitem__((str, each.stored)), ((placeholder, str), *each.words)
    described = f"dict of {placeholder.lower()} to {each.described}"
    return ValueType(stored, described, words, check, repeats=True, is_named=True)


def python_object(described: str, stored: Any = None) -> ValueType:
    """A value that no flag can give. Where a project can, it has a `stored` type."""
    return ValueType(stored, described)


def _plain(value: Any) -> Any:
    """Return a NumPy array or scalar as Python's own list or number."""
    return value.tolist() if hasattr(value, "tolist") else value
