"""What a radio senses in each channel."""

from functools import lru_cache
from typing import NamedTuple

from guardband_agent.control.core import Reading
from guardband_protocol.masks import mask_of, widen
from guardband_protocol.node_messages import FOREIGN, HEARD, NOT_SENSED, QUIET, SIGNAL
from tests.faults.paths import AUDIBLE_DB

AILMENTS = ("has no samples", "senses half the band", "sweeps slowly", "is blind")

_BURST_S, _BURST_PERIOD_S = 0.6, 0.9
_SKIRT_DB = 35
_SWEEP_S = 4.0
_BLIND = "It is blind on channel 0, by the mirror image of its own transmitter."
_LEVELS = bytes.maketrans((NOT_SENSED + QUIET + HEARD + SIGNAL + FOREIGN).encode(), b"\0\1\t))")


class Sensed(NamedTuple):
    reading: Reading | None = None
    incumbents: int = 0
    """The channels where that plainly shows one."""
    alarms: tuple[str, ...] = ()
    intruders: tuple[str, ...] = ()
    """The links that show in the pauses of one that it receives."""


def sense(world, air, radio, signals, now):
    if radio.ailment == "has no samples" or not radio.state.receives:
        return Sensed()
    plan, shift, first, count = radio.plan, radio.off_channels(), radio.first, radio.plan.channels
    if radio.scans:
        band = world.spectrum.channels[world.spectrum.band_at(plan.center_hz)]
        first, count = band.start, len(band)
    in_view, total = mask_of(range(first, first + count)), world.spectrum.count
    links = pausing = heard = signal = foreign = plain = 0
    audible, lines_hz, tells_lines = [], [], radio.state.crystal and not radio.scans
    for each in signals:
        source, grant = each[:2]
        is_command = not grant.mcs
        seen = each.mask if is_command else air.as_seen(each.mask, source.off_channels() - shift)
        level_db = AUDIBLE_DB if is_command else air.level_db(each, radio)
        links |= seen
        if level_db >= AUDIBLE_DB and air.is_loaded(each):
            foreign |= seen & pausing * (not air.pauses_coincide)
            pausing |= seen * source.state.pauses
            signal |= seen
            audible.append(each)
            if level_db > _SKIRT_DB and seen == each.mask:
                heard |= widen(seen, 1, total)
            if source.shows_its_carrier and level_db > _SKIRT_DB and tells_lines:
                line_hz = source.error_hz() + (source.first - first - shift) * plan.channel_hz
                lines_hz += [line_hz] * (0 <= _channel_at(plan, line_hz) < count)
    intruders = _intruders(radio, audible) if foreign else ()
    alarming, in_burst = foreign, world.now % _BURST_PERIOD_S < _BURST_S
    for incumbent in air.incumbents:
        if radio.name in incumbent.heard_by and (in_burst or not incumbent.bursty):
            seen = air.as_seen(incumbent.mask, -shift)
            if incumbent.is_tone and tells_lines and seen & in_view and not seen & signal:
                middle = incumbent.mask.bit_length() - first - 0.5 - plan.channels / 2
                lines_hz.append((middle - shift) * plan.channel_hz)
                continue
            signal, plain, alarming = signal | seen, plain | seen, alarming | seen & pausing
            foreign |= seen & pausing * (not incumbent.bursty)
    if plain and world.has_crystals:
        frames = {each.frame for each in air.radios}
        plain *= None not in frames and len(frames) == 1  # or one's channels need not be another's
    plain &= in_view & ~widen(links, plan.guard, total)
    if radio.scans:
        evidence = _grades(count, 0, heard >> first, signal >> first, 0)
        return Sensed(Reading(evidence, evidence.encode().translate(_LEVELS), now, now + 1))
    heard, signal, foreign, pausing = (mask >> first for mask in (heard, signal, foreign, pausing))

    missed = (1 << plan.channels // 2) - 1 if radio.ailment == "senses half the band" else 0
    age_s = _SWEEP_S if radio.ailment == "sweeps slowly" else 0
    evidence, without_lines = _grades(plan.channels, missed, heard, signal, foreign), None
    if lines_hz:
        lines = mask_of(max(0, _channel_at(plan, line_hz)) for line_hz in lines_hz)
        without_lines = evidence
        evidence = _grades(plan.channels, missed, heard, signal | lines, foreign | lines & pausing)
    levels = evidence.encode().translate(_LEVELS)
    warning = _BLIND if radio.ailment == "is blind" else None
    reading = Reading(evidence, levels, now - age_s, now + 1, (*lines_hz,), without_lines, warning)
    alarms = (g.link for g in radio.listening if alarming & mask_of(g.channels)) if alarming else ()
    if missed or age_s:
        return Sensed(reading)
    return Sensed(reading, plain, tuple(alarms), intruders)


def _intruders(radio, audible):
    own = [each for each in audible if each.grant.peer == radio.name and each.source.state.pauses]
    return tuple(
        each.grant.link
        for each in audible
        if each.source.state.pauses and any(one is not each and one.mask & each.mask for one in own)
    )


def _channel_at(plan, offset_hz):
    return (round(offset_hz / plan.spacing_hz) - plan.span(0).start) // plan.subcarriers_per_channel


@lru_cache(maxsize=4096)
def _grades(count, missed, heard, signal, foreign):
    masks = (NOT_SENSED, missed), (FOREIGN, foreign), (SIGNAL, signal), (HEARD, heard), (QUIET, -1)
    return "".join(next(grade for grade, mask in masks if mask >> c & 1) for c in range(count))
