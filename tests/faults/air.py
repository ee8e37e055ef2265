"""What is on the air in true frequency, and what each radio makes of it, by arithmetic."""

import math
from dataclasses import dataclass

from guardband_agent.control.core import Heard
from guardband_controller.calibration.frequencies import CHEAP_CRYSTAL_PPM
from guardband_protocol.calibration import Crystal, Leakage, Reception
from guardband_protocol.node_messages import FOREIGN, QUIET, SIGNAL, RadioState
from guardband_protocol.waveform import AUTO_MCS, DEFAULT_MCS

LATER_SCHEMES = ("qpsk-3/4", AUTO_MCS)

_DRIFT_PPM_PER_S = 1 / 60
_MODEM_REACH_HZ = 15e3
_NOISE_HZ = 10
_UNSEEN_CHANNELS = 1 / 8
_BURST_S, _BURST_PERIOD_S = 0.6, 0.9
_FADE_S, _BEST_SNR_DB, _FADE_DB = 7.0, 32, 26


class Radio:
    """One opening of a device. It is the worst that is allowed: it is on the air until its permits
    end, even when its agent is frozen or dead, and its crystal is often at its tolerance."""

    def __init__(self, world, name, clock, schemes):
        self._world, self.name, self._clock = world, name, clock
        rng, crystal = world.rng, None
        self._ppm = self._drift = self._limit_ppm = 0
        if world.has_crystals:
            declared = rng.choice([0, 2, 25, 25, None])
            crystal = Crystal(id=world.token(), tolerance_ppm=declared)
            self._limit_ppm = CHEAP_CRYSTAL_PPM if declared is None else declared
            self._ppm = self._limit_ppm * rng.choice([-1, 1, rng.uniform(-1, 1)])
            self._drift = _DRIFT_PPM_PER_S * rng.choice([-1, 0, 1])
        pauses = world.has_crystals or rng.random() < 0.7
        self.state = RadioState(
            transmits=True, receives=True, pauses=pauses, crystal=crystal, schemes=schemes
        )
        self.correction_hz = 0
        self.frame = None
        """That of the testbed, if it has lately been measured against it."""
        self.permits, self.listening, self.beacons = {}, (), ()
        self.heard, self.leakages, self.attenuations = {}, {}, ()
        self.sounded = None

    def error_hz(self):
        ppm = min(max(self._ppm + self._drift * self._world.now, -self._limit_ppm), self._limit_ppm)
        return ppm * 1e-6 * self._world.config.plan.center_hz

    def off_channels(self):
        """How far above their true place its channels lie."""
        if not self.state.crystal:
            return 0
        return (self.error_hz() - self.correction_hz) / self._world.config.plan.channel_hz

    def receptions(self):
        """Paths fade again and again, for as long as there are faults."""
        depth = self._world.now % _FADE_S / _FADE_S * self._world.faulty
        snr_db = _BEST_SNR_DB - _FADE_DB * max(0, 2 * depth - 1)
        links = (grant.link for grant in self.listening if grant.mcs == AUTO_MCS)
        return tuple(Reception(link=link, mcs=DEFAULT_MCS, snr_db=snr_db) for link in links)

    def on_air(self):
        now = self._clock()
        return [grant for grant, until in self.permits.items() if grant.channels and now < until]


@dataclass
class Incumbent:
    channel: int
    heard_by: list[str]
    bursty: bool


class Air:
    def __init__(self, world, names):
        self._world = world
        self.radios = []
        self.commands = []
        self.incumbents = []
        self._has_traffic = world.rng.random() < 0.5
        self._walls, self._levels_db = set(), {}
        if world.has_crystals and world.rng.random() < 0.4:
            self._walls = {frozenset(world.rng.sample(names, 2)) for _ in range(len(names) - 1)}

        if world.config.spatial_reuse:
            one, other = names[:2], names[2:]
            self._walls = {
                frozenset((a, b)) for a in one for b in other if world.rng.random() < 0.9
            }

    def leakage(self, source, listener, link, attenuation_db):
        """The paths spread widely enough for power control, and yet any placement works."""
        level_db = self._levels_db.setdefault((source, listener), self._world.rng.uniform(12, 42))
        return Leakage(link=link, level_db=level_db - attenuation_db, mirror=(0, 0), carrier=(0, 0))

    def signals(self):
        sources = [radio for radio in self.radios if radio.permits] + self.commands
        return [(source, grant) for source in sources for grant in source.on_air()]

    def connects(self, one, other):
        return not self._walls or frozenset((one, other)) not in self._walls

    def sense(self, radio):
        """Its evidence, and the channels where that plainly shows an incumbent."""
        grades, shift = [QUIET] * self._world.config.plan.channels, radio.off_channels()
        pausing, links, plain = set(), set(), set()
        for source, grant in self.signals():
            off = 0 if source in self.commands else source.off_channels() - shift
            seen = _as_seen(grant.channels, off)
            links |= seen
            if self.connects(source.name, radio.name) and (self._has_traffic or grant.sounding):
                pausing |= seen if source.state.pauses else set()
                _mark(grades, seen, SIGNAL)
        in_burst = self._world.now % _BURST_PERIOD_S < _BURST_S
        for incumbent in self.incumbents:
            if radio.name in incumbent.heard_by and (in_burst or not incumbent.bursty):
                seen = _as_seen([incumbent.channel], -shift)
                _mark(grades, seen - pausing, SIGNAL)
                _mark(grades, seen & pausing, SIGNAL if incumbent.bursty else FOREIGN)
                plain |= seen
        frames = {each.frame for each in self.radios}
        if self._world.has_crystals and (None in frames or len(frames) > 1):
            plain = set()  # one node's channels need not be another's
        reach = self._world.config.plan.guard
        return "".join(grades), {c for c in plain if all(abs(c - on) > reach for on in links)}

    def measure(self, radio):
        """What it hears of the signals that it is listening for, but for their times."""
        world, plan = self._world, self._world.config.plan
        reach_hz = {(grant.link, grant.channels): 0 for grant in radio.listening}
        reach_hz |= {(beacon.link, beacon.channels): beacon.reach_hz for beacon in radio.beacons}
        for source, grant in self.signals() if reach_hz else ():
            off_hz = (source.off_channels() - radio.off_channels()) * plan.channel_hz
            most_hz = reach_hz.get((grant.link, grant.channels), -math.inf) + _MODEM_REACH_HZ
            if abs(off_hz) > most_hz or not self.connects(source.name, radio.name):
                continue
            # Real soundings have 16 frames, so a listener that is there hears one.
            is_sure = grant.sounding and world.config.spatial_reuse
            if world.faulty and not is_sure and world.rng.random() < world.loss:
                world.tally["frames missed"] += 1
                continue
            # One crystal makes the carrier and clocks the samples.
            middle = sum(grant.channels) / len(grant.channels) + 0.5 - plan.channels / 2
            scale = 1 + middle * plan.channel_hz / plan.center_hz
            offset_hz = (source.error_hz() - radio.error_hz()) * scale - source.correction_hz
            heard = Heard(grant.link, offset_hz + world.rng.gauss(0, _NOISE_HZ), 25.0, at=0)
            down_db = dict(source.attenuations).get(grant.link, 0)
            yield heard, self.leakage(source.name, radio.name, grant.link, down_db)


def _as_seen(channels, shift):
    steps = {math.floor(shift + _UNSEEN_CHANNELS), math.ceil(shift - _UNSEEN_CHANNELS)}
    return {channel + step for channel in channels for step in steps}


def _mark(grades, channels, grade):
    for channel in channels:
        if 0 <= channel < len(grades):
            grades[channel] = grade
