"""A tuned PID as one self-contained C header."""

import math
import re
import textwrap
from collections.abc import Sequence
from importlib.resources import files
from string import Template

import numpy as np

from firmware_bridge.errors import ExportError
from firmware_bridge.laws import Floats
from firmware_bridge.laws.pid import GAINS, NativePid

_FLOAT = np.finfo(np.float32)
# With _t or _step added, these are names that the C library or our own code already has.
_TAKEN = {"clock", "div", "float", "id", "key", "mode", "pid", "size", "time", "timer", "tuner_pid"}


def check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name) or name.lower() in _TAKEN:
        raise ExportError(
            f"{name!r} cannot prefix C names: it is malformed, or {name}_t is taken. Use up to 40 "
            "letters, digits and underscores, starting with a letter, such as heater."
        )


def c_header(
    law: NativePid, gains: Floats, safe_output: float, name: str, notes: Sequence[str] = ()
) -> str:
    """`name` prefixes every symbol, and `notes` go into the opening comment."""
    check_name(name)
    package = files("firmware_bridge")
    return Template(package.joinpath("controller.h.in").read_text("utf-8")).substitute(
        name=name,
        NAME=name.upper(),
        gains=", ".join(f"{key} {gain:.6g}" for key, gain in zip(GAINS, gains, strict=True)),
        notes="".join(f" *\n{c_comment(note)}\n" for note in notes),
        law=package.joinpath("library/src/tuner_pid.h").read_text("utf-8"),
        coefficients=", ".join(map(c_literal, law.coefficients(gains))),
        period=c_literal(law.period),
        low=c_literal(law.low),
        high=c_literal(law.high),
        safe_output=c_literal(safe_output),
    )


def c_literal(value: float) -> str:
    if math.isinf(value):
        return "FLT_MAX" if value > 0 else "-FLT_MAX"
    if value and not float(_FLOAT.tiny) <= abs(value) <= float(_FLOAT.max):
        raise ExportError(
            f"The controller needs the number {value:g}, which a C float cannot hold. "
            "Choose units that bring the plant's gain nearer to 1."
        )
    return f"{np.float32(value)!s}f"


def c_comment(text: str) -> str:
    """Text that can neither end the comment, nor open another, nor form a trigraph."""
    plain = " ".join(text.encode("ascii", "replace").decode().split())
    plain = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)|[\x00-\x1f\x7f\\]", " ", plain)
    return textwrap.fill(plain, 96, initial_indent=" * ", subsequent_indent=" * ")
