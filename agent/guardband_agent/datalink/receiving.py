"""The receive side of the sample path: a receiver for each mask that a source may be using."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from guardband_agent.datalink.rating import McsSelector
from guardband_agent.datalink.traffic import PATTERN, Port
from guardband_agent.dsp.samples import Iq
from guardband_agent.modem import LinkReceiver
from guardband_agent.modem.receiver import Measurement
from guardband_agent.sensing.live.quiet_periods import QuietPeriod
from guardband_protocol.calibration import Reception
from guardband_protocol.node_messages import Counters, Grant
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import AUTO_MCS, PAUSE_SYMBOLS

# The last frame on an old mask may still be in the radio's buffers when that mask is withdrawn.
_LINGER_S = 0.25
_GOODPUT_S = 2.0


@dataclass
class _LinkStats:
    grant: Grant
    packets: int = 0
    dropped: int = 0
    payload_bytes: int = 0
    snr_db: float | None = None
    history: deque[tuple[float, int]] = field(default_factory=deque)
    """The air time and the byte count at each recent delivery."""
    selector: McsSelector = field(default_factory=McsSelector)

    def goodput_bps(self, air_s: float) -> float:
        while self.history and self.history[0][0] < air_s - _GOODPUT_S:
            self.history.popleft()
        if len(self.history) < 2:
            return 0.0
        # Measured between deliveries, to count whole frames. Once they stop, the span runs on.
        (first_s, first_bytes), (last_s, last_bytes) = self.history[0], self.history[-1]
        span_s = max(last_s - first_s, air_s - first_s - _GOODPUT_S / 4)
        return 8 * (last_bytes - first_bytes) / span_s if span_s else 0.0


@dataclass
class _MaskReceiver:
    receiver: LinkReceiver
    stats: _LinkStats
    until_s: float = float("inf")


class Receiving:
    def __init__(self, plan: BandPlan, ports: Mapping[str, Port]) -> None:
        self._plan = plan
        self._ports = ports
        self._stats: dict[str, _LinkStats] = {}
        self._listeners: dict[tuple[str, tuple[int, ...]], _MaskReceiver] = {}
        self._air_s = 0.0

    def apply(self, grants: tuple[Grant, ...]) -> None:
        self._stats = {
            grant.link: self._stats.get(grant.link, _LinkStats(grant)) for grant in grants
        }
        for listener in self._listeners.values():
            listener.until_s = min(listener.until_s, self._air_s + _LINGER_S)
        for grant in grants:
            stats = self._stats[grant.link]
            if {*grant.channels}.isdisjoint(stats.grant.channels):  # the multipath differs there
                stats.selector = McsSelector()
            stats.grant = grant
            for channels in filter(None, (grant.channels, *grant.previous)):
                known = self._listeners.get((grant.link, channels))
                receiver = (
                    known.receiver if known else LinkReceiver(channels, self._plan, grant.link)
                )
                self._listeners[grant.link, channels] = _MaskReceiver(receiver, stats)

    def push(self, iq: Iq) -> list[QuietPeriod]:
        """Delivers the packets that these samples complete. Returns the pauses after them."""
        pause, quiet = PAUSE_SYMBOLS * self._plan.symbol_samples, []
        self._air_s += len(iq) / self._plan.sample_rate_hz
        for mask, listener in list(self._listeners.items()):
            if packets := listener.receiver.push(iq):
                self._deliver(listener, packets)
            if listener.stats.grant.mcs == AUTO_MCS:
                for outcome in listener.receiver.take_outcomes():
                    listener.stats.selector.note(outcome, self._air_s)
            quiet += [
                QuietPeriod(mask[1], at, at + pause) for at in listener.receiver.take_frame_ends()
            ]
            if self._air_s > listener.until_s:
                del self._listeners[mask]
        return quiet

    def take_measurements(self) -> list[tuple[str, Measurement]]:
        return [
            (link, measurement)
            for (link, _), listener in self._listeners.items()
            if (measurement := listener.receiver.take_measurement())
        ]

    def receptions(self) -> tuple[Reception, ...]:
        rated = (stats.selector.reception(link, self._air_s) for link, stats in self._stats.items())
        return tuple(filter(None, rated))

    def has_link(self, link: str) -> bool:
        return link in self._stats

    def masks(self) -> set[tuple[str, tuple[int, ...]]]:
        return set(self._listeners)

    def counters(self) -> list[Counters]:
        return [
            Counters(
                link=link,
                packets=stats.packets,
                dropped=stats.dropped,
                goodput_bps=round(stats.goodput_bps(self._air_s)),
                snr_db=stats.snr_db,
            )
            for link, stats in self._stats.items()
        ]

    def _deliver(self, listener: _MaskReceiver, packets: list[bytes]) -> None:
        stats, snr_db = listener.stats, listener.receiver.snr_db
        stats.packets += len(packets)
        stats.payload_bytes += sum(map(len, packets))
        stats.history.append((self._air_s, stats.payload_bytes))
        stats.snr_db = None if snr_db is None else round(snr_db, 1)
        if port := self._ports.get(stats.grant.peer):
            for packet in packets:
                try:
                    if packet != PATTERN:
                        port.deliver(packet)
                except OSError:
                    stats.dropped += 1
