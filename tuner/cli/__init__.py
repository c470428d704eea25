"""The command line: a thin layer over `tuner`'s functions, and the only code that prints."""

import click

from tuner.cli.check import check
from tuner.cli.explore import explore
from tuner.cli.export import export
from tuner.cli.fit import fit
from tuner.cli.init import init
from tuner.cli.rig import rig
from tuner.cli.tune import tune
from tuner.cli.ui import ui


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="loop-tuner", prog_name="tuner")
def main() -> None:
    """From a logged step to a robust PID controller in C.

    Start with: tuner tune log.csv --limits 0 255 --out out

    Or do it all by eye: tuner ui
    """


for command in (fit, tune, check, init, export, explore, rig, ui):
    main.add_command(command)
