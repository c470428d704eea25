"""A public function's keywords and its docstring's Parameters, from its declared options."""

import inspect
import textwrap
from collections.abc import Callable
from functools import wraps
from inspect import Parameter
from typing import Any, TypeVar

from tuner.options.option import Option, OptionGroup
from tuner.options.wording import in_python

Result = TypeVar("Result")
_PLACE = "(The declared options follow.)"
"""The line of a docstring's Parameters section that is replaced by the options."""


def takes(
    group: type[OptionGroup], *also: type[OptionGroup]
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Give a function a keyword for each option of the `group`.

    The function gets their checked values as its last argument, `options`. While it runs, messages
    name options as Python arguments. Those of the groups in `also` count as the caller's own too.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        declared, inner = group.declared(), inspect.signature(function)
        own = [each for name, each in inner.parameters.items() if name != "options"]
        keywords = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=option.default)
            for name, option in declared.items()
        ]
        wording = in_python([group, *also], [each.name for each in own])

        @wraps(function)
        def public(*arguments: Any, **given: Any) -> Result:
            others = {name: given.pop(name) for name in list(given) if name not in declared}
            with wording.in_force():
                return function(*arguments, **others, options=group(**given))

        documented = "\n".join(map(_documented, declared.values()))
        public.__doc__ = inspect.cleandoc(function.__doc__ or "").replace(_PLACE, documented)
        vars(public)["__signature__"] = inner.replace(parameters=[*own, *keywords])
        return public

    return decorate


def _documented(option: Option) -> str:
    usual = "optional" if option.default in (None, ()) else f"default {option.default!r}"
    text = textwrap.fill(option.description, 96, initial_indent="    ", subsequent_indent="    ")
    return f"{option.name} : {option.type.described}, {usual}\n{text}"
