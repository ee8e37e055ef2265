"""What commands print. Results go to standard output; everything else to standard error."""

import json
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from guardband_protocol.errors import BadInput, quoted
from guardband_protocol.errors import printable as printable

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document instead.")]

# Markup is off, so that brackets in a user's text stay text.
stdout = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
stderr = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False))


def warn(message: str) -> None:
    stderr.print(f"warning: {printable(message)}", style="yellow")


def prepare_out(out: Path) -> None:
    """Better to fail now than after the runs."""
    from tempfile import TemporaryFile

    try:
        out.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=out).close()
    except OSError as error:
        raise BadInput(cannot_write(out, error)) from error


def cannot_write(out: Path, error: OSError) -> str:
    return f"Cannot write to the folder {quoted(out)} ({error.strerror}); choose another --out."
