"""What a result needs from the code that simulates and draws it.

That code imports the results, so they cannot import it. They call a `Presenter` instead, and the
package root says how to load one. Importing any result runs the root first, so this also holds for
a result that was unpickled in a fresh process.
"""

from collections.abc import Callable
from typing import Any, Protocol


class Presenter(Protocol):
    """The functions behind a result's `repr`, `plot`, `to_control` and `response`."""

    def summary_text(self, result: Any) -> str: ...

    def summary_html(self, result: Any) -> str: ...

    def plot(self, result: Any, ax: Any) -> Any: ...

    def controller_system(self, design: Any) -> Any: ...

    def response_arrays(self, design: Any, goal: str) -> Any: ...


_load: Callable[[], Presenter]


def bind_presenter(load: Callable[[], Presenter]) -> None:
    """Set the function that loads the presenter. It is not called until a result is shown."""
    global _load
    _load = load


def presenter() -> Presenter:
    """Load and return the bound presenter."""
    return _load()
