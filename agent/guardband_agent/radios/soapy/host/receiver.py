"""The receive stream, gathered into whole blocks."""

from __future__ import annotations

import math
import threading
import time
from typing import Any

import SoapySDR

from guardband_agent.radios.soapy.host.backlog import Backlog
from guardband_agent.radios.soapy.host.chain import Chain
from guardband_agent.radios.soapy.host.drivers import Driver
from guardband_agent.radios.soapy.host.outbox import Outbox
from guardband_agent.radios.soapy.rings import Ring
from guardband_agent.radios.soapy.wire import OLDEST_S

_BLOCK_S = 0.01
_TIMEOUT_US = 50_000
_RETRY_S = 0.001
_LOSSES = (SoapySDR.SOAPY_SDR_OVERFLOW, SoapySDR.SOAPY_SDR_CORRUPTION)


class Receiver:
    def __init__(
        self, chain: Chain, driver: Driver, backlog: Backlog, outbox: Outbox, memory: int
    ) -> None:
        self._chain = chain
        self._device = chain.device
        self._backlog = backlog
        self._outbox = outbox
        self._stream: Any = chain.new_stream()
        self.mtu: int = self._device.getStreamMTU(self._stream)
        step = self.mtu if driver.whole_buffers else 1
        self._size = step * math.ceil(round(_BLOCK_S * chain.rate_hz) / step)
        blocks = math.ceil(OLDEST_S * chain.rate_hz / self._size) + 1
        self.ring = Ring(memory, blocks * self._size)
        self._position = self._filled = 0
        self._gap = False
        self._has_status = True
        self._listening = threading.Event()
        self._in_use = threading.Lock()

    def resume(self) -> None:
        if self._stream is None:
            self._stream = self._chain.new_stream()
        # A HackRF's two directions share one amplifier switch. As a named gain stage, it can be
        # set only while its direction is streaming.
        self._chain.set_gain()
        self._chain.activate(self._stream)
        self._chain.set_gain()
        self._listening.set()

    def pause(self) -> None:
        """Hands a half-duplex device over. One more read would switch a HackRF back, and its
        stream miscounts its buffers if it is activated twice."""
        self._listening.clear()
        with self._in_use:
            stream, self._stream = self._stream, None
            self._filled, self._gap = 0, True
            if stream is not None:
                self._device.deactivateStream(stream)
                self._device.closeStream(stream)

    def run(self, ended: threading.Event) -> None:
        while not ended.is_set():
            if self._listening.wait(_TIMEOUT_US / 1e6):
                with self._in_use:
                    if self._listening.is_set():
                        self._read()

    def close(self) -> None:
        self.pause()

    def _read(self) -> None:
        address = self.ring.address(self._position + self._filled)
        count = self._device.readStream(
            self._stream, [address], self._size - self._filled, timeoutUs=_TIMEOUT_US
        ).ret
        if count > 0:
            self._backlog.received += count
            self._filled += count
            if self._filled == self._size:
                self._deliver()
        elif count in _LOSSES:
            self._lose()
        elif count in (0, SoapySDR.SOAPY_SDR_TIMEOUT):
            time.sleep(_RETRY_S)  # an unplugged Pluto times out at once, for ever
        else:
            raise self._chain.fault(count)

    def _deliver(self) -> None:
        self._outbox.put_block(self._position, self._size, self._gap)
        self._position += self._size
        self.ring.claim(self._position + self._size)
        self._filled, self._gap = 0, False
        if self._has_status:  # LimeSuite tells of an overflow only here
            status = self._device.readStreamStatus(self._stream, timeoutUs=0).ret
            self._has_status = status != SoapySDR.SOAPY_SDR_NOT_SUPPORTED
            if status in (*_LOSSES, SoapySDR.SOAPY_SDR_TIME_ERROR):
                self._lose()

    def _lose(self) -> None:
        self._filled, self._gap = 0, True
        self._outbox.note("the receiver overflowed; lower the sample rate if this goes on")
