"""`guardband calibrate`, `baseline` and `guardband paths`."""

from typing import Annotated

import typer

from guardband.cli.options import ControllerUrl, Insecure, Keys
from guardband.cli.output import AsJson, print_json, stdout
from guardband.client import Client
from guardband_protocol.units import format_mhz


def calibrate(
    nodes: Annotated[
        list[str] | None, typer.Argument(metavar="[NODE]...", help="Without any, all of them.")
    ] = None,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Have nodes send a short sounding in turn, to measure frequency errors and paths.

    Links carry on meanwhile. It exits with 1 if a sounding measured nothing.

    \b
    Example:
      guardband calibrate
      guardband calibrate a b
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        soundings = testbed.calibrate(*nodes or ())
        measured, heard = testbed.status().nodes, testbed.paths()
    if as_json:
        print_json(
            {
                "soundings": [sounding.model_dump() for sounding in soundings],
                "nodes": [node.model_dump() for node in measured],
                "paths": [path.model_dump() for path in heard],
            }
        )
    else:
        from guardband.cli.views import calibration_view

        stdout.print(calibration_view(soundings, measured, heard), soft_wrap=False)
    if any(sounding.problem for sounding in soundings):
        raise typer.Exit(1)


def baseline(
    nodes: Annotated[
        list[str] | None, typer.Argument(metavar="[NODE]...", help="Without any, all online.")
    ] = None,
    forget: Annotated[bool, typer.Option("--forget", help="Excuse no lines any more.")] = False,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Record the steady narrow lines that nodes hear now as their own spurs.

    You vouch that no such line is on the air: from now on they close no channel, up to the level
    that they have now. To be sure, put a terminator in place of the antenna.

    \b
    Example:
      guardband baseline a
      guardband baseline --forget
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        baselines = testbed.baseline(*nodes or (), forget=forget)
    if as_json:
        print_json({"baselines": [each.model_dump() for each in baselines]})
        return
    for each in baselines:
        count = len(each.spurs)
        said = "no baseline" if forget else f"{count or 'no'} spur{'s' * (count != 1)}"
        stdout.print(f"{each.node}: {said}")
        for spur in each.spurs:
            where = format_mhz(round((spur.low_hz + spur.high_hz) / 2))
            kind = ", a hump of noise" if spur.is_hump else ""
            stdout.print(f"  {where}  {spur.db:+5.1f} dB over a channel's noise{kind}")
    if not baselines:
        stdout.print("no node has a baseline")


def paths(
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Show who hears whom, and how well, from soundings and running links.

    \b
    Example:
      guardband paths
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        heard = testbed.paths()
    if as_json:
        print_json({"paths": [path.model_dump() for path in heard]})
    else:
        from guardband.cli.views import paths_view

        stdout.print(paths_view(heard), soft_wrap=False)
