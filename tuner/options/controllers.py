"""Which controllers there are, and the options that each declares in its own file.

Importing a controller loads Numba, which `tuner --help` must not wait for. So only its class
`Options` is run here, by itself. That class may use `declare`, `OptionGroup` and `values`, and
nothing else of its file.
"""

import ast
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from tuner.options import values
from tuner.options.option import OptionGroup, declare

_FOLDER = Path(__file__).parents[1] / "controllers"

FAMILIES = {
    **dict.fromkeys(("p", "pi", "pd", "pid"), "pid"),
    **dict.fromkeys(("fuzzy", "fuzzy-pi", "fuzzy-pd"), "fuzzy"),
}
"""The folder in tuner/controllers that holds each of these controllers."""

OWN_FILES = {
    **dict.fromkeys((".c", ".cc", ".cpp", ".cxx", ".ino", ".h", ".hpp"), "c_code.structure"),
    **dict.fromkeys((".fll", ".fis"), "fuzzy_file.structure"),
}
"""The module in tuner/controllers that reads the user's own controller, by its file's ending."""

_SOURCES = {folder: _FOLDER / folder / "structure.py" for folder in FAMILIES.values()}
_SOURCES |= {path.stem: path for path in sorted(_FOLDER.glob("[!_]*.py"))}
_SOURCES |= {
    f"{path.parent.name}.structure": path
    for path in sorted(_FOLDER.glob("*/structure.py"))
    if path.parent.name not in _SOURCES
}


def _options_in(path: Path) -> type[OptionGroup]:
    source = path.read_text("utf-8")
    names: dict[str, Any] = {"OptionGroup": OptionGroup, "declare": declare, "values": values}
    if "class Options(" in source:
        body = ast.parse(source).body
        own: list[ast.stmt] = [each for each in body if getattr(each, "name", "") == "Options"]
        exec(compile(ast.Module(own, []), path, "exec"), names)
    return names.get("Options", OptionGroup)


OWN_OPTIONS = {home: _options_in(path).declared() for home, path in _SOURCES.items()}
"""The options of each file or folder in tuner/controllers."""

ADDITIONS = tuple(home for home, own in OWN_OPTIONS.items() if home in own)
"""The files that add to a PID. Each is chosen by an option of its own name, as `notch` is."""

FILES = dict.fromkeys(("lead-lag", "2p2z", "3p3z"), "compensator")
FILES |= {
    home.partition(".")[0].replace("_", "-"): home
    for home in _SOURCES
    if home not in (*ADDITIONS, *FILES.values(), *FAMILIES.values(), *OWN_FILES.values())
}
"""The module in tuner/controllers of each other controller: a structure, or just a law."""

CONTROLLERS = *FAMILIES, *FILES

OwnOptions: Any = type(
    "OwnOptions",
    (OptionGroup,),
    {
        name: replace(option, table="controller", key=name)
        for own in OWN_OPTIONS.values()
        for name, option in own.items()
    },
)
"""One group of them all, for `tune`."""

OwnFileOptions: Any = type(
    "OwnFileOptions",
    (OptionGroup,),
    {
        name: OwnOptions.declared()[name]
        for home in dict.fromkeys(OWN_FILES.values())
        for name in OWN_OPTIONS.get(home, ())
    },
)
"""Those that say how to read the user's own file, which `check` takes too."""


def home_of_file(controller: Any) -> str | None:
    """Return the module that reads this controller, if it is the user's own C or fuzzy system."""
    is_path = isinstance(controller, str | os.PathLike)
    return OWN_FILES.get(Path(controller).suffix.lower()) if is_path else None
