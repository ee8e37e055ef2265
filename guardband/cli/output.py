"""What commands print. Results go to standard output; everything else to standard error."""

import json
from typing import Annotated

import typer
from rich.console import Console

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document instead.")]

# Markup is off, so that brackets in a user's text stay text.
stdout = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
stderr = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that it cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False))


def warn(message: str) -> None:
    stderr.print(f"warning: {printable(message)}", style="yellow")
