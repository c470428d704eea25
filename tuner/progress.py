"""How a long job reports its progress."""

from collections.abc import Callable

Progress = Callable[[str, float], object]
"""Called with the name of a stage and the share of it that is done."""
