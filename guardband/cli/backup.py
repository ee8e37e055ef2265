"""`guardband backup` and `guardband restore`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from guardband.cli.options import ControllerUrl, Insecure, Keys
from guardband.cli.output import AsJson, print_json, printable, stdout
from guardband.client import Client
from guardband_controller.state import backup as backups
from guardband_protocol.errors import BadInput
from guardband_protocol.summary import Summary


def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")],
    state: Annotated[
        Path | None,
        typer.Option("--state", metavar="STATE", help="Read this file, and ask no controller."),
    ] = None,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Save the controller's links, blocks and history in one file.

    \b
    Example:
      guardband backup monday.db
      guardband backup monday.db --state /var/lib/guardband/state.db
    """
    if state:
        image = backups.read_image(state)
        if file.exists() and file.samefile(state):
            raise BadInput(f"{file} is the state file itself; name another file.")
        summary = backups.save(image, str(state), file)
    else:
        with Client(controller, keys=keys, insecure=insecure) as testbed:
            summary = testbed.backup(file)
    if as_json:
        print_json({"file": str(file), **asdict(summary)})
    else:
        stdout.print(printable(f"Saved {_contents(summary)} in {file}."))


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The backup.")],
    state: Annotated[
        Path, typer.Option("--state", metavar="STATE", help="The controller's state file.")
    ] = Path("guardband.db"),
    as_json: AsJson = False,
) -> None:
    """Put a backup in the place of a stopped controller's state.

    \b
    Example:
      guardband restore monday.db --state /var/lib/guardband/state.db
    """
    summary, kept = backups.restore(file, state)
    if as_json:
        print_json({"state": str(state), **asdict(summary), "replaced": kept and str(kept)})
        return
    stdout.print(printable(f"Restored {_contents(summary)} to {state}."))
    if kept:
        stdout.print(printable(f"What was there is kept as {kept}."))


def _contents(summary: Summary) -> str:
    links, decisions = summary.links, summary.decisions
    return f"{links} link{'s' * (links != 1)} and {decisions:,} decision{'s' * (decisions != 1)}"
