"""The receive side of the sample path: a receiver for each mask that a source may be using."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from guardband_agent.datalink.rating import Rater
from guardband_agent.datalink.traffic import PATTERN, Port
from guardband_agent.dsp.samples import Iq
from guardband_agent.modem import LinkReceiver
from guardband_agent.modem.receiver import Measurement
from guardband_agent.sensing.live.quiet_periods import Lull
from guardband_protocol.calibration import Reception
from guardband_protocol.node_messages import Counters, Grant
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import AUTO_MCS, PAUSE_SYMBOLS

# The last frame on an old mask may still be in the radio's buffers when that mask is withdrawn.
_LINGER_S = 0.25
_GOODPUT_S = 2.0


@dataclass
class _Tally:
    grant: Grant
    packets: int = 0
    dropped: int = 0
    payload_bytes: int = 0
    snr_db: float | None = None
    history: deque[tuple[float, int]] = field(default_factory=deque)
    """The air time and the byte count at each recent delivery."""
    rater: Rater = field(default_factory=Rater)

    def goodput_bps(self, air_s: float) -> float:
        while self.history and self.history[0][0] < air_s - _GOODPUT_S:
            self.history.popleft()
        if len(self.history) < 2:
            return 0.0
        # From one delivery to another, so that whole frames are counted, unless they have stopped.
        (first_s, first_bytes), (last_s, last_bytes) = self.history[0], self.history[-1]
        span_s = max(last_s - first_s, air_s - first_s - _GOODPUT_S / 4)
        return 8 * (last_bytes - first_bytes) / span_s if span_s else 0.0


@dataclass
class _Listener:
    receiver: LinkReceiver
    tally: _Tally
    until_s: float = float("inf")


class Receiving:
    def __init__(self, plan: BandPlan, ports: Mapping[str, Port]) -> None:
        self._plan = plan
        self._ports = ports
        self._tallies: dict[str, _Tally] = {}
        self._listeners: dict[tuple[str, tuple[int, ...]], _Listener] = {}
        self._air_s = 0.0

    def apply(self, grants: tuple[Grant, ...]) -> None:
        self._tallies = {
            grant.link: self._tallies.get(grant.link, _Tally(grant)) for grant in grants
        }
        for listener in self._listeners.values():
            listener.until_s = min(listener.until_s, self._air_s + _LINGER_S)
        for grant in grants:
            tally = self._tallies[grant.link]
            if {*grant.channels}.isdisjoint(tally.grant.channels):  # where other echoes lie
                tally.rater = Rater()
            tally.grant = grant
            for channels in filter(None, (grant.channels, *grant.previous)):
                known = self._listeners.get((grant.link, channels))
                receiver = (
                    known.receiver if known else LinkReceiver(channels, self._plan, grant.link)
                )
                self._listeners[grant.link, channels] = _Listener(receiver, tally)

    def push(self, iq: Iq) -> list[Lull]:
        """Delivers the packets that these samples complete. Returns the pauses after them."""
        pause, lulls = PAUSE_SYMBOLS * self._plan.symbol_samples, []
        self._air_s += len(iq) / self._plan.sample_rate_hz
        for mask, listener in list(self._listeners.items()):
            if packets := listener.receiver.push(iq):
                self._deliver(listener, packets)
            if listener.tally.grant.mcs == AUTO_MCS:
                for outcome in listener.receiver.take_outcomes():
                    listener.tally.rater.note(outcome, self._air_s)
            lulls += [Lull(mask[1], at, at + pause) for at in listener.receiver.take_frame_ends()]
            if self._air_s > listener.until_s:
                del self._listeners[mask]
        return lulls

    def take_measurements(self) -> list[tuple[str, Measurement]]:
        return [
            (link, measurement)
            for (link, _), listener in self._listeners.items()
            if (measurement := listener.receiver.take_measurement())
        ]

    def receptions(self) -> tuple[Reception, ...]:
        rated = (tally.rater.reception(link, self._air_s) for link, tally in self._tallies.items())
        return tuple(filter(None, rated))

    def has_link(self, link: str) -> bool:
        return link in self._tallies

    def masks(self) -> set[tuple[str, tuple[int, ...]]]:
        return set(self._listeners)

    def counters(self) -> list[Counters]:
        return [
            Counters(
                link=link,
                packets=tally.packets,
                dropped=tally.dropped,
                goodput_bps=round(tally.goodput_bps(self._air_s)),
                snr_db=tally.snr_db,
            )
            for link, tally in self._tallies.items()
        ]

    def _deliver(self, listener: _Listener, packets: list[bytes]) -> None:
        tally, snr_db = listener.tally, listener.receiver.snr_db
        tally.packets += len(packets)
        tally.payload_bytes += sum(map(len, packets))
        tally.history.append((self._air_s, tally.payload_bytes))
        tally.snr_db = None if snr_db is None else round(snr_db, 1)
        if port := self._ports.get(tally.grant.peer):
            for packet in packets:
                try:
                    if packet != PATTERN:
                        port.deliver(packet)
                except OSError:
                    tally.dropped += 1
