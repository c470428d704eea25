"""The options that only the command line has."""

from dataclasses import replace
from typing import Any

from plants import catalog
from tuner.options import rigs, values
from tuner.options.exporting import ExportOptions, NameOption
from tuner.options.fitting import FitOptions, FittingOptions
from tuner.options.option import OptionGroup, declare
from tuner.options.tuning import CheckOptions, TuneOptions


class OutOption(OptionGroup):
    out = declare(values.path("DIR"), "Write the files into this folder.")


class JsonOption(OptionGroup):
    as_json = declare(values.switch(), "Print the result as JSON.", default=False, flag="json")


class PlantFlags(OptionGroup):
    """They give the `plant` and the `parameters` of `tune` and `check`."""

    plant = declare(
        values.list_of(values.text("EXPR")),
        'In place of a log: a transfer function such as "exp(-0.5*s)/(s+1)^3", your own '
        f"plant's .py file, or one of {', '.join(catalog.FILES)}. For several, the worst case is "
        "tuned.",
    )
    set = declare(
        values.by_name(values.number("VALUE")),
        "Set a parameter of the plant, or its dead_band, rate_limit, backlash or quantisation.",
        stands_for=("parameters",),
    )
    vary = declare(
        values.by_name(values.several_numbers("LOW HIGH")),
        "Tune for the worst case over this range of a parameter.",
        stands_for=("parameters",),
    )


class FitCommand(FitOptions, OutOption, JsonOption):
    pass


class TuneCommand(TuneOptions, PlantFlags, NameOption, OutOption, JsonOption, FittingOptions):
    scheduler = declare(
        values.text("ADDRESS"),
        "Share out a folder's machines, or the points of a front, on this Dask cluster or on a "
        '"local" one.',
        stands_for=("executor",),
    )


class CheckCommand(CheckOptions, PlantFlags, OutOption, JsonOption, FittingOptions):
    strict = declare(
        values.switch(),
        "Exit 1 if the verdict is poor too, as it is where the log misses a promise.",
        default=False,
    )


class ExportCommand(ExportOptions, OutOption):
    pick = declare(values.integer(least=1), "Export this point of the front, counted from 1.")


class InitCommand(OptionGroup):
    limits: Any = TuneOptions.declared()["limits"]
    out = declare(values.path("DIR"), "Write it into this folder.", default=".")


class UiCommand(OptionGroup):
    no_browser = declare(values.switch(), "Only print the page's address.", default=False)
    listen = declare(
        replace(values.integer(most=65535), words=(("PORT", int),)),
        "The TCP port of the page. 0 takes any free one.",
        default=0,
    )
    port = declare(values.list_of(values.text("P")), "A rig to offer, beside the serial ports.")
    out = declare(
        values.path("DIR"), "The folder for a rig's files and journal.", default="rig-out"
    )


class PortOption(OptionGroup):
    port = declare(values.text("P"), "A serial port, a pyserial URL, or Moonraker's address.")


class RigCommand(PortOption, rigs.ConnectOptions, JsonOption):
    pass


class RigIdentifyCommand(RigCommand, rigs.IdentifyOptions):
    pass


class RigTryCommand(RigCommand, rigs.TryOptions):
    pass


class RigTuneCommand(RigCommand, rigs.RefineOptions):
    pass


class ExploreCommand(rigs.ExploreOptions, RigCommand):
    out = declare(values.path("DIR"), "Write the files into this folder; on a rig, rig-out.")


class RigEmulateCommand(rigs.EmulateOptions):
    plant = declare(values.text("EXPR"), rigs.EMULATED_PLANT)
    trace = declare(values.path("FILE"), "Append the true drive and output to this CSV file.")


class RigSketchCommand(OptionGroup):
    out = declare(values.path("DIR"), "Write it into this folder.", default=".")
