"""`guardband gnuradio`: the blocks and the example, copied to where GNU Radio can use them."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from guardband.cli.output import printable, stdout
from guardband_protocol.errors import BadInput


def gnuradio(
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="Where to write. Companion looks in ~/.grc_gnuradio."),
    ],
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
) -> None:
    """Write the GNU Radio blocks and an example flowgraph.

    \b
    Example:
      guardband gnuradio ~/.grc_gnuradio
      /usr/bin/python3 ~/.grc_gnuradio/example.py
    """
    contents = {
        folder / source.name: source.read_bytes()
        for source in files("guardband.flowgraph").iterdir()
        if source.name.startswith(("guardband_", "example"))
    }
    try:
        for path, content in contents.items():
            if not force and path.exists() and path.read_bytes() != content:
                raise BadInput(
                    f"{path} differs from the one that guardband ships, so nothing was written; "
                    "move it away, or give --force."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in sorted(contents.items()):
            path.write_bytes(content)
            stdout.print(printable(str(path)))
    except OSError as error:
        raise BadInput(f"Cannot write to {folder} ({error.strerror}); choose another.") from None
