"""Write options.md, the reference of options, from their declarations. `make docs` runs this."""

from pathlib import Path

from tuner.options import command_line, exporting, fitting, loop, rigs, tuning
from tuner.options.commands import COMMANDS, FUNCTIONS
from tuner.options.controllers import OwnOptions

OPENING = """\
# Options

Each option is a flag of a [command](commands.md), a keyword in [Python](from-python-control.md),
and where one is shown a key of [a project](tuning.md#keep-the-choices-in-a-project).
`tuner COMMAND --help` and `help(tuner.tune)` give the same text. An option that only one controller
has is on [that controller's page](structures.md).

<!-- `make docs` writes this page from tuner/options. -->
"""

SECTIONS = {
    "Reading a log": ("`fit`, and for `tune` and `check` with a log", [fitting.LogOptions]),
    "The model": ("the same", [fitting.ModelOptions, fitting.ValidationOptions]),
    "The loop": ("`fit`, `tune` and `check`", [loop.LoopOptions, loop.SearchOptions]),
    "The plant": ("`tune` and `check`", [command_line.PlantFlags, tuning.PlantOptions]),
    "Scenarios and requirements": ("`tune` and `check`", [tuning.ProblemOptions]),
    "Tuning": ("`tune`", [command_line.TuneCommand]),
    "Checking": ("`check`", [command_line.CheckCommand]),
    "Exporting": ("`export`", [exporting.ExportOptions, command_line.ExportCommand]),
    "Connecting to a rig": ("`rig identify`, `rig try` and `rig tune`", [command_line.RigCommand]),
    "Identifying": ("`rig identify`", [rigs.IdentifyOptions]),
    "Trials": ("`rig tune`; `rig try` takes the controller, the goal and Ms", [rigs.RefineOptions]),
    "Exploring": ("`explore`, which on a rig also takes those above", [rigs.ExploreOptions]),
    "Emulating": ("`rig emulate`", [COMMANDS["rig emulate"]]),
    "The page": ("`ui`", [COMMANDS["ui"]]),
}
KEYWORDS = [option for group in FUNCTIONS.values() for option in group.declared().values()]


def row(option):
    kind, text = option.type, option.description
    flag = f"`{option.flag} {kind.placeholders}`".replace(" `", "`") if option.flag else ""
    keyword = f"`{option.name}`" if option in KEYWORDS else ""
    key = f"`{option.table}.{option.key}`" if option.key else ""
    if kind.choices:
        text += f" One of {', '.join(f'`{choice}`' for choice in kind.choices)}"
        text += ", or a .py file." if kind.takes_file else "."
    if kind.repeats:
        text += " Repeatable."
    if option.default:
        text += f" The default is `{option.default}`."
    return f"| {flag} | {keyword} | {key} | {text} |"


def reference():
    listed, parts = list(OwnOptions.declared().values()), [OPENING]
    for title, (commands, groups) in SECTIONS.items():
        options = [option for group in groups for option in group.declared().values()]
        options = [option for at, option in enumerate(options) if option not in options[:at]]
        rows = "\n".join(row(option) for option in options if option not in listed)
        listed += options
        head = "| Flag | Keyword | Key | Meaning |\n|---|---|---|---|"
        parts.append(f"## {title}\n\nFor {commands}.\n\n{head}\n{rows}\n")
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("options.md").write_text(reference(), "utf-8")
