"""`guardband calibrate` and `guardband paths`."""

from typing import Annotated

import typer

from guardband.cli.options import ControllerUrl, Insecure, Keys
from guardband.cli.output import AsJson, print_json, stdout
from guardband.client import Client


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
