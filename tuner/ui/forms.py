"""The page's forms, which have a field for every option that is declared with a label."""

from collections.abc import Iterable
from dataclasses import replace

import jinja2

from tuner.options.command_line import RigTuneCommand
from tuner.options.fitting import FittingOptions
from tuner.options.option import Option
from tuner.options.wording import Surface, on_the_page, short_label
from tuner.ui.asked import OPTIONS, RIG_OPTIONS

_LABELLED = [option for option in OPTIONS.values() if option.label]
_READING = [option for option in _LABELLED if option.name in FittingOptions.declared()]
_TUNING = [option for option in _LABELLED if option not in _READING]
_RIG = list(RIG_OPTIONS.values())


def _rig_surface(label_of_port: str) -> Surface:
    """A rig's messages name its own fields, or else those of the other steps."""
    port = replace(RigTuneCommand.declared()["port"], label=label_of_port)
    return on_the_page([*_RIG, port, *_LABELLED])


TUNING_SURFACE = on_the_page(_LABELLED)
RIG_SURFACE, NETWORK_SURFACE = _rig_surface("Port"), _rig_surface("Address")


class FormOptions:
    """One form's options. The template places some by name, and then all the `rest`."""

    def __init__(self, options: Iterable[Option]) -> None:
        self._options = {option.name: option for option in options}
        self._placed: set[str] = set()

    def __call__(self, name: str) -> Option:
        self._placed.add(name)
        return self._options[name]

    def rest(self) -> list[Option]:
        return [option for name, option in self._options.items() if name not in self._placed]


def index_page() -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("tuner.ui"), autoescape=True, trim_blocks=True
    )
    templates.globals |= {"short_label": short_label, "text_type": str}
    forms = {"reading": _READING, "tuning": _TUNING, "rig": _RIG}
    page = templates.get_template("index.html")
    return page.render({name: FormOptions(options) for name, options in forms.items()})
