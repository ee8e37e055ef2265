"""Measuring other nodes' frames: how far off they come in, and how strong."""

from collections.abc import Iterable
from dataclasses import dataclass

from guardband_agent.core import Heard
from guardband_agent.modem import LinkReceiver
from guardband_agent.modem.receiver import Measurement
from guardband_agent.samples import Iq
from guardband_protocol.calibration import Beacon
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import BURST_SYMBOLS

# Nothing drifts far in this time, and a beacon costs nothing while it rests.
_REST_S = 0.5
# Long enough to be repeated in a few heartbeats, in case one is lost.
_KEPT_S = 2.0


@dataclass
class _Ear:
    receiver: LinkReceiver | None = None
    rest_samples: int = 0


class Listening:
    def __init__(self, plan: BandPlan) -> None:
        self._plan = plan
        self._ears: dict[Beacon, _Ear] = {}
        self._heard: dict[str, Heard] = {}
        self._void_samples = 0

    def follow(self, beacons: Iterable[Beacon]) -> None:
        self._ears = {beacon: self._ears.get(beacon) or _Ear() for beacon in beacons}

    def start_over(self) -> None:
        """After a jump of the correction, which spoils every frame that is under way."""
        self._ears = {beacon: _Ear() for beacon in self._ears}
        self._void_samples = BURST_SYMBOLS * self._plan.symbol_samples

    def push(
        self, iq: Iq, own: Iterable[tuple[str, Measurement]], correction_hz: float, now: float
    ) -> None:
        """Takes corrected samples, and what this node's own links have measured in them."""
        measured = [] if self._void_samples > 0 else list(own)
        self._void_samples -= len(iq)
        for beacon, ear in self._ears.items():
            if measurement := self._listen(beacon, ear, iq):
                measured.append((beacon.link, measurement))
        for link, (offset_hz, snr_db) in measured:
            self._heard.pop(link, None)
            self._heard[link] = Heard(link, offset_hz - correction_hz, snr_db, now)

    def heard(self, now: float) -> tuple[Heard, ...]:
        """Oldest first."""
        self._heard = {link: each for link, each in self._heard.items() if each.at > now - _KEPT_S}
        return tuple(self._heard.values())

    def _listen(self, beacon: Beacon, ear: _Ear, iq: Iq) -> Measurement | None:
        if ear.rest_samples > 0:
            ear.rest_samples -= len(iq)
            return None
        if ear.receiver is None:
            ear.receiver = LinkReceiver(beacon.channels, self._plan, beacon.link, beacon.reach_hz)
        ear.receiver.push(iq)
        if measurement := ear.receiver.take_measurement():
            ear.receiver, ear.rest_samples = None, round(_REST_S * self._plan.sample_rate_hz)
        return measurement
