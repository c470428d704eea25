"""The user's source as object files, with the few lines by which the worker calls it."""

import functools
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from msgspec.structs import replace

from firmware_bridge.c_code.compiler import HERE, CompileError, run_compiler
from firmware_bridge.c_code.sources import Function, functions_in, units_among
from firmware_bridge.c_code.tunables import Tunable, rewritten
from firmware_bridge.errors import LawError
from firmware_bridge.messages import option
from firmware_bridge.user_file import UserFile

_FLAGS = (
    *("-c", "-O2", "-g", "-w", "-fPIC", "-fno-semantic-interposition", "-ffunction-sections"),
    *("-fdata-sections", "-ffp-contract=off", "-fno-finite-loops", "-Dmain=tuner_users_main"),
    *("-DARDUINO=10819", "-idirafter", str(HERE), "-include", str(HERE / "worker.h")),
)
"""Whatever the function does not reach is dropped, so it may call hardware that is not here."""

_C_AS_CPP = (
    "-fpermissive",
    "-Drestrict=__restrict",
    "-D_Bool=bool",
    "-D_Static_assert=static_assert",
)

_CALL = """
#line {line} "{file}"
double tuner_step(double tuner_r, double tuner_y) \
{{ return {name}(TUNER_AS({0}, tuner_r), TUNER_AS({1}, tuner_y)); }} \
const int tuner_reads_integers = TUNER_IS_INTEGER({1});
"""
_SETUP = "\nvoid tuner_setup(void) { setup(); }\n"


class Build:
    """The user's files, compiled in a folder that lasts as long as this does.

    `flags` go to the compiler and the linker. With `tunables`, each of those numbers is read from
    the worker's `tuner_values` instead.
    """

    def __init__(
        self,
        files: Sequence[UserFile],
        function: Function,
        tunables: Sequence[Tunable] = (),
        flags: Sequence[str] = (),
    ) -> None:
        self.function, self._flags, self._is_cpp = function, flags, False
        self._folder = tempfile.TemporaryDirectory(prefix="loop-tuner-")
        self.sources = Path(self._folder.name, "sources")
        self._includes = [f"-I{name}" for name in {PurePosixPath(f.name).parent: 0 for f in files}]
        self._programs: dict[str, Path] = {}
        units = units_among(files)
        self._write(_with_variables(files, tunables), units)
        try:
            self._objects = [self._compile(unit, bool(tunables)) for unit in units]
        except CompileError as error:
            if not tunables:
                raise
            Build(files, function)  # An error of the source's own is told as it stands.
            raise LawError(
                f"Your source compiles, but not with each {option('tunable')} as a variable. One "
                f"cannot be an array's size, a case or a part of an #if. {error}"
            ) from None

    def program(self, experiments: str) -> Path:
        """Link the user's code with the worker and the source of its `experiments`."""
        if experiments not in self._programs:
            path = Path(self._folder.name, f"worker-{len(self._programs)}")
            ours = _object((HERE / "worker.c").read_text(), "-O0"), _object(experiments, "-O2")
            linking = "-no-pie", "-Wl,--gc-sections", *self._flags, "-lm", "-o", str(path)
            run_compiler(self._is_cpp, [*ours, *self._objects, *linking], self.sources)
            self._programs[experiments] = path
        return self._programs[experiments]

    def _write(self, files: Sequence[UserFile], units: Sequence[UserFile]) -> None:
        """Write the files, with the worker's calls after the unit that can see each function."""
        names, function = [unit.name for unit in units], self.function
        line = function.place.rpartition(" ")[2]
        fields = {"line": line, "file": function.file.name, "name": function.name}
        calls = [(function, _CALL.format(*function.argument_types, **fields))]
        if setup := functions_in(files, 0).get("setup"):
            calls.append((setup, _SETUP))
        texts = {file.name: file.plain.replace(" \n", "\n") + "\n" for file in files}
        for called, call in calls:
            own = called.file.name
            holders = (name for name in names if PurePosixPath(own).name in texts[name])
            texts[own if own in names else next(holders, names[0])] += call
        for name, text in texts.items():
            (path := self.sources / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, "utf-8")

    def _compile(self, unit: UserFile, has_variables: bool) -> Path:
        output = Path(self._folder.name, unit.name.replace("/", "-") + ".o")
        common = [*_FLAGS, *self._flags, *self._includes, "-o", str(output)]
        source = f"./{unit.name}"
        if unit.name.lower().endswith(".c"):
            try:
                run_compiler(False, [*common, "-x", "c", source], self.sources)
                return output
            except CompileError as error:
                if not has_variables or "not constant" not in str(error):
                    raise
            # Only C++ lets a static be initialised from a variable. The result is checked as C.
            wrapper = output.with_suffix(".cpp")
            wrapper.write_text(f'extern "C" {{\n#include "{unit.name}"\n}}\n', "utf-8")
            common, source = [*common, *_C_AS_CPP, "-I."], str(wrapper)
        elif unit.name.lower().endswith(".ino"):
            common += ["-include", "Arduino.h"]
        self._is_cpp = True
        language = "-Wno-narrowing", "-fno-threadsafe-statics", "-x", "c++"
        run_compiler(True, [*common, *language, source], self.sources)
        return output


def _with_variables(files: Sequence[UserFile], tunables: Sequence[Tunable]) -> list[UserFile]:
    """Return the files with a variable for each tunable, which no constexpr could be set from."""
    varied = rewritten(files, tunables, lambda index: tunables[index].variable(index))
    if not any(re.search(r"\bconstexpr\b[^;]*tuner_values", file.text) for file in varied):
        return varied
    return [replace(file, text=re.sub(r"\bconstexpr\b", "const", file.text)) for file in varied]


@functools.cache
def _shared_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="loop-tuner-")


@functools.cache
def _object(source: str, optimisation: str) -> Path:
    """Compile a part of the worker, once for all the builds of this process."""
    folder = Path(tempfile.mkdtemp(dir=_shared_folder().name))
    (folder / "part.c").write_text(source)
    flags = "-c", optimisation, "-march=native", "-fno-math-errno", f"-I{HERE}"
    run_compiler(False, [*flags, "part.c"], folder)
    return folder / "part.o"
