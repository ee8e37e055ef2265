"""A node's radio: its crystal, its flaws, what it may send, and what it has measured."""

from typing import NamedTuple

from guardband_protocol.calibration import Crystal
from guardband_protocol.masks import mask_of
from guardband_protocol.node_messages import Grant, RadioState
from guardband_protocol.waveform import AUTO_MCS
from tests.faults.world import CHEAP_CRYSTAL_PPM

LATER_SCHEMES = ("qpsk-3/4", AUTO_MCS)

_DRIFT_PPM_PER_S = 1 / 60
_TRIMMED_PPM = 0.7


class Flaws(NamedTuple):
    """Each is a power in one channel, over the signal's in one of its own at full power."""

    shoulder: float
    mirror: float
    carrier: float
    floor: float


class Signal(NamedTuple):
    source: object
    grant: Grant
    mask: int
    until: float
    """In true time."""


class Radio:
    """One opening of a device. It is the worst that is allowed: it is on the air until its permits
    end, even when its agent is frozen or dead, and its crystal is often at its tolerance."""

    def __init__(self, agent, *, transmits=True, receives=True):
        self._world = world = agent.world
        self.name, self._true_time = agent.name, agent.true_time
        rng, crystal = world.rng, None
        self._ppm = self._drift = self._limit_ppm = 0
        self._hz_per_ppm = 1e-6 * world.config.plan.center_hz
        self._channel_hz = world.config.plan.channel_hz
        takes_masks = agent.is_first_release or (world.is_mixed and rng.random() < 0.15)
        if world.has_crystals and not takes_masks:
            declared = rng.choice([0, 2, 25, 25, None])
            self._limit_ppm = CHEAP_CRYSTAL_PPM if declared is None else declared
            if world.is_mixed and self._limit_ppm:
                # Nobody corrects the others, so their operator has trimmed all.
                declared, self._limit_ppm = rng.choice([declared, 0.05]), _TRIMMED_PPM
            crystal = Crystal(id=world.token(), tolerance_ppm=declared, listens=receives)
            self._ppm = self._limit_ppm * rng.choice([-1, 1, rng.uniform(-1, 1)])
            self._drift = _DRIFT_PPM_PER_S * rng.choice([-1, 0, 1])
        self.state = RadioState(
            transmits=transmits,
            receives=receives,
            pauses=bool(crystal) or rng.random() < 0.7,
            crystal=crystal,
            schemes=agent.schemes,
        )
        ranges_db = (-55, -30), (-55, -25), (-50, -25), (-70, -50)
        self.flaws = Flaws(*(10 ** (rng.uniform(*each) / 10) for each in ranges_db))
        self.shows_its_carrier = bool(crystal) and rng.random() < 0.3
        self.ailment = None
        """What keeps it from sensing as it should."""
        self.correction_hz = 0
        self.frame = None
        """That of the testbed, if it has lately been measured against it."""
        self.signals, self.listening, self.beacons = [], (), ()
        self.attenuations, self.schemes, self.hushed, self.keeps_alive = {}, {}, (), False
        self.heard, self.leakages, self.receptions = {}, {}, {}
        self.sounded = None

    def permit(self, permits):
        """Each grant comes with the end of its lease, by the agent's clock."""
        self.signals = [
            Signal(self, grant, mask_of(grant.channels), self._true_time(until))
            for grant, until in permits
            if grant.channels and self.state.transmits
        ]

    def follow(self, guidance):
        self.correction_hz, self.beacons = guidance.correction.hz, guidance.beacons
        self.attenuations, self.schemes = dict(guidance.attenuations), dict(guidance.schemes)
        self.hushed, self.keeps_alive = guidance.hushed, bool(guidance.keep_alive_s)

    def error_hz(self):
        ppm, limit = self._ppm + self._drift * self._world.now, self._limit_ppm
        return (limit if ppm > limit else -limit if ppm < -limit else ppm) * self._hz_per_ppm

    def off_channels(self):
        """How far above their true place its channels lie."""
        if not self.state.crystal:
            return 0
        return (self.error_hz() - self.correction_hz) / self._channel_hz
