"""`guardband stop`, `resume` and `node`."""

from typing import Annotated

import typer

from guardband.cli.holdings import frequencies
from guardband.cli.options import ControllerUrl, Insecure, Keys
from guardband.cli.output import AsJson, print_json, stdout, warn
from guardband.client import Client
from guardband_protocol.units import format_mhz

NodeName = Annotated[str, typer.Argument(metavar="NAME", help="The node's name.")]


def stop(
    reason: Annotated[
        str | None, typer.Option("--reason", metavar="TEXT", help="For the others to read.")
    ] = None,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Silence the whole testbed, until an admin resumes it.

    Returns when all is silent, or surely must be, and names what it cannot enforce.

    \b
    Example:
      guardband stop --reason "interfering with the lab next door"
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        unenforced = testbed.stop(reason)
    if as_json:
        print_json({"unenforced": [held.model_dump() for held in unenforced]})
        return
    stdout.print(f"the testbed is stopped, and {'all else is ' * bool(unenforced)}silent")
    for held in unenforced:
        up_hz = held.uplink_center_hz
        uplink = f" and its uplink at {format_mhz(up_hz)}" if up_hz else ""
        warn(
            f"Nothing can silence reservation {held.name}, on {frequencies(held)}{uplink}; "
            f"ask {held.owner or 'its owner'} to."
        )


def resume(controller: ControllerUrl = None, keys: Keys = None, insecure: Insecure = False) -> None:
    """End a stop. Links return by themselves.

    \b
    Example:
      guardband resume
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        testbed.resume()
    stdout.print("the testbed is resumed")


node = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="""Ignore or trust a node's sensing, or forget a node.

    \b
    Example:
      guardband node ignore a
    """,
)


@node.command()
def ignore(
    name: NodeName, controller: ControllerUrl = None, keys: Keys = None, insecure: Insecure = False
) -> None:
    """Let what a node senses count for nothing. It still carries links.

    \b
    Example:
      guardband node ignore a
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        testbed.ignore_node(name)
    stdout.print(f"what {name} senses is ignored")


@node.command()
def trust(
    name: NodeName, controller: ControllerUrl = None, keys: Keys = None, insecure: Insecure = False
) -> None:
    """Let what a node senses count again.

    \b
    Example:
      guardband node trust a
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        testbed.trust_node(name)
    stdout.print(f"what {name} senses counts")


@node.command()
def forget(
    name: NodeName, controller: ControllerUrl = None, keys: Keys = None, insecure: Insecure = False
) -> None:
    """Take a retired node off the list. It must be offline, and in no link or booking.

    \b
    Example:
      guardband node forget a
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        testbed.forget_node(name)
    stdout.print(f"{name} is forgotten")
