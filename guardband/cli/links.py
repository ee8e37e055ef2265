"""The commands that change a running testbed."""

from typing import Annotated, Any

import typer

from guardband.cli.holdings import show
from guardband.cli.options import At, ControllerUrl, For, InBand, Insecure, Keys, Priority, Until
from guardband.cli.output import AsJson, print_json, stdout
from guardband.client import Client
from guardband_protocol.bands import MAX_BAND_CHANNELS
from guardband_protocol.errors import BadInput, quoted
from guardband_protocol.masks import describe_channels, parse_channels
from guardband_protocol.units import format_range, parse_band
from guardband_protocol.waveform import AUTO_MCS, DEFAULT_MCS, MCS_NAMES

LinkName = Annotated[str, typer.Argument(metavar="LINK", help="The link's name.")]
HeldName = Annotated[
    str, typer.Argument(metavar="LINK", help="The name of the link, reservation or booking.")
]
ChannelCount = Annotated[int | None, typer.Option("--channels", metavar="N", help="How many.")]
Rate = Annotated[
    str | None,
    typer.Option("--rate", metavar="R", help="Bits a second, like 200k; rounded up to channels."),
]
ChannelList = Annotated[
    str, typer.Argument(metavar="CHANNELS", help="Like 3-5,9, or frequencies like 903M:904M.")
]


def request(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="The node that transmits.")],
    destination: Annotated[str, typer.Argument(metavar="DESTINATION", help="The one to receive.")],
    channels: ChannelCount = None,
    rate: Rate = None,
    name: Annotated[
        str | None, typer.Option(metavar="LINK", help="[default: SOURCE-DESTINATION]")
    ] = None,
    mcs: Annotated[
        str, typer.Option("--mcs", metavar="MCS", help=", ".join((AUTO_MCS, *MCS_NAMES)))
    ] = DEFAULT_MCS,
    max_fragments: Annotated[
        int | None, typer.Option(metavar="K", help="At most this many runs of adjacent channels.")
    ] = None,
    algorithm: Annotated[
        str | None, typer.Option(metavar="NAME", help="[default: the controller's]")
    ] = None,
    duration: For = None,
    until: Until = None,
    at: At = None,
    priority: Priority = 0,
    power: Annotated[
        str, typer.Option(metavar="auto|fixed", help="Whether it may be turned down for others.")
    ] = "auto",
    make_room: Annotated[
        bool, typer.Option("--make-room", help="Move other links, if that lets it in.")
    ] = False,
    both_ways: Annotated[
        bool, typer.Option("--both-ways", help="With a link back, as ping needs; both or neither.")
    ] = False,
    band: InBand = None,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Set up a link from one node to another.

    Returns when both radios have confirmed, or with --at, when it is booked. With --mcs auto the
    scheme follows the path, and with a --rate the number of channels does too.

    \b
    Example:
      guardband request a b --channels 6
      guardband request b a --rate 200k --name uplink
      guardband request a b --rate 500k --mcs auto --both-ways
      guardband request a b --channels 6 --at 14:00 --for 1h30m
    """
    _check_size(channels, rate)
    if power not in ("auto", "fixed"):
        raise BadInput(f"There is no --power {quoted(power)}; choose auto or fixed.")
    options: dict[str, Any] = {"rate": rate, "name": name, "mcs": mcs, "power": power}
    options |= {"max_fragments": max_fragments, "algorithm": algorithm, "make_room": make_room}
    options |= {"duration": duration, "until": until, "at": at, "priority": priority, "band": band}
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        if not both_ways:
            show(testbed.request(source, destination, channels, **options), as_json)
            return
        pair = testbed.request_both_ways(source, destination, channels, **options)
    if as_json:
        print_json({"links": [link.model_dump() for link in pair.links], "optimal": pair.optimal})
    else:
        for link in pair.links:
            show(link, as_json)


def resize(
    link: LinkName,
    channels: ChannelCount = None,
    rate: Rate = None,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Give a link more or fewer channels, without losing a packet.

    \b
    Example:
      guardband resize a-b --channels 10
    """
    _check_size(channels, rate)
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        show(testbed.resize(link, channels, rate=rate), as_json)


def extend(
    link: HeldName,
    duration: For = None,
    until: Until = None,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Move the end of a link, a reservation or a booking. --for adds to its present end.

    \b
    Example:
      guardband extend a-b --for 20m
      guardband extend a-b --until 18:00
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        show(testbed.extend(link, duration, until=until), as_json)


def release(
    link: HeldName,
    both_ways: Annotated[
        bool, typer.Option("--both-ways", help="End the link that goes back too.")
    ] = False,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """End a link, a reservation or a booking, and free its channels.

    \b
    Example:
      guardband release a-b
      guardband release a-b --both-ways
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        if both_ways:
            names = testbed.release_both_ways(link)
        else:
            testbed.release(link)
            names = [link]
    if as_json:
        print_json({"released": names})
    else:
        stdout.print("\n".join(f"{name} is released" for name in names))


def block(
    channels: ChannelList,
    band: InBand = None,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
) -> None:
    """Keep links off some channels, as if they were busy.

    \b
    Example:
      guardband block 3-5,9
      guardband block 903M:904M
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        testbed.block(channels, band=band)
    stdout.print(f"blocked {_described(channels)}")


def unblock(
    channels: ChannelList,
    band: InBand = None,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
) -> None:
    """Let links use blocked channels again.

    \b
    Example:
      guardband unblock 3-5
    """
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        testbed.unblock(channels, band=band)
    stdout.print(f"unblocked {_described(channels)}")


def _described(channels: str) -> str:
    if ":" in channels:
        return f"the channels of {format_range(*parse_band(channels))}"
    return describe_channels(parse_channels(channels, MAX_BAND_CHANNELS))


def _check_size(channels: int | None, rate: str | None) -> None:
    if (channels is None) == (rate is None):
        raise BadInput("A link needs one size; give either --channels N or --rate R.")
