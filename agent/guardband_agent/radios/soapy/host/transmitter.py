"""The transmit stream. It is on only while it has leased samples to play.

It turns off when the agent ends the burst, runs out of samples, lets their lease end or hangs up,
and on any fault.
"""

from __future__ import annotations

import threading
import time
from array import array
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import SoapySDR

from guardband_agent.radios.soapy import wire
from guardband_agent.radios.soapy.host.backlog import Backlog
from guardband_agent.radios.soapy.host.chain import Chain, Fault
from guardband_agent.radios.soapy.host.drivers import Driver
from guardband_agent.radios.soapy.host.outbox import Outbox
from guardband_agent.radios.soapy.host.receiver import Receiver
from guardband_agent.radios.soapy.rings import Ring

_TIMEOUT_US = 20_000  # never 0, which libbladeRF takes for no limit
_POLL_S = 0.002
_IDLE_POLL_S = 0.02
_STARVED_S = 0.1
_CUT_S = 0.3
_CUT_SAMPLES = 64
_STATUSES_AT_ONCE = 8
_RETRIES = (0, SoapySDR.SOAPY_SDR_TIMEOUT, SoapySDR.SOAPY_SDR_UNDERFLOW)


class Transmitter:
    def __init__(
        self, chain: Chain, driver: Driver, backlog: Backlog, outbox: Outbox, ended: threading.Event
    ) -> None:
        self._chain = chain
        self._device = chain.device
        self._driver = driver
        self._backlog = backlog
        self._outbox = outbox
        self.shares_with: Receiver | None = None
        """The receiver of a half-duplex device."""
        self.lead = self.hidden = 0
        self._on = False
        self._has_status = True
        self._until = self._fed_at = 0.0
        self._taken = self._played = 0
        self._staged = 0
        """How much of the driver's current buffer is filled."""
        self._counting = threading.Lock()
        self._ended = ended
        self._stream: Any = chain.new_stream()
        self._mtu: int = self._device.getStreamMTU(self._stream)
        # A process that was killed in the middle of a burst may have left a carrier on.
        try:
            if driver.calibrates:
                chain.set_gain()
            chain.activate(self._stream)
        finally:
            self._cut()

    def size_queue(self, queue_s: float, rx_mtu: int, memory: int) -> None:
        """Sets `lead`, the samples to keep queued, and `hidden`, the most that `Backlog` misses."""
        self.lead = max(round(queue_s * self._chain.rate_hz), 3 * self._mtu, 3 * rx_mtu)
        self.hidden = self.lead + self._driver.hidden_buffers * self._mtu
        self.ring = Ring(memory, 2 * self.lead)  # the end of a burst comes on top

    @property
    def is_on(self) -> bool:
        return self._on

    def progress(self) -> bytes:
        with self._counting:
            self._played = max(self._played, self._taken - self._backlog.level())
            return wire.PLAYED.pack(wire.PROGRESS, self._played, self._on)

    def run(self, orders: SimpleQueue[bytes]) -> None:
        try:
            while not self._ended.is_set():
                try:
                    order = orders.get(timeout=_IDLE_POLL_S)
                except Empty:
                    order = wire.END_BURST if self._is_starved() else b""
                if order == wire.END_BURST:
                    self._end_burst()
                elif order:
                    self._play(order)
        finally:
            if self._on:
                self._cut()

    def close(self) -> None:
        stream, self._stream, self._staged = self._stream, None, 0
        if stream is not None:
            self._device.closeStream(stream)

    def _is_starved(self) -> bool:
        idle_s = wire.now() - self._fed_at
        dry = idle_s > (wire.STALL_S if self._backlog.level() else _STARVED_S)
        return dry or wire.now() >= self._until

    def _play(self, order: bytes) -> None:
        _, until, left = wire.LEASED.unpack(order)
        if left and not self._on and self._is_leased(left, until):
            self._start()
        while left and not self._ended.is_set() and self._is_leased(left, until):
            self._until = until
            count = min(left, self.ring.before_the_end(self._taken))
            written = self._write(self.ring.address(self._taken), count, 0, wire.STALL_S)
            left -= written
            self._count(written, written)
        if left:
            self._end_burst()  # first, or these would count as played ahead of earlier ones
            self._count(left, 0)
        self._fed_at = wire.now()
        if self._has_run_dry():
            self._outbox.note("the transmitter ran dry; raise queue_s if this goes on")

    def _is_leased(self, count: int, until: float) -> bool:
        ahead = self._backlog.level() + self.hidden + count
        return wire.now() + ahead / self._chain.rate_hz < until

    def _count(self, taken: int, written: int) -> None:
        with self._counting:
            self._backlog.add(written)
            self._taken += taken

    def _start(self) -> None:
        self._on = True
        if self.shares_with:
            self.shares_with.pause()
            self._chain.mute()  # the receiver may have left their amplifier on
        if self._stream is None:
            self._stream = self._chain.new_stream()
        self._chain.activate(self._stream)
        self._chain.set_gain()
        self._has_run_dry()  # clears the underflow that a HackRF reports at every start

    def _write(self, address: int, left: int, flags: int, patience_s: float) -> int:
        """Writes some of the `left` samples at `address`, and says how many."""
        whole = self._driver.whole_buffers
        offered = min(left, self._mtu - self._staged) if whole else left
        flags = flags if offered == left else 0
        started, received = time.monotonic(), self._backlog.received
        while True:
            count: int = self._device.writeStream(
                self._stream, [address], offered, flags, timeoutUs=_TIMEOUT_US
            ).ret
            if count > 0:
                if count > offered or (whole and count < offered):
                    raise Fault(wire.TX_STALLED)
                self._staged = (self._staged + count) % self._mtu if whole else 0
                return count
            if count not in _RETRIES:
                raise self._chain.fault(count)
            # What it holds would leave later than `hidden` allows for.
            overdue = self.hidden and self._backlog.received - received > self.hidden
            # The process does not wait long for this thread, which has yet to cut the burst.
            is_late = time.monotonic() - started > (_CUT_S if self._ended.is_set() else patience_s)
            if overdue or is_late or 0 < self._until < wire.now():
                raise Fault(wire.TX_STALLED)
            time.sleep(_POLL_S)

    def _write_tail(self, count: int, patience_s: float) -> None:
        zeros = array("B", bytes(count * wire.SAMPLE_BYTES))
        address = zeros.buffer_info()[0]
        while count:
            count -= self._write(address, count, SoapySDR.SOAPY_SDR_END_BURST, patience_s)

    def _end_burst(self) -> None:
        """Lets the device play what it holds, then turns it off."""
        if not self._on or self._ended.is_set():
            return
        deadline = min(self._until, wire.now() + wire.STALL_S)
        self._write_tail(self._mtu, wire.STALL_S)  # a whole buffer, to push out a partial one
        self._count(0, self._mtu + self.hidden)
        while self._backlog.level() and wire.now() < deadline and not self._ended.is_set():
            time.sleep(_POLL_S)
        self._turn_off()
        if self.shares_with:
            self.shares_with.resume()

    def _turn_off(self) -> None:
        self._chain.mute()
        self._device.deactivateStream(self._stream)
        self._let_go()
        with self._counting:
            self._backlog.clear()
            self._on = False

    def _let_go(self) -> None:
        if not self._driver.keeps_stream:
            self.close()

    def _cut(self) -> None:
        """Turns it off at once, by every means, since any of them may be broken."""
        self._until = 0.0
        for step in (
            self._chain.mute,
            lambda: self._write_tail(_CUT_SAMPLES, _CUT_S),
            lambda: self._device.deactivateStream(self._stream),
            self._let_go,
        ):
            if self._stream is not None:
                with suppress(Exception):
                    step()

    def _has_run_dry(self) -> bool:
        dry = False
        for _ in range(_STATUSES_AT_ONCE if self._on and self._has_status else 0):
            status = self._device.readStreamStatus(self._stream, timeoutUs=0).ret
            self._has_status = status != SoapySDR.SOAPY_SDR_NOT_SUPPORTED
            if status == SoapySDR.SOAPY_SDR_UNDERFLOW:
                dry = True
            elif status:
                break
        return dry
