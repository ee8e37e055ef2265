"""The endless stream of one link: frames while there are packets, and a pause after each."""

from collections import deque
from collections.abc import Callable, Iterable

import numpy as np

from guardband_agent.modem.arrays import Samples
from guardband_agent.modem.layout import Layout
from guardband_agent.modem.packets import Packed, Packer
from guardband_agent.modem.symbols import ramp
from guardband_agent.modem.transmitter import Framer
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import CRC_BYTES, DEFAULT_MCS, PAUSE_SYMBOLS

_EMPTY_FRAME_SYMBOLS = 8  # of payload: enough to measure the CFO


class TransmitStream:
    """Silent until it is tuned. `next_packet` returns None while there is nothing to send."""

    def __init__(
        self, plan: BandPlan, next_packet: Callable[[], bytes | None], link: str = ""
    ) -> None:
        self.packets_sent = 0
        self.bytes_sent = 0
        self.frames_owed = 0
        """How many frames to send even if there is nothing to put in them."""
        self.attenuation_db = 0.0
        """It applies from the next frame on."""
        self._frame_attenuation_db = 0.0
        self._plan = plan
        self._link = link
        self._next_packet = next_packet
        self._tuned: tuple[Framer, Packer] | None = None
        self._to_resend: deque[bytes] = deque()
        self._frame: Samples = np.empty(0, np.complex64)
        self._framer: Framer | None = None
        """The one that made the current frame."""
        self._position = 0
        self._departures: deque[Packed] = deque()
        """The packets that end in the current frame, and have not left yet."""
        self._pause_left = 0

    @property
    def on_air(self) -> tuple[int, ...]:
        """The channels of the samples that are still waiting to be read."""
        return (
            self._framer.layout.channels
            if self._framer and self._position < len(self._frame)
            else ()
        )

    @property
    def attenuation_on_air_db(self) -> float:
        return self._frame_attenuation_db if self.on_air else self.attenuation_db

    def retune(self, channels: Iterable[int], mcs: str = DEFAULT_MCS) -> None:
        """Sends later frames on `channels`, or none if it is empty.

        A packet that the current frame leaves unfinished starts again on the new mask.
        """
        channels = tuple(channels)
        if self._tuned and self._tuned[0].layout.channels == tuple(sorted(channels)):
            self._tuned = Framer(self._tuned[0].layout, mcs), self._tuned[1]
            return
        framer = Framer(Layout(self._plan, channels), mcs) if channels else None
        if self._tuned:
            packer = self._tuned[1]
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
        begun = self._framer.bytes_begun(len(self._frame)) if self._framer else 0
        for packet, end in reversed(self._departures):
            if end - CRC_BYTES >= begun:
                self._to_resend.appendleft(packet)
        self._departures.clear()

    def read(self, count: int) -> Samples | None:
        """The next `count` samples, or None if they are all zero."""
        block = None
        filled = sounded = 0
        while filled < count:
            if self.on_air:
                if block is None:
                    block = np.empty(count, np.complex64)
                block[sounded:filled] = 0
                sounded = filled = filled + self._read_frame(block[filled:])
            elif self._pause_left:
                silence = min(self._pause_left, count - filled)
                self._pause_left -= silence
                filled += silence
            elif not self._start_frame():
                break
        if block is not None:
            block[sounded:] = 0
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
        self._framer = framer
        self._frame_attenuation_db = self.attenuation_db
        if self.attenuation_db:
            self._frame *= np.float32(10 ** (-self.attenuation_db / 20))
        self._pause_left = PAUSE_SYMBOLS * self._plan.symbol_samples
        self._departures.extend(completed)
        return True

    def _read_frame(self, out: Samples) -> int:
        samples = self._frame[self._position : self._position + len(out)]
        out[: len(samples)] = samples
        self._position += len(samples)
        delivered = self._framer.bytes_delivered(self._position) if self._framer else 0
        while self._departures and self._departures[0][1] <= delivered:
            self.packets_sent += 1
            self.bytes_sent += len(self._departures.popleft()[0])
        return len(samples)
