"""The `tuner ui` command, which serves the tuning page on this computer."""

import contextlib
from pathlib import Path

import click

from tuner.cli import flags, terminal
from tuner.cli.rehearsal import rehearsing
from tuner.options.command_line import UiCommand


@flags.command("ui")
@click.argument(
    "sources",
    nargs=-1,
    type=click.Path(path_type=Path),
    metavar="[LOG... | model.json | project.toml]",
)
def ui(sources: tuple[Path, ...], options: UiCommand) -> None:
    """Tune by eye, on a page that only this computer can reach."""
    import threading
    import webbrowser

    from tuner.cli.job import project_in
    from tuner.ui.desk import Desk
    from tuner.ui.rig_panel import RigPanel
    from tuner.ui.server import serving

    desk = Desk()
    if sources:
        desk.open(project_in(sources, []))
    with (
        terminal.signals_as_interrupts(),
        rehearsing("page"),
        serving(desk, RigPanel(options.port or (), Path(options.out)), options.listen) as address,
        contextlib.suppress(KeyboardInterrupt),
    ):
        click.echo(f"The page is at {address}")
        terminal.remark(["Keep that address to yourself. Ctrl-C ends this."])
        if not options.no_browser:  # A browser that runs in the terminal would not return.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        while True:
            threading.Event().wait(1)  # On Windows, an endless wait would not see Ctrl-C.
