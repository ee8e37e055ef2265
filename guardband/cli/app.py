"""The `guardband` command, and how errors become exit codes."""

import io
import os
import sys
from typing import Annotated

import typer

from guardband.cli.commands import LazyGroup
from guardband_protocol.errors import GuardbandError

app = typer.Typer(
    cls=LazyGroup,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"guardband {version('guardband')}")
        raise typer.Exit


@app.callback()
def guardband(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Assign channels to the links of an SDR testbed, losing the least to guard bands.

    \b
    Example:
      guardband demo
    """


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # some terminals have no '…'
    try:
        app(prog_name="guardband")
    except GuardbandError as error:
        _fail(str(error), error.exit_code)
    except Exception as error:
        if os.environ.get("GUARDBAND_DEBUG"):
            raise
        _fail(f"Unexpected {error!r}; set GUARDBAND_DEBUG=1 to see where.", 1)


def _fail(message: str, exit_code: int) -> None:
    from guardband.cli.output import printable, stderr

    stderr.print(f"error: {printable(message)}", style="red")
    sys.exit(exit_code)
