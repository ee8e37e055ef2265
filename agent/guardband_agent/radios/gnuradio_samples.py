"""Samples from GNU Radio's own ZMQ PUB Sink, with Pass Tags on.

Each message is a header, the tags, and complex64 samples. The header numbers the first sample,
which shows what was dropped on the way. That matters: an unmarked cut in a strong signal
splatters over the whole band, and would be taken for an incumbent.
"""

from collections import deque

import numpy as np
import zmq

from guardband_agent.dsp.samples import Iq
from guardband_agent.pmt import Reader
from guardband_agent.radios.base import Samples
from guardband_protocol.address import Address, Socket
from guardband_protocol.connection import waiting
from guardband_protocol.errors import RadioError

_MAGIC, _VERSION = 0x5FF0, 1
# On the first sample after an overflow. A Soapy source tells the time only if its device does.
_OVERFLOW_TAGS = ("rx_time", "rx_rate")
_MAX_MESSAGE_BYTES = 1 << 26
_MAX_BACKLOG_S = 0.25
_READS = 4096


class SampleFeed:
    def __init__(self, context: zmq.Context[Socket], address: Address, rate_hz: float) -> None:
        self._address = address
        self._most = round(_MAX_BACKLOG_S * rate_hz)
        self._pieces: deque[tuple[Iq, bool]] = deque()
        self._backlog = 0
        self._next_offset: int | None = None
        self.socket = context.socket(zmq.SUB)
        self.socket.linger = 0
        self.socket.maxmsgsize = _MAX_MESSAGE_BYTES
        self.socket.subscribe(b"")
        address.connect(self.socket)

    def take(self) -> Samples | None:
        """The oldest unbroken run. An agent that has fallen behind skips to recent samples."""
        for parts in waiting(self.socket, _READS):
            self._add(parts[-1])
        skipped = False
        while self._backlog > self._most and len(self._pieces) > 1:
            self._backlog -= len(self._pieces.popleft()[0])
            skipped = True
        if not self._pieces:
            return None
        first, after_gap = self._pieces.popleft()
        run = [first]
        while self._pieces and not self._pieces[0][1]:
            run.append(self._pieces.popleft()[0])
        self._backlog -= sum(map(len, run))
        return Samples(np.concatenate(run), after_gap or skipped)

    def _add(self, message: bytes) -> None:
        try:
            offset, overflows, iq = _parse(message)
        except ValueError:
            raise RadioError(
                f"What comes from {self._address} is not complex samples with tags; "
                "feed a ZMQ PUB Sink of type complex there, and turn Pass Tags on."
            ) from None
        start = max(overflows, default=offset) - offset
        after_gap = bool(overflows) or self._next_offset not in (None, offset)
        self._next_offset = offset + len(iq)
        self._pieces.append((iq[start:], after_gap))
        self._backlog += len(iq[start:])


def _parse(message: bytes) -> tuple[int, list[int], Iq]:
    """The number of the first sample, those of samples that follow an overflow, and the samples."""
    reader = Reader(message)
    magic, version, offset, tag_count = reader.unpack("=HBQQ")
    if (magic, version) != (_MAGIC, _VERSION):
        raise ValueError("no tag header")
    overflows = []
    for _ in range(tag_count):
        (tagged,), key = reader.unpack("=Q"), reader.value()
        _value, _source = reader.value(), reader.value()
        if key in _OVERFLOW_TAGS:
            overflows.append(tagged)
    return offset, overflows, np.frombuffer(message[reader.position :], np.complex64)
