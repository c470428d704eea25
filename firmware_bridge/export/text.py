"""The pieces of text that all exports share: names, numbers and comments."""

import math
import re
import textwrap
from importlib.resources import files
from string import Template

import numpy as np

from firmware_bridge.errors import ExportError
from firmware_bridge.export.names import check_name
from firmware_bridge.export.target import Handover

_FLOAT = np.finfo(np.float32)

_SPELT = str.maketrans({"±": "+/-", "°": " deg ", "×": "x", "−": "-", "–": "-", "µ": "u"})

_GUARDS = """\
#include <float.h>
#include <stdint.h>
#include <string.h>

/* Whether it is a number under 2^100, so that sums and gains cannot overflow it. By its bits,
 * since -ffast-math assumes that every number is finite. */
static inline int ${name}_finite(float value)
{
    volatile uint32_t opaque;
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    opaque = bits;
    return (opaque & 0x7FFFFFFFUL) < 0x71800000UL;
}

static inline float ${name}_limited(float wanted)
{
    if (!${name}_finite(wanted)) {
        return $safe_output;
    }
    return wanted < $low ? $low : wanted > $high ? $high : wanted;
}
"""
"""A template's $guards: the C that stands between another library's PID and the hardware."""


def describe(handover: Handover) -> str:
    pairs = zip(handover.law.names, handover.values, strict=True)
    return ", ".join(f"{name} {value:.6g}" for name, value in pairs)


def packaged(path: str) -> str:
    return files("firmware_bridge").joinpath(path).read_text("utf-8")


def c_source(template: str, handover: Handover, **fields: str) -> str:
    """Fill a C template with `fields`, and with the name, notes, period, limits and safe output."""
    law, _, safe_output, name, notes, *_ = handover
    check_name(name)
    shared = {"period": law.period, "low": law.low, "high": law.high, "safe_output": safe_output}
    return Template(template.replace("$guards", _GUARDS)).substitute(
        {key: c_literal(value) for key, value in shared.items()},
        name=name,
        NAME=name.upper(),
        notes="".join(f" *\n{c_comment(note)}\n" for note in notes),
        **fields,
    )


def script(template: str, handover: Handover, **fields: str) -> str:
    """Fill a template whose comments start with #, adding the name, the notes and the period."""
    check_name(handover.name)
    return Template(template).substitute(
        name=handover.name,
        NAME=handover.name.upper(),
        notes="".join(f"#\n{commented(note)}" for note in handover.notes),
        period=decimal(handover.law.period),
        **fields,
    )


def commented(text: str) -> str:
    """Wrap text into whole lines of # comments."""
    return f"{_wrapped(_plain(text), '# ')}\n"


def decimal(value: float) -> str:
    """Format a number with a point and no exponent, since YAML would take 1e-05 for text."""
    return np.format_float_positional(value + 0.0, 9, fractional=False, trim="0")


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
    """Wrap text into lines of a C comment."""
    return _wrapped(c_words(text), " * ")


def c_words(text: str) -> str:
    """Reduce text to one line that cannot end a C comment, open one, or form a trigraph."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", _plain(text))


def _plain(text: str) -> str:
    """Reduce text to one line of printable ASCII, without backslashes.

    A backslash could join lines, or in Java stand for any character.
    """
    line = " ".join(text.translate(_SPELT).encode("ascii", "replace").decode().split())
    return re.sub(r"[\x00-\x1f\x7f\\]", " ", line)


def _wrapped(text: str, margin: str) -> str:
    return textwrap.fill(
        text, 96, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )
