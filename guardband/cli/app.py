"""The `guardband` command: its subcommands, and how errors become exit codes."""

import os
import sys

import typer

from guardband.cli.assign import assign
from guardband.cli.daemons import agent, air, controller
from guardband.cli.dashboard import dashboard
from guardband.cli.doctor import check_radio
from guardband.cli.evaluate import evaluate
from guardband.cli.gnuradio import gnuradio
from guardband.cli.keys import keys
from guardband.cli.links import block, release, request, resize, unblock
from guardband.cli.output import printable, stderr
from guardband.cli.sense import sense
from guardband.cli.simulate import demo, sim
from guardband.cli.status import history, status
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
    *(demo, sim),
    *(assign, sense, evaluate),
    *(air, controller, agent, gnuradio),
    check_radio,
    *(request, resize, release, block, unblock),
    *(status, history, dashboard),
):
    app.command()(command)
app.add_typer(keys, name="keys")


def main() -> None:
    try:
        app(prog_name="guardband")
    except GuardbandError as error:
        stderr.print(f"error: {printable(str(error))}", style="red")
        sys.exit(error.exit_code)
    except Exception as error:
        if os.environ.get("GUARDBAND_DEBUG"):
            raise
        hint = "set GUARDBAND_DEBUG=1 to see where"
        stderr.print(printable(f"error: Unexpected {error!r}; {hint}."), style="red")
        sys.exit(1)
