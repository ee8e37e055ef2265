"""Opening a device as the agent's request describes it."""

from __future__ import annotations

import math
import threading
from contextlib import suppress
from typing import Any

import SoapySDR

from guardband_agent.radios.soapy.host.backlog import Backlog
from guardband_agent.radios.soapy.host.chain import Chain, Fault, Refusal
from guardband_agent.radios.soapy.host.clock import choose_clock, tolerance_ppm
from guardband_agent.radios.soapy.host.drivers import BOARDS, DRIVERS, Driver
from guardband_agent.radios.soapy.host.outbox import Outbox
from guardband_agent.radios.soapy.host.receiver import Receiver
from guardband_agent.radios.soapy.host.transmitter import Transmitter


class Device:
    """Unless the request allows it to transmit, the transmit chain is never touched."""

    def __init__(
        self,
        request: dict[str, Any],
        outbox: Outbox,
        ended: threading.Event,
        rx_memory: int,
        tx_memory: int,
    ) -> None:
        self._device, driver = _make(request["args"])
        device = self._device
        multiple = request["oversampling"] or max(
            1, math.ceil(driver.least_rate_hz / request["rate_hz"])
        )
        rate_hz = multiple * request["rate_hz"]
        senses = device.getNumChannels(SoapySDR.SOAPY_SDR_RX) > 0
        can_transmit = device.getNumChannels(SoapySDR.SOAPY_SDR_TX) > 0
        rx = Chain(device, "rx", request, rate_hz) if senses else None
        tx = Chain(device, "tx", request, rate_hz) if can_transmit and request["transmit"] else None
        self._tx = tx
        if not (rx or tx):
            raise Refusal("The device cannot receive, and may not transmit; choose another.")
        self._chains = chains = [chain for chain in (rx, tx) if chain]
        self._oscillators = [tx] if tx and driver.shares_oscillator else chains
        self._outbox = outbox
        choose_clock(device, request["clock_source"])
        for key, value in request["settings"].items():
            device.writeSetting(key, value)
        try:
            for chain in chains:
                chain.tune()
            facts = [device.getHardwareKey() or "a device", *(chain.verify() for chain in chains)]
            for chain in self._oscillators:
                chain.await_oscillator()
        finally:
            self.mute()

        full_duplex = bool(rx and tx and device.getFullDuplex(*tx.at))
        half_duplex = bool(rx and tx and not full_duplex)
        if multiple > 1:
            facts.append(f"sampling at {rate_hz / 1e6:g} MS/s")
        if half_duplex:
            facts.append("half duplex, so a source but no destination")
        if not tx:
            facts.append("transmit = false" if can_transmit else "it has no transmitter")
        backlog = Backlog(rate_hz, full_duplex)
        self.receiver = Receiver(rx, driver, backlog, outbox, rx_memory) if rx else None
        self.transmitter = Transmitter(tx, driver, backlog, outbox, ended) if tx else None
        if self.transmitter:
            rx_mtu = self.receiver.mtu if self.receiver and full_duplex else 0
            self.transmitter.size_queue(request["queue_s"], rx_mtu, tx_memory)
            self.transmitter.shares_with = self.receiver if half_duplex else None
        if self.receiver:
            self.receiver.resume()
        self.summary = {
            "description": ", ".join(facts),
            "senses": senses,
            "transmits": bool(tx),
            "half_duplex": half_duplex,
            "multiple": multiple,
            "truncates_to": driver.truncates_to,
            "tolerance_ppm": tolerance_ppm(device, driver),
            "lead": self.transmitter.lead if self.transmitter else 0,
            "rx_ring": self.receiver.ring.samples if self.receiver else 0,
            "tx_ring": self.transmitter.ring.samples if self.transmitter else 0,
            "hidden": self.transmitter.hidden if self.transmitter else 0,
        }

    def retune(self, center_hz: float) -> None:
        """While the transmitter is off. The receive stream is stopped, as only that empties every
        driver's buffers of the old frequency's samples."""
        if self.receiver:
            self.receiver.pause()
        self._outbox.drop_blocks()
        for chain in self._chains:
            chain.retune(center_hz)
        for chain in self._chains:
            chain.verify_frequency()
        for chain in self._oscillators:
            chain.await_oscillator()
        if self.receiver:
            self.receiver.resume()

    def mute(self) -> None:
        if self._tx:
            self._tx.mute()

    def close(self) -> None:
        for part in (self.transmitter, self.receiver, self._device):
            if part is not None:
                with suppress(Exception):  # after an unplugging, any of them may fail
                    part.close()


def _make(text: str) -> tuple[Any, Driver]:
    arguments = dict(SoapySDR.KwargsFromString(text))
    name = arguments.get("driver")
    if not name:
        # Without one, SoapySDR asks every driver, searches the network, and takes what comes first.
        raise Refusal(
            "Name the device's driver, like --radio soapy:driver=uhd; "
            f"the usual ones are {', '.join(DRIVERS)}."
        )
    driver = DRIVERS.get(name, Driver())
    try:
        device = SoapySDR.Device(arguments)
    except Exception as error:
        if str(error) == "SoapySDR::Device::make() no match":
            remedy = (
                f"run 'apt install {driver.package}'" if driver.package else "install its module"
            )
            raise Refusal(
                f"SoapySDR has no driver {name[:60]!r}; {remedy}, "
                "and see that 'SoapySDRUtil --info' lists it."
            ) from None
        trouble = (
            f"The {name} device does not open ({' '.join(str(error).split())[:200]}); check that "
            "it is plugged in, that nothing else holds it, and that this user may use it."
        )
        raise Fault(f"{trouble} {driver.hint}".rstrip()) from None
    return device, BOARDS.get((name, device.getHardwareKey()), driver)
