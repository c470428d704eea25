"""An option, and the group in which it is declared."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar, Self

from firmware_bridge import messages
from tuner.options.values import ValueType


@dataclass(frozen=True)
class Option:
    """One option, as `declare` describes it. `name` is its keyword in Python."""

    name: str
    type: ValueType
    help: str
    default: Any = None
    unit: str = ""
    label: str = ""
    example: str = ""
    stands_for: tuple[str, ...] = ()
    flag: str | None = None
    key: str | None = None
    table: str | None = None

    @property
    def description(self) -> str:
        """The help, with the unit."""
        return f"{self.help} In {self.unit}." if self.unit else self.help

    def checked(self, value: Any) -> Any:
        """Return the value in its usual form, or the default for None; or raise InputError."""
        value = None if value is None else self.type.check(_mention(self.name), value)
        return self.default if value is None else value


_mention = cache(messages.option)


def declare(
    type: ValueType,
    help: str,
    *,
    default: Any = None,
    unit: str = "",
    label: str = "",
    example: str = "",
    stands_for: tuple[str, ...] = (),
    flag: str | None = "",
    key: str | None = "",
) -> Any:
    """Declare an option, as an attribute of an `OptionGroup`. The attribute's name is its keyword.

    Parameters
    ----------
    type : ValueType
        What it takes, and how that is checked.
    help : str
        Full sentences that hold on every surface, and so name no flag.
    default : optional
        Its value when it is not given. None leaves it to be worked out.
    unit : str, optional
        Such as "seconds".
    label : str, optional
        The label of its field on the page. Without one, it has no field.
    example : str, optional
        A value in TOML, for the project that `tuner init` writes. A choice or a switch needs none.
    stands_for : tuple of str, optional
        Options of other commands that do the same. A message that names one is shown this one.
    flag, key : str or None, optional
        Its flag without the dashes, and its key in a project, where they differ from its name.
        None if it has none.
    """
    return Option("", type, help, default, unit, label, example, stands_for, flag, key)


class OptionGroup:
    """Options that belong together, and as an instance their checked values.

    A group may inherit from others. `table` is where a project keeps those that it declares itself.
    """

    table: ClassVar[Any] = None

    def __init__(self, **given: Any) -> None:
        declared = self.declared()
        for name in given.keys() - declared.keys():
            raise TypeError(f"There is no option {name!r}.")
        self.given = given
        for name, option in declared.items():
            setattr(self, name, option.checked(given.get(name)))

    @classmethod
    @cache
    def declared(cls) -> dict[str, Option]:
        """Return its options by name: first those of its bases, in their order."""
        found: dict[str, Option] = {}
        for base in cls.__bases__:
            found |= base.declared() if issubclass(base, OptionGroup) else {}
        for name, option in vars(cls).items():
            if isinstance(option, Option):
                found[name] = _named(option, name, vars(cls).get("table"))
        return found

    def replace(self, **changes: Any) -> Self:
        return type(self)(**self.given | changes)

    def of(self, group: "type[OptionGroup]") -> dict[str, Any]:
        """Return the values that were given for one of the groups that this one inherits."""
        return group.among(self.given)

    def changed(self, group: "type[OptionGroup]") -> dict[str, Any]:
        """Return the checked values of an inherited group that differ from their defaults."""
        found = ((name, getattr(self, name), own) for name, own in group.declared().items())
        return {name: value for name, value, own in found if value != own.default}

    @classmethod
    def among(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Return those of some values, by keyword, that are this group's."""
        return {name: value for name, value in values.items() if name in cls.declared()}


def _named(option: Option, name: str, table: str | None) -> Option:
    if option.name:  # Another group has declared it.
        return option
    word = name.removesuffix("_")  # `from` is a Python keyword.
    has_flag = option.flag is not None and bool(option.type.words or option.type.stored is bool)
    has_key = option.key is not None and table and option.type.stored is not None
    return replace(
        option,
        name=name,
        flag=f"--{option.flag or word.replace('_', '-')}" if has_flag else None,
        key=(option.key or word) if has_key else None,
        table=table,
    )
