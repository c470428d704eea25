"""Results that are kept with the object that they are about, and so go when it does."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


def remembered(function: _Function) -> _Function:
    """Cache a function's results on its first argument, which must not change.

    `lru_cache` would keep whole logs alive.
    """

    @wraps(function)
    def recall(subject: object, *arguments: object) -> Any:
        memo = vars(subject).setdefault("_memo", {})
        if (key := (function, arguments)) not in memo:
            memo[key] = function(subject, *arguments)
        return memo[key]

    return cast(_Function, recall)
