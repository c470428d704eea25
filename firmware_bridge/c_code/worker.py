"""The process that runs the user's code: requests to it, and its faults as messages."""

import contextlib
import os
import re
import signal
import subprocess
import tempfile
import threading
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.c_code.build import Build
from firmware_bridge.errors import LawError

_FAULTS = {
    "SIGALRM": "never returns: a step has run for two seconds",
    "SIGFPE": "divides an integer by zero",
    "SIGABRT": "aborts, as a failed assertion does",
}
_CRASH = "crashes, as from a bad pointer, an index out of range or endless recursion"


class CodeFault(LawError):
    """The user's code has crashed or hung at `place`, for the `candidate` of this index."""

    def __init__(self, place: str, what: str, candidate: int) -> None:
        super().__init__(f"{place}: your controller {what}.")
        self.place, self.candidate = place, candidate


class Worker:
    """A build's code with some experiments, in a process that starts when it is first asked.

    With `keeps_errors`, what the code writes to its standard error stays in `errors`.
    """

    def __init__(self, build: Build, experiments: str, keeps_errors: bool = False) -> None:
        self._build, self._program = build, build.program(experiments)
        self._environment = {"UBSAN_OPTIONS": "color=never"} if keeps_errors else {}
        self._process: Any = None
        self._lock = threading.Lock()

    @property
    def errors(self) -> str:
        self._errors.seek(0)
        return self._errors.read().decode(errors="replace")

    def ask(self, arrays: Sequence[Any], count: int) -> np.ndarray:
        """Send the arrays of a request, and return the `count` numbers of its reply."""
        parts = [np.ravel(each) for each in arrays]
        request = np.concatenate([[count, len(parts)], [*map(len, parts)], *parts], dtype=float)
        reply = np.empty(count)
        with self._lock:
            process: Any = self._process or self._start()
            self._process = None  # After an interrupt, its reply would answer the next request.
            try:
                with contextlib.suppress(BrokenPipeError):
                    process.stdin.write(request.data)
                    process.stdin.flush()
                if process.stdout.readinto(reply.data) != reply.nbytes:
                    raise self._fault()
                self._process = process
            finally:
                if not self._process:
                    self._end()
        return reply

    def _start(self) -> subprocess.Popen[bytes]:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115  It lasts as long as the process.
        try:
            process = subprocess.Popen(
                [self._program],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._errors,
                cwd=self._build.sources,
                env=self._environment | {"LD_LIBRARY_PATH": os.environ.get("LD_LIBRARY_PATH", "")},
            )
        except OSError as error:
            raise LawError(
                f"Your compiled controller cannot be run: {error.strerror}. CC and CXX must name "
                "compilers for this computer, and TMPDIR a folder that allows programs."
            ) from None
        self._end = weakref.finalize(self, _end, process, self._errors)
        return process

    def _fault(self) -> CodeFault:
        found = re.search(r"\nfault (\d+) (\d+)([ \w]*)\Z", self.errors)
        if not found:
            what = "ends the program, by exit() or by running out of memory"
            if self.errors.endswith("too large"):
                what = "has over 1 MB of static variables, which is the limit"
            return CodeFault(self._build.function.place, what, 0)
        what = _FAULTS.get(signal.Signals(int(found[1])).name, _CRASH)
        return CodeFault(self._place_of(found[3].split()), what, int(found[2]))

    def _place_of(self, addresses: list[str]) -> str:
        """Name the innermost line of the user's on a call stack, or else their function's."""
        command = ["addr2line", "--inlines", "--exe", str(self._program), *addresses]
        lines = ""
        with contextlib.suppress(OSError):
            lines = subprocess.run(command, input="", capture_output=True, text=True).stdout
        for name, line in re.findall(r"^(.+):([1-9]\d*)", lines, re.MULTILINE):
            if (path := Path(name).resolve()).is_relative_to(self._build.sources.resolve()):
                return f"{path.relative_to(self._build.sources.resolve())}, line {line}"
        return self._build.function.place


def _end(process: subprocess.Popen[bytes], errors: Any) -> None:
    process.kill()
    with contextlib.suppress(OSError), process, errors:
        pass
