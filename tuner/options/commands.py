"""Which options each command and each public function takes, the most used first."""

from tuner.options import command_line, rigs
from tuner.options.exporting import ExportOptions
from tuner.options.fitting import FitOptions
from tuner.options.option import OptionGroup
from tuner.options.tuning import CheckOptions, TuneOptions

COMMANDS: dict[str, type[OptionGroup]] = {
    "tune": command_line.TuneCommand,
    "fit": command_line.FitCommand,
    "check": command_line.CheckCommand,
    "export": command_line.ExportCommand,
    "rig tune": command_line.RigTuneCommand,
    "rig identify": command_line.RigIdentifyCommand,
    "rig try": command_line.RigTryCommand,
    "rig emulate": command_line.RigEmulateCommand,
    "rig sketch": command_line.RigSketchCommand,
    "explore": command_line.ExploreCommand,
    "init": command_line.InitCommand,
    "ui": command_line.UiCommand,
}

FUNCTIONS: dict[str, type[OptionGroup]] = {
    "tuner.tune": TuneOptions,
    "tuner.fit": FitOptions,
    "tuner.check": CheckOptions,
    "tuner.export": ExportOptions,
    "tuner.connect": rigs.ConnectOptions,
    "Connection.tune": rigs.RefineOptions,
    "Connection.identify": rigs.IdentifyOptions,
    "Connection.explore": rigs.ExploreOptions,
    "tuner.emulate": rigs.EmulateOptions,
}
