"""The `guardband` command: its subcommands, and how errors become exit codes."""

import sys

import typer

from guardband.cli.assign import assign
from guardband.cli.evaluate import evaluate
from guardband.cli.output import printable, stderr
from guardband.cli.sense import sense
from guardband_protocol.errors import GuardbandError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback()
def guardband() -> None:
    """Assign channels to the links of an SDR testbed, losing the least to guard bands.

    \b
    Example:
      guardband demo
    """


for command in (
    assign,
    evaluate,
    sense,
):
    app.command()(command)


def main() -> None:
    try:
        app(prog_name="guardband")
    except GuardbandError as error:
        stderr.print(f"error: {printable(str(error))}", style="red")
        sys.exit(error.exit_code)
