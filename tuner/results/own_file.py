"""The user's own controller as a design holds it: their files, and how those are read."""

from msgspec import Struct

from firmware_bridge.user_file import UserFile
from tuner.errors import InputError


class MeasuredResponse(Struct, frozen=True):
    """A controller's response from error to output, at rising `frequencies` in rad/s.

    `real` and `imaginary` have a row for each amplitude of the sine tests, the smallest first.
    """

    frequencies: list[float]
    real: list[list[float]]
    imaginary: list[list[float]]

    def __post_init__(self) -> None:
        lengths = {len(row) for row in (self.frequencies, *self.real, *self.imaginary)}
        rises = self.frequencies == sorted({*self.frequencies})
        if len(lengths) > 1 or not 0 < len(self.real) == len(self.imaginary) or not rises:
            raise InputError("The measured response needs a value at each of its frequencies")
        if len(self.frequencies) < 4 or self.frequencies[0] <= 0:
            raise InputError("The measured response needs four frequencies or more, above 0")


class OwnFiles(Struct, frozen=True, omit_defaults=True):
    """The user's `files` as they were before tuning, the controller's own first.

    `options` are those of `tune` that say how to read them. For code, `integrates` and `response`
    are what running it has shown, so that a report need not run it again.
    """

    files: list[UserFile]
    options: dict[str, str | list[str]]
    integrates: bool = False
    response: MeasuredResponse | None = None

    def __post_init__(self) -> None:
        if not self.files or len({file.name for file in self.files}) < len(self.files):
            raise InputError("The controller's files are missing, or two have the same name")

    @property
    def words(self) -> str:
        """All that decides what the controller does, as one text for a checksum."""
        return ascii([[file.text for file in self.files], sorted(self.options.items())])
