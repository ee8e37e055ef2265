"""The referee of the calm after the faults."""

from guardband_protocol.masks import channels_of, fragments_of
from guardband_protocol.waveform import FIRST_MCS_NAMES
from tests.faults.runs import Command

_IN_TUNE_SUBCARRIERS = 0.25
_TICK_S = 0.5
_UNKNOWN_CRYSTAL_CHANNELS = 2


class Recovery:
    def __init__(self, world):
        self._world, self._spectrum = world, world.spectrum
        self._guards = world.plan.guard * (1 if world.config.reuse else 2)

    def hindrance(self, status, records, air):
        """None when every link is on the air, heard and in tune, or else truly has no room."""
        signals = [each[:2] for each in air.signals()]
        on_air = {(grant.link, grant.channels) for _, grant in signals}
        heard = {(grant.link, grant.channels) for radio in air.radios for grant in radio.listening}
        true = self._spectrum.of_status
        granted = {(link.name, true(link)) for link in status.links if link.channels}
        run = {(r.name, true(r)) for r in status.reservations if r.enforced and r.channels}
        if on_air != granted | run or not granted <= heard:
            return f"{granted | run} is granted, {on_air} on the air, and {heard} heard"
        for band in status.bands:
            if "#" in "".join(m for c, m in enumerate(band.map) if c not in band.blocked):
                return f"with no incumbent, the map is {band.map}"
        for source, grant in (each for each in signals if not isinstance(each[0], Command)):
            ends = [
                radio for radio in air.radios if grant.link in {g.link for g in radio.listening}
            ]
            off = min(abs(source.off_channels() - end.off_channels()) for end in ends)
            subcarriers = off * status.plan.subcarriers_per_channel
            are_corrected = all(end.state.crystal for end in (source, *ends))
            is_heard = air.connects(source.name, grant.peer)
            if subcarriers > _IN_TUNE_SUBCARRIERS and are_corrected and is_heard:
                return f"the ends of {grant} are {subcarriers:.2f} subcarriers apart"
        for held in (*status.links, *status.reservations):
            record = records[held.name]
            settled = len(held.channels) == record.demand and held.state == "active"
            waits = held.state == "suspended" and not self._has_room(record, records, status, air)
            ends = (
                radio for radio in air.radios if radio.name in (record.source, record.destination)
            )
            lacks = any(record.mcs not in (*FIRST_MCS_NAMES, *end.state.schemes) for end in ends)
            if not (settled or waits or lacks or "no place works" in (held.reason or "")):
                return f"there is room for {held!r}"
        wall = self._world.wall() - _TICK_S
        for record in records.values():
            if record.end < wall or (record.booked and record.start < wall):
                return f"the time has come for {record}"
        return None if status.granting else "the controller does not grant"

    def _has_room(self, record, records, status, air):
        """Lower priorities and bookings are not in its way. A plain reservation never moves."""
        taken = [self._spectrum.channels[b.name][c] for b in status.bands for c in b.blocked]
        for other in records.values():
            if other is not record and not other.booked and other.priority >= record.priority:
                yields = (
                    record.is_reservation and not record.holder
                ) and other.priority == record.priority
                taken += channels_of(other.channels or (0 if yields else other.claim))
        if record.is_reservation and not record.holder:
            return not self._too_close(channels_of(record.claim), taken)
        for window in self._windows(record, records, air):
            idle = [c for c in window if not self._too_close([c], taken)]
            runs = sorted(map(len, fragments_of(idle)), reverse=True)
            if sum(runs[: record.max_fragments]) >= record.demand:
                return True
        return False

    def _windows(self, record, records, air):
        """The runs of channels that are surely open to it. Others need not retune for it."""
        band, width = self._spectrum.channels[record.band], self._world.plan.channels
        if not self._world.is_wide or (record.is_reservation and not record.carrier):
            return [band]
        if record.carrier:
            is_loose = record.carrier.lowest_hz < record.carrier.highest_hz
            return [band[1:-1]] * (is_loose and not record.carrier.duplex_hz and record.demand < 2)
        ends = {record.source, record.destination}
        radios = [radio for radio in air.radios if radio.name in ends and radio.agent.alive]
        firsts = {*range(band.start, band.stop - width + 1)}
        is_alone = not any(
            ends & {other.source, other.destination}
            for other in records.values()
            if other != record
        )
        for radio in radios:
            if radio.agent.equipment or not is_alone:
                firsts &= {radio.first} if not radio.scans else set()
        margin = max(_UNKNOWN_CRYSTAL_CHANNELS, self._world.most_apart)
        inside = band[margin:-margin]
        return [[c for c in range(first, first + width) if c in inside] for first in firsts]

    def _too_close(self, ours, theirs):
        reach = self._guards + self._world.most_apart
        return any(abs(one - other) <= reach for one in ours for other in theirs)
