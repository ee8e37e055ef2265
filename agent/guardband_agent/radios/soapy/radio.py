"""The agent's end of a SoapySDR device."""

import json
import logging
import math
from collections import deque

import numpy as np

from guardband_agent.dsp.samples import Iq
from guardband_agent.frontend.resampling import Decimator, Interpolator
from guardband_agent.radios.base import IqRadio, RadioSetup, Samples
from guardband_agent.radios.soapy import wire
from guardband_agent.radios.soapy.options import SoapyOptions
from guardband_agent.radios.soapy.process import start_host
from guardband_agent.radios.soapy.rings import Ring
from guardband_protocol.calibration import MAX_TOLERANCE_PPM
from guardband_protocol.errors import RadioError

_OPEN_S = 180.0  # a USRP on USB 2 loads its FPGA for a minute or so
_SMALLEST_WRITE_S = 0.004
_MESSAGES_AT_ONCE = 256
_COMPLAIN_S = 10.0
_BEHIND = "this machine fell behind the radio; 'guardband doctor' shows its limit"

log = logging.getLogger(__name__)


class SoapyRadio(IqRadio):
    Options = SoapyOptions
    retunes = True

    def __init__(self, setup: RadioSetup) -> None:
        options: SoapyOptions = setup.options
        options.check_permission(setup.plan, *setup.bands[:1])
        request = options.model_dump(mode="json") | {
            "args": setup.argument,
            "center_hz": setup.plan.center_hz,
            "rate_hz": setup.plan.sample_rate_hz,
            "spacing_hz": setup.plan.spacing_hz,
        }
        self._host = start_host(options.python)
        try:
            self._host.send(wire.OPEN + json.dumps(request).encode())
            opened = self._host.answer(_OPEN_S)
            self._multiple: int = opened["multiple"]
            self._rx_ring = Ring(self._host.rx_memory, opened["rx_ring"])
            self._tx_ring = Ring(self._host.tx_memory, opened["tx_ring"])
            self._up = self._down = None
            if self._multiple > 1:
                self._up = Interpolator(setup.plan, self._multiple)
                self._down = Decimator(setup.plan, self._multiple)
        except BaseException:
            self._host.close()
            raise
        self.description = opened["description"]
        self.transmits = opened["transmits"]
        if (crystal_ppm := opened["tolerance_ppm"]) is not None:
            self.tolerance_ppm = min(crystal_ppm + abs(options.correction_ppm), MAX_TOLERANCE_PPM)
        self._half_step = 0.5 / opened["truncates_to"] if opened["truncates_to"] else 0.0
        self._senses: bool = opened["senses"]
        self._half_duplex: bool = opened["half_duplex"]
        # A half-duplex radio is deaf while it sends, so it cannot be a destination.
        self.receives = self._senses and not self._half_duplex
        self._lead: int = opened["lead"]
        self._hidden: int = opened["hidden"]
        self._smallest_write = round(_SMALLEST_WRITE_S * setup.plan.sample_rate_hz)
        self._blocks: deque[bytes] = deque()
        self._gap = self._on_air = False
        self._retunes_under_way = 0
        self._sent = self._played = self._received = 0
        self._until = -math.inf
        self._received_at = self._progressed_at = wire.now()
        self._complained_at: dict[str, float] = {}

    def receive(self, timeout_s: float) -> Samples | None:
        self._listen(0 if self._blocks else timeout_s)
        self._check_streams()
        while self._blocks:
            _, after_gap, read_at, position, count = wire.BLOCK.unpack(self._blocks.popleft())
            self._gap |= after_gap or position != self._received
            self._received = position + count
            if wire.now() - read_at >= wire.OLDEST_S or (iq := self._read(position, count)) is None:
                self._gap = True
                self._complain(_BEHIND)
                continue
            if self._down:
                if self._gap:
                    self._down.restart()
                iq = self._down.push(iq)
            after_gap, self._gap = self._gap, False
            return Samples(iq, after_gap)
        return None

    def retune(self, center_hz: float) -> None:
        self._host.send(wire.TUNING.pack(wire.RETUNE, center_hz))
        self._retunes_under_way += 1
        self._gap, self._received_at = True, wire.now()
        self._blocks.clear()

    def room(self) -> int:
        if self._retunes_under_way:
            return 0
        room = (self._lead - (self._sent - self._played)) // self._multiple
        return room if self.transmits and room >= self._smallest_write else 0

    def transmit(self, iq: Iq, until: float) -> None:
        if not self.transmits:
            raise RadioError("This radio may not transmit; see transmit under [radios.soapy].")
        if not self.queued():
            self._progressed_at = wire.now()
        if self._up:
            if not self.queued() or wire.now() >= self._until:
                self._up.restart()  # what it holds must not leave under another lease
            iq, self._until = self._up.push(iq), until
        if self._sent + len(iq) - self._played > self._tx_ring.samples:
            raise RadioError("The radio was given more samples than it has room for.")
        rails = np.ascontiguousarray(iq, np.complex64).view(np.float32)
        while len(rails):
            out = np.frombuffer(self._tx_ring.view(self._sent, len(rails) // 2), np.float32)
            # Drivers convert to integers unchecked, so full scale would wrap around and splatter.
            np.clip(rails[: len(out)], -0.999, 0.999, out=out)
            if self._half_step:
                # Round, as truncating a narrow link to 8 bits puts spurs far beyond its guards.
                out += np.copysign(np.float32(self._half_step), out)
            rails, self._sent = rails[len(out) :], self._sent + len(out) // 2
        self._host.send(wire.LEASED.pack(wire.TRANSMIT, until, len(iq)))

    def end_burst(self) -> None:
        if self._up and self.queued():
            self.transmit(np.zeros(self._up.held, np.complex64), self._until)
        self._host.send(wire.END_BURST)

    def queued(self) -> int:
        waiting = self._sent - self._played
        if not (waiting or self._on_air):
            return 0
        held = self._up.held if self._up else 0
        return math.ceil((waiting + self._hidden) / self._multiple) + held

    def close(self) -> None:
        self._host.close()

    def _read(self, position: int, count: int) -> Iq | None:
        """None if the host has already overwritten these samples in the ring."""
        iq = np.frombuffer(self._rx_ring.view(position, count), np.complex64).copy()
        return iq if self._rx_ring.still_holds(position) else None

    def _listen(self, timeout_s: float) -> None:
        for number in range(_MESSAGES_AT_ONCE):
            if (message := self._host.receive(0 if number else timeout_s)) is None:
                return
            if message[:1] == wire.RECEIVED:
                self._blocks.extend(() if self._retunes_under_way else (message,))
                self._received_at = wire.now()
            elif message[:1] == wire.TUNED:
                self._retunes_under_way, self._received_at = self._retunes_under_way - 1, wire.now()
            elif message[:1] == wire.PROGRESS:
                _, self._played, self._on_air = wire.PLAYED.unpack(message)
                self._progressed_at = wire.now()
            else:
                self._complain(message[1:].decode())

    def _check_streams(self) -> None:
        now = wire.now()
        if not self._senses or (self._half_duplex and self.queued()):
            self._received_at = now
        stuck = self.queued() and now - self._progressed_at > wire.STALL_S
        # The receive stream clocks the transmit queue, so an RX stall can look like a TX stall.
        if now - self._received_at > (wire.STALL_S / 2 if stuck else wire.STALL_S):
            raise RadioError(
                "The device has stopped delivering samples; check its cable and power."
            )
        if stuck:
            raise RadioError(wire.TX_STALLED)

    def _complain(self, trouble: str) -> None:
        if wire.now() >= self._complained_at.get(trouble, -_COMPLAIN_S) + _COMPLAIN_S:
            self._complained_at[trouble] = wire.now()
            log.warning("%s", trouble)
