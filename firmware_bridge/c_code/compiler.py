"""Compiling the user's source with their own compiler, and naming the line where that fails."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from firmware_bridge.errors import LawError
from firmware_bridge.messages import option

MOST_SECONDS = 60
"""The longest that the compiler may take for one file."""

HERE = Path(__file__).parent
"""The folder of the worker's source, and of the stand-in for Arduino.h."""

_NAMES = {False: ("CC", "cc", "gcc", "clang"), True: ("CXX", "c++", "g++", "clang++")}
_ERROR = re.compile(r"^(?:\./)?(.+?):(\d+):(?:\d+:)? (?:fatal )?error: (.*)", re.MULTILINE)
_UNDEFINED = re.compile(r"(?:([^\s/:]+):(\d+): )?undefined reference to [`'](.*)'")


class CompileError(LawError):
    """The compiler or the linker has refused the user's source."""


def compiler(is_cpp: bool) -> list[str]:
    """Return the command of the C or the C++ compiler: that in CC or CXX, or else the system's."""
    if sys.platform != "linux":
        raise LawError(
            "Your own C is run on Linux only. On Windows use WSL, and on macOS a container. Or "
            "write the law in Python, as docs/your-own-controller.md shows."
        )
    variable, *usual = _NAMES[is_cpp]
    named = shlex.split(os.environ.get(variable, ""))
    for command in [named] if named else [[name] for name in usual]:
        if shutil.which(command[0]):
            return command
    cause = f"{variable} names {named[0]}, which is not there" if named else "None was found"
    raise LawError(
        f"Your controller needs a {'C++' if is_cpp else 'C'} compiler for this computer. {cause}. "
        "Install one, with `sudo apt install build-essential` or `sudo dnf install gcc-c++`, or "
        f"name yours in the environment variable {variable}."
    )


def run_compiler(is_cpp: bool, arguments: Sequence[str | Path], folder: Path) -> None:
    """Run the compiler in a folder, and raise CompileError with its first complaint."""
    try:
        done = subprocess.run(
            [*compiler(is_cpp), *arguments],
            cwd=folder,
            env=os.environ | {"LC_ALL": "C"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=MOST_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise LawError(
            f"The compiler took over {MOST_SECONDS} s. Move the controller into a file of its own."
        ) from None
    if done.returncode:
        raise CompileError(_complaint(done.stderr.decode(errors="replace")))


def _complaint(output: str) -> str:
    if found := _ERROR.search(output):
        remedy = "Correct it."
        if "No such file" in found[3] or "file not found" in found[3]:
            remedy = (
                f"Add that header with {option('source')}. If it is your board's, put a stand-in "
                "of that name beside your file."
            )
        return f"{found[1]}, line {found[2]} does not compile: {found[3][:300]}. {remedy}"
    if found := _UNDEFINED.search(output):
        user = f"{found[1]}, line {found[2]}" if found[1] else "Your code"
        return (
            f"{user} uses {found[3]}, which none of the files defines. Add the file that does with "
            f"{option('source')}, or one with a stand-in for it."
        )
    return f"Your controller cannot be built: {' '.join(output.split())[:500]}"
