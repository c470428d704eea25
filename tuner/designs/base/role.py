"""The base of the roles: what one stage of the work needs to know about a controller structure."""

import functools
import importlib
import importlib.util
from typing import ClassVar, Self

from tuner.designs.base.structure import Structure

_OVERRIDES: dict[type[Structure], list[type["Role"]]] = {}
"""The subclasses of roles that have been declared for each class of structure."""


class Role:
    """One stage's view of a controller structure, such as how to search it or to export it.

    A stage defines a subclass with the default behaviour, and gets an instance from `of`. A
    structure overrides that with a further subclass, `class SmithSearch(BlockSearch, of=Smith)`,
    which also applies to the structure's own subclasses.
    """

    file: ClassVar[str | None] = None
    """The module in which a controller that is a folder keeps this role, imported on first use."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure

    def __init_subclass__(cls, of: type[Structure] | None = None) -> None:
        if of:
            _OVERRIDES.setdefault(of, []).append(cls)

    @classmethod
    def of(cls, structure: Structure) -> Self:
        """Return this role for a structure."""
        return cls.class_for(structure)(structure)

    @classmethod
    def class_for(cls, structure: Structure) -> type[Self]:
        """Return a structure's own class of this role, its nearest base class's, or the default."""
        for kind in type(structure).__mro__:
            if cls.file:
                _import_beside(kind.__module__, cls.file)
            for override in _OVERRIDES.get(kind, ()):
                if issubclass(override, cls):
                    return override
        return cls


@functools.cache
def _import_beside(module: str, file: str) -> None:
    """Import `file` from the folder of the controller that `module` defines, if it has one."""
    folder = module.rpartition(".")[0]
    if folder.startswith("tuner.controllers.") and importlib.util.find_spec(f"{folder}.{file}"):
        importlib.import_module(f"{folder}.{file}")
