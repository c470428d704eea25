"""One file per optimizer: `name.py` defines the class `Name`, and is found by that alone."""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Mapping
from typing import TYPE_CHECKING

from tuner.errors import InputError, one_of

if TYPE_CHECKING:
    from tuner.search.base import Search, SearchSetup

NAMES = tuple(module.name for module in pkgutil.iter_modules(__path__))


def create(name: str, setup: "SearchSetup", options: Mapping[str, object]) -> "Search":
    one_of("optimizer", name, NAMES)
    method = getattr(importlib.import_module(f"{__name__}.{name}"), name.capitalize())
    known = _options_of(method)
    if not isinstance(options, Mapping):
        raise InputError(f"The options are {options!r}. Give a dict of: {', '.join(known)}.")
    for option in options:
        if option not in known:
            raise InputError(f"{name} has no option {option!r}. It takes: {', '.join(known)}.")
    return method(setup, **options)


@functools.cache
def _options_of(method: type) -> list[str]:
    return list(inspect.signature(method).parameters)[1:]
