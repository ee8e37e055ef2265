"""A node's radio: its crystal, its flaws, what it may send, and what it has measured."""

from math import inf
from typing import NamedTuple

from guardband_protocol.calibration import Crystal
from guardband_protocol.masks import mask_of
from guardband_protocol.node_messages import Grant, RadioState
from guardband_protocol.waveform import AUTO_MCS
from tests.faults.spectrum import lifted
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
        self.agent = agent
        rng, crystal = world.rng, None
        self._ppm = self._drift = self._limit_ppm = 0
        self.plan, self.first, self.scans, self.tuned_at = world.plan, 0, False, -inf
        """Its window, and the number of that one's channel 0."""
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
            retunes=world.is_wide and agent.retunes and receives and not takes_masks,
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
        self.sounded, self.had_links = None, False

    def tune(self, plan, scans):
        """A crystal's error is a share of the frequency, and so is its correction."""
        self.correction_hz *= plan.center_hz / self.plan.center_hz
        self.plan, self.first, self.scans = plan, self._world.spectrum.first_of(plan), scans
        self.tuned_at, self.listening, self.beacons, self.frame = self._world.now, (), (), None
        self.heard, self.leakages, self.had_links = {}, {}, False

    def permit(self, permits):
        """Each grant comes with the end of its lease, by the agent's clock."""
        self.signals = [
            Signal(self, true, mask_of(true.channels), self._true_time(until))
            for grant, until in permits
            for true in [lifted(grant, self.first)]
            if grant.channels and self.state.transmits
        ]

    def follow(self, guidance):
        self.correction_hz = guidance.correction.hz
        self.beacons = tuple(lifted(each, self.first) for each in guidance.beacons)
        self.attenuations, self.schemes = dict(guidance.attenuations), dict(guidance.schemes)
        self.hushed, self.keeps_alive = guidance.hushed, bool(guidance.keep_alive_s)

    def error_hz(self):
        ppm, limit = self._ppm + self._drift * self._world.now, self._limit_ppm
        ppm = limit if ppm > limit else -limit if ppm < -limit else ppm
        return ppm * 1e-6 * self.plan.center_hz

    def off_channels(self):
        """How far above their true place its channels lie."""
        if not self.state.crystal:
            return 0
        return (self.error_hz() - self.correction_hz) / self.plan.channel_hz
