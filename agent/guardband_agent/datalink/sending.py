"""The transmit side of the sample path, where each block is checked against its lease."""

from collections import deque
from collections.abc import Callable, Collection, Mapping
from math import inf

import numpy as np

from guardband_agent.datalink.traffic import PATTERN, Port
from guardband_agent.dsp.samples import Iq
from guardband_agent.frontend.mixer import Mixer
from guardband_agent.modem import TransmitStream
from guardband_agent.radios.base import IqRadio, MaskUpdate, Permit
from guardband_agent.recording import Recording
from guardband_agent.sensing.live.quiet_periods import QuietPeriod
from guardband_protocol.node_messages import Counters, Grant
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import AUTO_MCS, DEFAULT_MCS, LADDER, MCS_NAMES

# A frame is ramped down this long before its lease ends, rather than cut off at the end.
_RAMP_DOWN_LEAD_S = 0.05
# After this long, whatever was last sent on some channels has left the queues of every radio.
_IDLE_S = 1.0
# A sixth of a second on the default plan. The controller ends it sooner once all have heard it.
_SOUNDING_FRAMES = 16
_SOUNDING_LABEL = "sounding"
# An idle link with mcs auto sends an empty frame this often, so its destination knows the SNR.
_PROBE_INTERVAL_S = 1.5


class _Sender:
    """One link's stream, and the lease of each mask that may be in it."""

    def __init__(
        self, plan: BandPlan, next_packet: Callable[[], bytes | None], grant: Grant
    ) -> None:
        self.stream = TransmitStream(plan, next_packet, grant.link)
        self.sounding = grant.sounding
        self.stream.frames_owed = _SOUNDING_FRAMES if grant.sounding else 0
        self.tuned: tuple[int, ...] = ()
        self.idle_samples = self.dropped = 0
        self.adapts = False
        self.advised_mcs = LADDER[0].name
        self._mcs = DEFAULT_MCS
        self._until: dict[tuple[int, ...], float] = {}

    def steer(self, permit: Permit | None, horizon: float, *, hushed: bool) -> float:
        """Tunes to what is allowed up to `horizon`. Returns when the next block's lease ends."""
        on_air = self.stream.on_air
        self._until = {on_air: self._until[on_air]} if on_air else {}
        wanted, mcs = (permit.grant.channels, permit.grant.mcs) if permit else ((), DEFAULT_MCS)
        self.adapts = mcs == AUTO_MCS
        mcs = self.advised_mcs if self.adapts else mcs
        if wanted and permit and permit.until > horizon and not hushed:
            self._until[wanted] = permit.until
        else:
            wanted = ()
        if on_air and (hushed or self._until[on_air] <= horizon):
            self.stream.abort()
            self.tuned = ()
        elif (wanted, mcs) != (self.tuned, self._mcs):
            self.stream.retune(wanted, mcs)
            if wanted != self.tuned:
                self.idle_samples = 0
                self.stream.frames_owed += self.adapts and bool(wanted)
            self.tuned, self._mcs = wanted, mcs
        return min(self._until.values(), default=inf)


class Sending:
    def __init__(
        self,
        plan: BandPlan,
        ports: Mapping[str, Port],
        pattern: bool,
        clock: Callable[[], float],
        recording: Recording | None,
    ) -> None:
        self._plan = plan
        self._ports = ports
        self._drops_seen = {peer: port.dropped for peer, port in ports.items()}
        self._pattern = PATTERN if pattern else None
        self._clock = clock
        self._recording = recording
        self._senders: dict[str, _Sender] = {}
        self._permits: dict[str, Permit] = {}
        self._epoch = 0
        self._written = 0
        self.bursting = False
        """Whether the transmitter is on, even if it is given only zeros."""
        self._marks: deque[tuple[int, int]] = deque()
        """Epochs to confirm, each with the sample count at which older masks ended."""
        self._mixer = Mixer(plan)
        self._shifts: deque[tuple[int, float]] = deque()
        """For each block in the radio's queue, where it ends and how it was shifted."""
        self._sounding_ends: tuple[str, int] | None = None
        self.applied = 0
        self.sounded: str | None = None
        self.keep_alive_s: float | None = None
        self.attenuations_db: Mapping[str, float] = {}
        self.schemes: Mapping[str, str] = {}
        self.hushed: Collection[str] = ()

    @property
    def correction_hz(self) -> float:
        """The CFO correction of the next sample to leave the antenna."""
        return -(self._shifts[0][1] if self._shifts else self._mixer.shift_hz)

    def correct(self, correction_hz: float, *, jump: bool) -> None:
        if jump or not self.bursting:
            self._mixer.jump_to(-correction_hz)
        else:
            self._mixer.glide_to(-correction_hz)

    def apply(self, update: MaskUpdate) -> None:
        self._count_drops()
        self._epoch = update.epoch
        self._permits = {permit.grant.link: permit for permit in update.transmit}
        for link, permit in self._permits.items():
            if link not in self._senders:
                self._senders[link] = _Sender(self._plan, self._source(link), permit.grant)

    def step(self, radio: IqRadio) -> None:
        if self._senders and (count := radio.room()):
            self._write(radio, count)
        active = any(sender.tuned or sender.stream.on_air for sender in self._senders.values())
        if self.bursting and not active:
            radio.end_burst()
            self.bursting = False
        self._confirm(radio.queued())

    def restart(self) -> None:
        """Drops frames that a failed radio left unfinished."""
        for sender in self._senders.values():
            sender.stream.abort()
            sender.stream.read(2 * self._plan.symbol_samples)
            sender.tuned = ()
        self.bursting = False
        self._shifts.clear()

    def quiet_periods(self) -> list[QuietPeriod]:
        """The channels of links that have been idle so long that they are surely off the air."""
        return [
            QuietPeriod(sender.tuned, -inf, 0)
            for sender in self._senders.values()
            if sender.tuned and sender.idle_samples > _IDLE_S * self._plan.sample_rate_hz
        ]

    def attenuations(self) -> tuple[tuple[str, float], ...]:
        """The attenuations on the air now. A frame ends at the power that it began with."""
        streams = ((link, sender.stream) for link, sender in self._senders.items())
        return tuple((link, db) for link, each in streams if (db := each.attenuation_on_air_db))

    def counters(self) -> list[Counters]:
        self._count_drops()
        return [
            Counters(link=link, packets=sender.stream.packets_sent, dropped=sender.dropped)
            for link, sender in self._links()
        ]

    def _links(self) -> list[tuple[str, _Sender]]:
        """Oldest first, without soundings and withdrawn links."""
        senders = self._senders.items()
        return [
            (link, each) for link, each in senders if link in self._permits and not each.sounding
        ]

    def _count_drops(self) -> None:
        """A queue drops a packet before any link has taken it. So that it counts once, the peer's
        oldest link with channels counts it, or else its oldest. With no link, nobody does."""
        for peer, port in self._ports.items():
            if new := port.dropped - self._drops_seen[peer]:
                self._drops_seen[peer] += new
                grants = (self._permits[link].grant for link, _ in self._links())
                if to_peer := [grant for grant in grants if grant.peer == peer]:
                    oldest = min(to_peer, key=lambda grant: not grant.channels)
                    self._senders[oldest.link].dropped += new

    def _source(self, link: str) -> Callable[[], bytes | None]:
        def next_packet() -> bytes | None:
            permit = self._permits.get(link)
            if self._senders[link].sounding:
                return None
            port = self._ports.get(permit.grant.peer) if permit else None
            return port.next_packet() if port and port.has_source else self._pattern

        return next_packet

    def _write(self, radio: IqRadio, count: int) -> None:
        lead_s = (radio.queued() + count) / self._plan.sample_rate_hz
        symbol_s = self._plan.symbol_samples / self._plan.sample_rate_hz
        horizon = self._clock() + lead_s + 2 * symbol_s + _RAMP_DOWN_LEAD_S
        parts: list[tuple[float, Iq]] = []
        masks: set[tuple[str, tuple[int, ...]]] = set()
        for link, sender in self._senders.items():
            if self.schemes.get(link) in MCS_NAMES:
                sender.advised_mcs = self.schemes[link]
            until = sender.steer(self._permits.get(link), horizon, hushed=link in self.hushed)
            label = _SOUNDING_LABEL if sender.sounding else link
            masks |= {(label, each) for each in (sender.stream.on_air, sender.tuned) if each}
            if (iq := self._read(link, sender, count)) is not None:
                parts.append((until, iq))
        if not masks:
            return
        # Read the clock again: this process may have been frozen since.
        ends_at = self._clock() + lead_s
        leased = [iq for until, iq in parts if ends_at < until]
        block = sum(leased[1:], leased[0]) if leased else np.zeros(count, np.complex64)
        until = min((until for until, _ in parts if ends_at < until), default=inf)
        radio.transmit(self._mixer.shift(block), until)
        self._written += count
        self._shifts.append((self._written, self._mixer.shift_hz))
        self.bursting = True
        if self._recording:
            self._recording.write(block, masks)

    def _read(self, link: str, sender: _Sender, count: int) -> Iq | None:
        stream, idle_s = sender.stream, sender.idle_samples / self._plan.sample_rate_hz
        longest_idle_s = min(self.keep_alive_s or inf, _PROBE_INTERVAL_S if sender.adapts else inf)
        if sender.tuned and not sender.sounding and idle_s >= longest_idle_s:
            stream.frames_owed = 1
        stream.attenuation_db = self.attenuations_db.get(link, 0)
        iq = stream.read(count)
        sender.idle_samples = sender.idle_samples + count if iq is None else 0
        if sender.sounding and iq is not None and not (stream.frames_owed or stream.on_air):
            self._sounding_ends = link, self._written + count
        return iq

    def _confirm(self, queued: int) -> None:
        """An epoch counts as applied once every sample of an older mask has left the antenna."""
        for link, sender in list(self._senders.items()):
            permit = self._permits.get(link)
            if sender.stream.on_air not in ((), permit.grant.channels if permit else ()):
                break
            if permit is None:
                del self._senders[link]
        else:
            if self._epoch > (self._marks[-1][0] if self._marks else self.applied):
                self._marks.append((self._epoch, self._written))
        gone = self._written - queued
        while self._marks and self._marks[0][1] <= gone:
            self.applied = self._marks.popleft()[0]
        while self._shifts and self._shifts[0][0] <= gone:
            self._shifts.popleft()
        if self._sounding_ends and self._sounding_ends[1] <= gone:
            self.sounded = self._sounding_ends[0]
