"""One link or reservation, as a sentence."""

from guardband.cli.output import print_json, printable, stdout
from guardband_protocol.masks import describe_channels, format_channels
from guardband_protocol.operator_messages import Link
from guardband_protocol.sharing import Reservation
from guardband_protocol.times import format_moment
from guardband_protocol.units import format_quantity
from guardband_protocol.waveform import AUTO_MCS


def show(held: Link | Reservation, as_json: bool) -> None:
    if as_json:
        print_json(held.model_dump())
    else:
        for line in (sentence(held), *warning_of(held)):
            stdout.print(printable(line))


def warning_of(held: Link | Reservation) -> list[str]:
    return [f"warning: {held.warning}"] if isinstance(held, Link) and held.warning else []


def frequencies(held: Reservation) -> str:
    low, high = (format_quantity(edge or 0, "Hz") for edge in (held.low_hz, held.high_hz))
    return f"{low.removesuffix(' ' + high.split()[-1])} to {high}"


def sentence(held: Link | Reservation) -> str:
    state = "booked" if isinstance(held, Link) and held.booked else held.state
    when = f", from {format_moment(held.starts_at or 0)}" if state == "booked" else ""
    if held.ends_at:
        when += f"{'' if when else ','} until {format_moment(held.ends_at)}"
    if not held.channels:
        return f"{held.name} is {state}, as {held.reason}{when}"
    where = f"{describe_channels(held.channels)} (guards {format_channels(held.guards)})"
    if isinstance(held, Reservation):
        return f"{held.name} is {state} on {where}, {frequencies(held)}{when}"
    return (
        f"{held.name} is {state} from {held.source} to {held.destination} on {where}, "
        f"{rate_of(held)}{when}"
    )


def rate_of(link: Link) -> str:
    rate = format_quantity(link.held_bps or link.rate_bps, "bit/s", digits=3)
    if link.mcs != AUTO_MCS:
        return rate
    if link.held_bps and 0 < link.rate_bps < link.held_bps:
        return f"only {format_quantity(link.rate_bps, 'bit/s', digits=3)} of its {rate}"
    if link.held_bps:
        return f"holding {rate}" + f", now with {link.scheme}" * bool(link.scheme)
    return f"now {rate} with {link.scheme}" if link.scheme else "at a rate that follows its path"
