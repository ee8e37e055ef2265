"""What is on the air in true frequency, and how well each signal arrives, by arithmetic."""

import math
from typing import NamedTuple

from guardband_protocol.waveform import AUTO_MCS
from tests.faults.paths import Paths

_UNSEEN_CHANNELS = 1 / 8


class Incumbent(NamedTuple):
    mask: int
    heard_by: list[str]
    bursty: bool
    is_tone: bool


class Air:
    def __init__(self, world, names):
        self._world, self._channels = world, world.spectrum.count
        self.paths = Paths(world, names)
        self.connects = self.paths.connects
        self.radios = []
        self.commands = []
        self.incumbents = []
        self.notched = set()
        """Links whose channels an echo cancels at their destinations."""
        self.pauses_coincide = world.rng.random() < 0.3
        """If so, two links on one channel do not show in each other's pauses."""
        self._duties = world.rng.choice([[0], [1], [1], [0, 0.5, 0.8, 1, 1]])
        self._loads = {}

    def signals(self):
        now = self._world.now
        signals = [each for radio in self.radios for each in radio.signals if now < each.until]
        return signals + [command.signal for command in self.commands if command.is_on_air()]

    def is_loaded(self, signal):
        """Traffic starts and stops. A command always sends."""
        source, grant = signal[:2]
        if grant.sounding or not grant.mcs:
            return True
        if grant.link not in self._loads:
            rng = self._world.rng
            self._loads[grant.link] = rng.uniform(2, 12), rng.choice(self._duties)
        period_s, duty = self._loads[grant.link]
        return self._world.now % period_s < duty * period_s and grant.link not in source.hushed

    def sends_frames(self, signal):
        """An idle link may send empty ones, to be measured."""
        return signal.source.keeps_alive or signal.grant.mcs == AUTO_MCS or self.is_loaded(signal)

    def level_db(self, signal, listener):
        source, grant = signal[:2]
        if grant.link in self.notched and grant.peer == listener.name:
            return -math.inf
        path_db = self.paths.levels_db[source.name, listener.name]
        return path_db - source.attenuations.get(grant.link, 0)

    def sinr_db(self, signal, listener, signals):
        """In its worst channel, roughly. Commands keep to their own band."""
        noise, mask = 1.0, signal.mask
        for other in signals:
            source, grant, theirs, _ = other
            if other is signal or not grant.mcs or not self.is_loaded(other):
                continue
            if abs(source.first - listener.first) > 2 * source.plan.channels:
                continue  # even its noise is filtered out
            gain = 10 ** (self.paths.levels_db[source.name, listener.name] / 10)
            power, flaws = 10 ** (-source.attenuations.get(grant.link, 0) / 10), source.flaws
            width, share = len(grant.channels), flaws.floor
            if theirs & mask:
                share += power
            elif (theirs << width | theirs >> width) & mask:
                share += flaws.shoulder * power**3
            if _mirrored(theirs, source) & mask:
                share += flaws.mirror * power
            noise += gain * share
        return self.level_db(signal, listener) - 10 * math.log10(noise)

    def as_seen(self, mask, shift):
        """The channels that it touches, for a node that sees it this many too high."""
        if -_UNSEEN_CHANNELS < shift < _UNSEEN_CHANNELS:
            return mask
        seen = 0
        for step in (math.floor(shift + _UNSEEN_CHANNELS), math.ceil(shift - _UNSEEN_CHANNELS)):
            seen |= mask << step if step > 0 else mask >> -step
        return seen & (1 << self._channels) - 1


def _mirrored(mask, radio):
    return int(f"{mask >> radio.first:0{radio.plan.channels}b}"[::-1], 2) << radio.first
