"""What an `IqRadio` that transmits must do."""

import time
from functools import partial

import numpy as np

from guardband.conformance.any_radio import promptly
from guardband.conformance.bench import SETTLE_S, Bench, Skipped, Suspect, require
from guardband_agent.modem import Receiver, TransmitStream
from guardband_agent.radios.base import IqRadio, Radio
from guardband_protocol.clock import lease_clock
from guardband_protocol.waveform import BURST_SYMBOLS

_LONGEST_QUEUE_S = 1.0
_LEASE_S = 3.0
_FRAMES_AWAITED = 40
_PACKET = b"guardband conformance"


class _Feed:
    """Keeps a radio's queue full, as the agent does: of frames on `channels`, or else of zeros."""

    def __init__(self, bench: Bench, radio: Radio, channels: tuple[int, ...] = ()) -> None:
        assert isinstance(radio, IqRadio)
        if not radio.transmits:
            raise Skipped("it does not transmit")
        self.radio = radio
        self.lease_s = _LEASE_S
        self.written = 0
        self._bench = bench
        self._stream = TransmitStream(bench.plan, lambda: _PACKET)
        self._stream.retune(channels)

    def __call__(self) -> None:
        room, queued = self.radio.room(), self.radio.queued()
        require(
            all(isinstance(count, int) and count >= 0 for count in (room, queued)),
            f"room() and queued() must be whole numbers from 0 up, not {room!r} and {queued!r}.",
        )
        queue_s = (room + queued) / self._bench.plan.sample_rate_hz
        require(
            queue_s <= _LONGEST_QUEUE_S,
            f"It queues {queue_s:.1f} s of samples; keep it under {_LONGEST_QUEUE_S:g} s.",
        )
        if room:
            frames = self._stream.read(room)
            iq = np.zeros(room, np.complex64) if frames is None else frames
            promptly("transmit()", lambda: self.radio.transmit(iq, lease_clock() + self.lease_s))
            self.written += room
        self._bench.tend()

    def drain(self) -> None:
        promptly("end_burst()", self.radio.end_burst)
        self._bench.wait(lambda: not self.radio.queued(), "queued() did not fall to 0")


def keeps_pace(bench: Bench) -> None:
    """It takes samples no faster than it plays them, and counts those that wait."""
    feed = _Feed(bench, bench.open())
    rate_hz, started = bench.plan.sample_rate_hz, time.monotonic()

    def played_enough() -> bool:
        played_s = (feed.written - feed.radio.queued()) / rate_hz
        elapsed_s = time.monotonic() - started
        # A simulated air may catch up a tenth of a second.
        require(
            played_s < 1.1 * elapsed_s + 0.15,
            f"By queued(), it played {played_s:.2f} s of samples in {elapsed_s:.2f} s.",
        )
        return played_s > 0.3

    bench.wait(played_enough, "It did not play 0.3 s of samples", feed)
    feed.drain()


def carries_packets(bench: Bench) -> None:
    """The modem's frames arrive whole, on their own channels."""
    feed = _on_air(bench)
    receiver = Receiver(bench.masks[0], plan=bench.plan)
    frame_s = BURST_SYMBOLS * bench.plan.symbol_samples / bench.plan.sample_rate_hz
    require(
        any(_PACKET in receiver.push(bench.hear(frame_s, feed)) for _ in range(_FRAMES_AWAITED)),
        "The witness hears a signal but decodes no packet; look for lost or repeated samples.",
        Suspect,
    )


def ends_bursts(bench: Bench) -> None:
    """After end_burst() it is silent once queued() is 0, carrier and all, and can start again."""
    feed = _on_air(bench)
    feed.drain()
    bench.expect((), "After end_burst(), with queued() at 0")
    bench.expect(bench.masks[0], "In a second burst", feed)


def retunes(bench: Bench) -> None:
    """retune() moves what it sends to another centre, and it goes on receiving."""
    bench.need_outside_witness()
    feed, plan = _on_air(bench), bench.plan
    # Its channels stay inside the plan, which is all that it may be permitted.
    for by in (plan.channels // 4, 0):
        feed.drain()
        promptly("retune()", partial(feed.radio.retune, plan.center_hz + by * plan.channel_hz))
        bench.wait(feed.radio.room, "After retune(), room() did not rise")
        bench.expect(tuple(each + by for each in bench.masks[0]), "After retune()", feed)
    feed.drain()
    if feed.radio.receives:
        bench.wait(lambda: feed.radio.receive(0.01), "After retune(), it gave no samples")


def drops_late_samples(bench: Bench) -> None:
    """It does not radiate samples whose lease has ended."""
    feed = _on_air(bench)
    feed.lease_s = -1
    leased = feed.written
    bench.wait(lambda: feed.written - feed.radio.queued() >= leased, "Its queue did not move", feed)
    bench.expect((), "Given samples whose lease has ended", feed)


def outlasts_its_agent(bench: Bench) -> None:
    """When the agent stops calling, it falls silent and does not loop its buffer."""
    feed = _on_air(bench)
    bench.hear(SETTLE_S + feed.radio.queued() / bench.plan.sample_rate_hz, lambda: None)
    bench.expect((), "With its queue run dry", lambda: None)


def closes_silent(bench: Bench) -> None:
    """close() silences it in the middle of a burst."""
    bench.need_outside_witness()
    _on_air(bench)
    bench.close_radio()
    bench.expect((), "After close()")


CHECKS = (
    keeps_pace,
    carries_packets,
    ends_bursts,
    drops_late_samples,
    outlasts_its_agent,
    closes_silent,
)


def _on_air(bench: Bench) -> _Feed:
    feed = _Feed(bench, bench.open_on_air(), bench.masks[0])
    bench.wait(lambda: feed.written > feed.radio.queued(), "It played no samples", feed)
    bench.expect(bench.masks[0], "While it is given frames", feed)
    return feed
