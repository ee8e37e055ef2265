"""`guardband status` and `guardband history`."""

from typing import Annotated

import typer

from guardband.cli.options import ControllerUrl, InBand, Insecure, Keys
from guardband.cli.output import AsJson, print_json, stdout
from guardband.client import Client
from guardband_protocol.errors import BadInput


def status(
    live: Annotated[
        bool, typer.Option("--watch", help="Keep it up to date, with the decisions; q quits.")
    ] = False,
    band: InBand = None,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Show the band, the links and the nodes.

    \b
    Example:
      guardband status
      guardband status --watch
    """
    if live:
        from guardband.cli.watch import watch
        from guardband.live.follower import PATIENCE_S

        if as_json:
            raise BadInput("--json prints one document, and --watch never ends; give one of them.")
        watch(Client(controller, keys=keys, insecure=insecure, timeout_s=PATIENCE_S), band)
        return
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        now = testbed.status(band=band)
    if as_json:
        print_json(now.model_dump())
    else:
        from guardband.cli.views import status_view

        stdout.print(status_view(now, stdout.width, closely=band is not None), soft_wrap=False)


def history(
    last: Annotated[int | None, typer.Option(metavar="N", help="Only the latest N.")] = None,
    jsonl: Annotated[bool, typer.Option("--jsonl", help="Print one JSON object a line.")] = False,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Show the controller's decisions and their reasons.

    \b
    Example:
      guardband history --last 20
      guardband history --jsonl > decisions.jsonl
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        decisions = testbed.history(last=last)
    if as_json:
        print_json([decision.model_dump() for decision in decisions])
    elif jsonl:
        for decision in decisions:
            print_json(decision.model_dump())
    else:
        from guardband.cli.views import decision_line

        for decision in decisions:
            stdout.print(decision_line(decision, "%Y-%m-%d %H:%M:%S"))
