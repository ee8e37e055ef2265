"""The endless stream of one link: frames while there are packets, and a pause after each."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from guardband_agent.modem.arrays import Samples
from guardband_agent.modem.layout import Layout
from guardband_agent.modem.packets import Packer
from guardband_agent.modem.symbols import ramp
from guardband_agent.modem.transmitter import Framer
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import CRC_BYTES, DEFAULT_MCS, PAUSE_SYMBOLS

_EMPTY_FRAME_SYMBOLS = 8  # of payload: enough to measure a frequency by


class _Departure(NamedTuple):
    """A packet that ends in the current frame. Positions count samples from the frame's start."""

    packet: bytes
    crc_starts: int
    ends: int


class TransmitStream:
    """Silent until it is tuned. `next_packet` returns None while there is nothing to send."""

    def __init__(
        self, plan: BandPlan, next_packet: Callable[[], bytes | None], link: str = ""
    ) -> None:
        self.packets_sent = 0
        self.bytes_sent = 0
        self.frames_owed = 0
        """How many frames to send even if there is nothing to put in them."""
        self._plan = plan
        self._link = link
        self._next_packet = next_packet
        self._tuned: tuple[Framer, Packer] | None = None
        self._to_resend: deque[bytes] = deque()
        self._frame: Samples = np.empty(0, np.complex64)
        self._frame_channels: tuple[int, ...] = ()
        self._position = 0
        self._departures: deque[_Departure] = deque()
        self._pause_left = 0

    @property
    def on_air(self) -> tuple[int, ...]:
        """The channels of the samples that are still waiting to be read."""
        return self._frame_channels if self._position < len(self._frame) else ()

    def retune(self, channels: Iterable[int], mcs: str = DEFAULT_MCS) -> None:
        """Sends later frames on `channels`, or none if it is empty.

        A packet that the current frame leaves unfinished starts again on the new mask.
        """
        channels = tuple(channels)
        framer = Framer(Layout(self._plan, channels), mcs) if channels else None
        if self._tuned:
            old, packer = self._tuned
            if framer and framer.layout.channels == old.layout.channels:
                self._tuned = framer, packer
                return
            if packer.unfinished is not None:
                self._to_resend.appendleft(packer.unfinished)
        self._tuned = None
        if framer:
            self._tuned = framer, Packer(framer.layout.crc_seed, self._take, self._link)

    def abort(self) -> None:
        """Fades out within one symbol, and stays silent until the next retune.

        Packets that cannot have arrived are sent again then. One whose CRC was on the air during
        the fade may have arrived, so it is neither counted nor repeated.
        """
        self.retune(())
        fade = ramp(self._plan.fft_size)[::-1]
        self._frame = self._frame[: self._position + len(fade)]
        rest = self._frame[self._position :]
        rest *= fade[: len(rest)]
        for departure in reversed(self._departures):
            if departure.crc_starts >= len(self._frame):
                self._to_resend.appendleft(departure.packet)
        self._departures.clear()

    def read(self, count: int) -> Samples | None:
        """The next `count` samples, or None if they are all zero."""
        block = None
        filled = 0
        while filled < count:
            if self.on_air:
                if block is None:
                    block = np.zeros(count, np.complex64)
                filled += self._read_frame(block[filled:])
            elif self._pause_left:
                silence = min(self._pause_left, count - filled)
                self._pause_left -= silence
                filled += silence
            elif not self._start_frame():
                break
        return block

    def _take(self) -> bytes | None:
        return self._to_resend.popleft() if self._to_resend else self._next_packet()

    def _start_frame(self) -> bool:
        if not self._tuned:
            return False
        framer, packer = self._tuned
        packed = packer.pack(framer.capacity)
        if not packed and self.frames_owed:
            packed = packer.empty(framer.layout.shape.bytes_in(_EMPTY_FRAME_SYMBOLS, framer.mcs))
        if not packed:
            return False
        self.frames_owed = max(0, self.frames_owed - 1)
        frame, completed = packed
        self._frame, self._position = framer.modulate(frame), 0
        self._frame_channels = framer.layout.channels
        self._pause_left = PAUSE_SYMBOLS * self._plan.symbol_samples
        for packet, end in completed:
            crc_starts = framer.symbol_of(end - CRC_BYTES) * self._plan.symbol_samples
            self._departures.append(_Departure(packet, crc_starts, framer.samples_for(end)))
        return True

    def _read_frame(self, out: Samples) -> int:
        samples = self._frame[self._position : self._position + len(out)]
        out[: len(samples)] = samples
        self._position += len(samples)
        while self._departures and self._departures[0].ends <= self._position:
            self.packets_sent += 1
            self.bytes_sent += len(self._departures.popleft().packet)
        return len(samples)
