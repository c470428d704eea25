"""The `tuner ui` command, which serves the tuning page on this computer."""

import contextlib
from pathlib import Path

import click

from tuner.cli import connection, terminal


@click.command()
@click.argument(
    "sources",
    nargs=-1,
    type=click.Path(path_type=Path),
    metavar="[LOG... | model.json | project.toml]",
)
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@click.option(
    "--listen", type=click.IntRange(0, 65535), default=0, metavar="PORT", help="[default: any]"
)
@click.option(
    "--port", "ports", multiple=True, metavar="P", help="A rig to offer, beside the serial ports."
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default=connection.DEFAULT_OUT,
    metavar="DIR",
    help=f"For a rig's files and journal. [default: {connection.DEFAULT_OUT}]",
)
@terminal.plain_errors()
def ui(
    sources: tuple[Path, ...], no_browser: bool, listen: int, ports: tuple[str, ...], out: Path
) -> None:
    """Tune by eye, on a page that only this computer can reach."""
    import threading
    import webbrowser

    from tuner.cli.job import job_in
    from tuner.ui.desk import Desk
    from tuner.ui.rig_panel import RigPanel
    from tuner.ui.server import serving

    desk = Desk()
    if sources:
        desk.open(job_in(sources, []))
    with (
        terminal.signals_as_interrupts(),
        serving(desk, RigPanel(ports, out), listen) as address,
        contextlib.suppress(KeyboardInterrupt),
    ):
        click.echo(f"The page is at {address}")
        terminal.remark(["Keep that address to yourself. Ctrl-C ends this."])
        if not no_browser:  # A browser that runs in the terminal would not return.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        while True:
            threading.Event().wait(1)  # On Windows, an endless wait would not see Ctrl-C.
