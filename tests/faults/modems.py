"""What a node's modem sends and receives: packets, and what it measures of frames."""

from guardband_agent.control.core import Heard
from guardband_protocol.calibration import Leakage, Reception
from guardband_protocol.node_messages import Counters
from guardband_protocol.waveform import AUTO_MCS, LADDER, SCHEMES
from tests.faults.paths import AUDIBLE_DB

_REACH_HZ = 15e3
_NOISE_HZ = 10
_PACKETS_PER_S, _PACKET_BITS = 100, 1600
_NEEDED_DB = {each.name: each.needed_snr_db for each in SCHEMES}


class Modem:
    """Its counters last as long as its radio. What is so at a look has been so since the last."""

    def __init__(self, world, air, radio):
        self._world, self._air, self._radio = world, air, radio
        self._counters = {}
        self.looked_at = world.now

    def counters(self, masks):
        grants = (grant for grant in (*masks.transmit, *masks.receive) if not grant.sounding)
        known = self._counters
        self._counters = {g.link: known.get(g.link) or Counters(link=g.link) for g in grants}
        return tuple(self._counters.values())

    def look(self):
        """Counts packets. Returns the frames that it hears and their leaks, without times."""
        world, air, radio = self._world, self._air, self._radio
        packets = round((world.now - self.looked_at) * _PACKETS_PER_S)
        self.looked_at, frames, signals = world.now, [], air.signals()
        received = {
            (grant.link, channels): 0
            for grant in radio.listening
            for channels in (grant.channels, *grant.previous)
        }
        reach_hz = received | {(each.link, each.channels): each.reach_hz for each in radio.beacons}
        for signal in signals:
            source, grant = signal[:2]
            if source is radio and packets and air.is_loaded(signal):
                self._count(grant.link, packets)
            key = grant.link, grant.channels
            if key not in reach_hz or not (radio.state.receives and air.sends_frames(signal)):
                continue
            off_hz = (source.off_channels() - radio.off_channels()) * world.plan.channel_hz
            # A sounding is long, and is put where little disturbs it.
            sinr_db = air.sinr_db(signal, radio, () if grant.sounding else signals)
            if sinr_db < AUDIBLE_DB or abs(off_hz) > reach_hz[key] + _REACH_HZ:
                continue
            if key in received and abs(off_hz) < _REACH_HZ:
                self._decode(signal, sinr_db, packets)
            if radio.state.crystal and not self._misses(grant):
                frames.append((self._heard(signal, sinr_db), self._leakage(signal)))
        return frames

    def _decode(self, signal, sinr_db, packets):
        source, grant = signal[:2]
        scheme = grant.mcs
        if scheme == AUTO_MCS:
            scheme = source.schemes.get(grant.link, LADDER[0].name)
            best = next((each for each in LADDER[::-1] if each.needed_snr_db <= sinr_db), LADDER[0])
            reception = Reception(link=grant.link, mcs=best.name, snr_db=sinr_db)
            self._radio.receptions[grant.link] = reception, self._world.now
        if packets and self._air.is_loaded(signal):
            if sinr_db < _NEEDED_DB[scheme]:
                self._world.tally["looks at which a link was heard, and delivered nothing"] += 1
            else:
                goodput_bps = _PACKETS_PER_S * _PACKET_BITS
                self._count(grant.link, packets, snr_db=sinr_db, goodput_bps=goodput_bps)

    def _count(self, link, packets, **figures):
        if before := self._counters.get(link):
            self._counters[link] = Counters(link=link, packets=before.packets + packets, **figures)

    def _misses(self, grant):
        """Real soundings have 16 frames, so a listener that is there hears one."""
        world = self._world
        is_sure = not world.faulty or (grant.sounding and world.config.spatial_reuse)
        misses = not is_sure and world.rng.random() < world.loss
        world.tally["frames missed"] += misses
        return misses

    def _heard(self, signal, sinr_db):
        """One crystal makes the carrier and clocks the samples."""
        (source, grant), plan = signal[:2], self._radio.plan
        middle = sum(grant.channels) / len(grant.channels) + 0.5 - plan.channels / 2
        middle -= self._radio.first
        scale = 1 + middle * plan.channel_hz / plan.center_hz
        theirs_hz = source.error_hz() * plan.center_hz / source.plan.center_hz
        offset_hz = (theirs_hz - self._radio.error_hz()) * scale - source.correction_hz
        return Heard(grant.link, offset_hz + self._world.rng.gauss(0, _NOISE_HZ), sinr_db, at=0)

    def _leakage(self, signal):
        """The stronger a frame, the more surely its flaws show. A short one shows few."""
        if not self._world.has_levels:
            return None
        source, grant = signal[:2]
        level_db, flaws = self._air.level_db(signal, self._radio), source.flaws
        power, doubt = 10 ** (-source.attenuations.get(grant.link, 0) / 10), 10 ** (-level_db / 10)
        shares = {}
        if grant.sounding or self._world.rng.random() < 0.2:
            values = (
                flaws.shoulder * power**2,
                flaws.mirror,
                flaws.carrier / power,
                flaws.floor / power,
            )
            shares = {name: (v, doubt / 10) for name, v in zip(flaws._fields, values, strict=True)}
        return Leakage(link=grant.link, level_db=level_db, **shares)
