"""One link or reservation, as a sentence."""

from functools import partial

from guardband.cli.output import print_json, printable, stdout
from guardband_protocol.bands import PLAN_BAND
from guardband_protocol.masks import describe_channels, format_channels
from guardband_protocol.operator_messages import Link
from guardband_protocol.sharing import Entry, Reservation
from guardband_protocol.times import format_moment
from guardband_protocol.units import format_mhz, format_quantity, format_range
from guardband_protocol.waveform import AUTO_MCS


def show(held: Link | Reservation, as_json: bool) -> None:
    if as_json:
        print_json(held.model_dump())
    else:
        for line in (sentence(held), *warning_of(held)):
            stdout.print(printable(line))


def warning_of(held: Link | Reservation) -> list[str]:
    return [f"warning: {held.warning}"] if held.warning else []


def frequencies(held: Link | Reservation) -> str:
    write = partial(format_quantity, unit="Hz") if held.band == PLAN_BAND else format_mhz
    low, high = (write(edge or 0) for edge in (held.low_hz, held.high_hz))
    return f"{low.removesuffix(' ' + high.split()[-1])} to {high}"


def megahertz(held: Link | Reservation | Entry) -> str:
    """For a column that is headed MHz."""
    if held.low_hz is None or held.high_hz is None:
        return "none"
    return format_range(held.low_hz, held.high_hz).removesuffix(" MHz")


def carrier_of(held: Reservation) -> list[str]:
    """What a base station is to be told."""
    facts = [f"ARFCN {held.arfcn}"] if held.arfcn is not None else []
    if held.uplink_center_hz:
        facts.append(f"uplink at {format_mhz(held.uplink_center_hz)}")
    return [f"centre {format_mhz(held.center_hz or 0)}", *facts] if facts else []


def sentence(held: Link | Reservation) -> str:
    state = "booked" if isinstance(held, Link) and held.booked else held.state
    when = f", from {format_moment(held.starts_at or 0)}" if state == "booked" else ""
    if held.ends_at:
        when += f"{'' if when else ','} until {format_moment(held.ends_at)}"
    if not held.channels:
        return f"{held.name} is {state}, as {held.reason}{when}"
    band = f" of {held.band}" * (held.band != PLAN_BAND)
    where = f"{describe_channels(held.channels)}{band} (guards {format_channels(held.guards)})"
    if isinstance(held, Reservation):
        where = ", ".join([where, frequencies(held), *carrier_of(held)])
        return f"{held.name} is {state} on {where}{when}"
    where += f", {frequencies(held)}" if band else ""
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
