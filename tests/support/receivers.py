"""Racks on the one-thread air, for what real receivers add to it."""

import numpy as np

from guardband.sim.profiles import find_profile
from guardband.sim.scenario import IncumbentSpec, Scenario
from guardband_protocol.masks import channels_of
from guardband_protocol.operator_messages import TakeBaseline
from tests.support.air_bench import AirBench

SNR_DB = 25


def radios(profile, names="abcd", **flaws):
    """Every other node, from the first on, can send. Each keyword is a node's, with its flaws."""
    nodes = {name: {"profile": profile} for name in names}
    duplex = find_profile(profile).flaws.duplex
    for name in names[1::2] if duplex else ():
        nodes[name]["duplex"] = "receive-only"
    for name in names[::2] if duplex == "receive-only" else ():
        nodes[name]["profile"] = "pluto"
    return {name: node | flaws.get(name, {}) for name, node in nodes.items()}


class Watched(AirBench):
    """Remembers all that was ever busy, and each warning. `tamper` changes what a node hears."""

    def __init__(self, nodes, seed=1, tamper=None, slow=(), **scenario):
        self.ever_busy, self._tamper = set(), tamper or {}
        super().__init__(
            Scenario(seed=seed, nodes=nodes, loss_db=80 - SNR_DB, **scenario), slow=slow
        )

    @property
    def busy(self):
        """In the first band."""
        return set(channels_of(next(iter(self.controller._bands)).occupancy.busy))

    @property
    def moves(self):
        return self.story("moved", "suspended")

    def warnings(self, node):
        return [note.reason for note in self.notes if (note.kind, note.subject) == ("warned", node)]

    def add_incumbent(self, **spec):
        self.medium.add_incumbent(IncumbentSpec(start_s=self.now, **spec))

    def baseline(self, *nodes, forget=False):
        return self.order(TakeBaseline, nodes=nodes, forget=forget).baselines

    def time_to_leave(self, link, channel, patience_s=1.0, **incumbent):
        """Until the controller has taken that channel away. An incumbent comes onto it now."""
        self.add_incumbent(**{"channels": [channel], "snr_db": 10} | incumbent)
        ends_at = self.now + patience_s
        return self.run_until(
            lambda: channel not in self.links()[link].channels or self.now > ends_at
        )

    def _hear(self, name, iq):
        changed = self._tamper[name](iq) if name in self._tamper else iq
        return np.asarray(changed, np.complex64)

    def step(self):
        super().step()
        self.ever_busy |= self.busy


class Pulses:
    """Adds a radar to a stream: `level_db` over the noise of the first block, once it `is_on`."""

    def __init__(self, width_s, per_s, level_db=30, chirp_hz=0, stagger=0, rate_hz=2e6):
        ticks = np.arange(max(1, round(width_s * rate_hz))) / rate_hz
        turns = 2e5 * ticks + chirp_hz * ticks * (ticks / width_s - 1) / 2
        self._pulse = 10 ** (level_db / 20) * np.exp(2j * np.pi * turns)
        self._gaps = [rate_hz / per_s * (1 + stagger * side) for side in (-1, 0, 1)]
        self._noise_rms, self._next, self._count, self._tail = None, 1000.0, 0, np.zeros(0)
        self.is_on = False

    def __call__(self, iq):
        self._noise_rms = self._noise_rms or iq.std()
        if not self.is_on:
            return iq
        added = np.zeros(len(iq) + len(self._pulse), complex)
        added[: len(self._tail)] = self._tail
        while self._next < len(iq):
            added[int(self._next) :][: len(self._pulse)] += self._pulse
            self._next, self._count = self._next + self._gaps[self._count % 3], self._count + 1
        self._next, self._tail = self._next - len(iq), added[len(iq) :]
        return iq + self._noise_rms * added[: len(iq)]


class Looped:
    """Adds a recording to a stream, over and over, with its noise `level_db` over the stream's."""

    def __init__(self, recording, level_db=10):
        self._recording = recording / np.median(abs(recording)) * np.log(2) ** 0.5
        self._level, self._noise_rms, self._at = 10 ** (level_db / 20), None, 0

    def __call__(self, iq):
        self._noise_rms = self._noise_rms or iq.std()
        part = self._recording.take(np.arange(self._at, self._at + len(iq)), mode="wrap")
        self._at += len(iq)
        return iq + self._noise_rms * self._level * part


def read_cu8(path):
    return ((np.fromfile(path, np.uint8).astype("f4") - 127.5) / 128).view(np.complex64)
