"""Measures other nodes' frames for the controller: their CFO, SNR and leakage."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

import numpy as np

from guardband_agent.calibration.leakage import QUIET_SYMBOLS, leakage_of
from guardband_agent.control.core import Heard
from guardband_agent.dsp.samples import Iq
from guardband_agent.modem import LinkReceiver
from guardband_agent.modem.receiver import Measurement
from guardband_agent.sensing.live.spectrogram import Levels
from guardband_protocol.calibration import Beacon, Leakage
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import BURST_SYMBOLS

# Between two measurements of a link. Crystals drift little in this time, and waiting saves CPU.
_INTERVAL_S = 0.5
# Long enough to be repeated in a few heartbeats, in case one is lost.
_KEPT_S = 2.0
_STALL_S = 0.5  # as far as a radio may fall behind, which the controller allows for
_KEPT_SYMBOLS = 2 * BURST_SYMBOLS


@dataclass
class _Watch:
    """The search for one beacon, which is a link or a sounding that is to be measured."""

    beacon: Beacon
    receiver: LinkReceiver | None = None
    wait_samples: int = 0
    unbroken: bool = True


class FrameMonitor:
    def __init__(self, plan: BandPlan) -> None:
        self._plan = plan
        self._watches: dict[object, _Watch] = {}
        self._heard: dict[str, Heard] = {}
        self._leakages: dict[str, tuple[Leakage, float]] = {}
        self._recent: deque[Iq] = deque()
        self._recent_samples = self._void_samples = 0
        self._floor: Levels | None = None
        self._noise = inf
        self._pushed_at = inf  # so that the first samples follow no stall

    def follow(self, beacons: Iterable[Beacon]) -> None:
        watches, self._watches = self._watches, {}
        for beacon in beacons:
            key = beacon.link, beacon.channels, beacon.reach_hz
            self._watches[key] = watches.get(key) or _Watch(beacon)
            self._watches[key].beacon = beacon

    def start_over(self) -> None:
        """Call it after the CFO correction jumps, which spoils every frame that is under way."""
        self._watches = {
            key: _Watch(watch.beacon, unbroken=False) for key, watch in self._watches.items()
        }
        self._void_samples = BURST_SYMBOLS * self._plan.symbol_samples

    def note_floor(self, floor: Levels | None) -> None:
        """Levels refer to the lowest floor seen, as the controller budgets separately for the noise
        that the testbed adds."""
        if floor is not None and floor is not self._floor:
            self._floor, self._noise = floor, min(self._noise, float(np.median(floor)))

    def push(
        self,
        iq: Iq,
        own: Iterable[tuple[str, Measurement]],
        correction_hz: float,
        now: float,
        *,
        after_gap: bool = False,
    ) -> None:
        """Takes corrected samples, and what this node's own links have measured in them."""
        before, self._pushed_at = self._pushed_at, now
        if now < before + _STALL_S:
            self._take(iq, own, correction_hz, now, after_gap)
        else:
            # These samples may be from before the stall, and their sources corrected since.
            self._take(iq, own, correction_hz, before, after_gap)
            self.start_over()

    def heard(self, now: float) -> tuple[Heard, ...]:
        """The recent measurements, oldest first."""
        self._heard = {link: each for link, each in self._heard.items() if each.at > now - _KEPT_S}
        self._leakages = {
            link: each for link, each in self._leakages.items() if link in self._heard
        }
        return tuple(self._heard.values())

    def leakages(self) -> tuple[tuple[Leakage, float], ...]:
        return tuple(self._leakages.values())

    def seeking(self) -> tuple[str, ...]:
        """The beacons that have been searched for with no gap in the samples."""
        return tuple(
            each.beacon.link for each in self._watches.values() if each.receiver and each.unbroken
        )

    def _take(
        self,
        iq: Iq,
        own: Iterable[tuple[str, Measurement]],
        correction_hz: float,
        now: float,
        after_gap: bool,
    ) -> None:
        self._remember(iq, after_gap)
        own = [] if self._void_samples > 0 else own
        self._void_samples -= len(iq)
        for link, frame in own:
            self._heard_now(link, frame, correction_hz, now)
            if link not in self._leakages or now > self._leakages[link][1] + self._interval_s():
                self._measure(link, frame, None, correction_hz, now)
        for watch in self._watches.values():
            watch.unbroken &= not after_gap
            if found := self._listen(watch, iq):
                beacon = watch.beacon
                self._heard_now(beacon.link, found, correction_hz, now)
                self._measure(beacon.link, found, beacon.correction_hz, correction_hz, now)

    def _interval_s(self) -> float:
        """A node with many links measures each less often."""
        return _INTERVAL_S * max(1, len(self._leakages) / 4)

    def _remember(self, iq: Iq, after_gap: bool) -> None:
        if after_gap:
            self._recent, self._recent_samples = deque(), 0
        wanted = _KEPT_SYMBOLS * self._plan.symbol_samples
        while self._recent and self._recent_samples - len(self._recent[0]) >= wanted:
            self._recent_samples -= len(self._recent.popleft())
        self._recent.append(iq)
        self._recent_samples += len(iq)

    def _heard_now(self, link: str, frame: Measurement, correction_hz: float, now: float) -> None:
        self._heard.pop(link, None)
        self._heard[link] = Heard(link, frame.offset_hz - correction_hz, frame.snr_db, now)

    def _measure(
        self, link: str, frame: Measurement, source_hz: float | None, own_hz: float, now: float
    ) -> None:
        symbol = self._plan.symbol_samples
        first = self._recent_samples + frame.start - QUIET_SYMBOLS * symbol
        if first < 0 or self._noise == inf:
            return
        samples = np.concatenate(self._recent)[first:][: (QUIET_SYMBOLS + frame.symbols) * symbol]
        if (
            len(samples) > (QUIET_SYMBOLS + frame.symbols - 1) * symbol
            and np.isfinite(samples).all()
        ):
            frame = frame._replace(symbols=len(samples) // symbol - QUIET_SYMBOLS)
            self._leakages[link] = (
                leakage_of(
                    *(link, frame, samples, self._plan),
                    noise=self._noise,
                    source_correction_hz=source_hz,
                    own_carrier_hz=own_hz,
                ),
                now,
            )

    def _listen(self, watch: _Watch, iq: Iq) -> Measurement | None:
        if watch.wait_samples > 0:
            watch.wait_samples -= len(iq)
            return None
        if watch.receiver is None:
            beacon = watch.beacon
            watch.receiver = LinkReceiver(beacon.channels, self._plan, beacon.link, beacon.reach_hz)
        watch.receiver.push(iq)
        if measurement := watch.receiver.take_measurement():
            watch.receiver = None
            watch.wait_samples = round(_INTERVAL_S * self._plan.sample_rate_hz)
        return measurement
