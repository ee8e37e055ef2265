"""One direction of a device: setting it up, and checking what it really took."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import SoapySDR

_RATE_TOLERANCE = 10e-6
_TUNING_TOLERANCE = 0.25  # of a subcarrier
_GAIN_TOLERANCE_DB = 1.0
_LOCK_S = 1.0


class Refusal(Exception):
    """The device cannot do what the settings ask, and trying again will not help."""


class PlanRefusal(Refusal):
    """It cannot do what the controller's plan asks."""


class Fault(Exception):
    """The device has failed, and may work once it is opened again."""


class Chain:
    def __init__(self, device: Any, name: str, request: dict[str, Any], rate_hz: float) -> None:
        self.device = device
        self.rate_hz = rate_hz
        self._plan_rate_hz: float = request["rate_hz"]
        self._name = name
        self._options = request[name]
        self._crystal: float = 1 + request["correction_ppm"] * 1e-6
        self._center_hz: float = request["center_hz"] / self._crystal
        self._tolerance_hz = _TUNING_TOLERANCE * request["spacing_hz"]
        direction = SoapySDR.SOAPY_SDR_TX if name == "tx" else SoapySDR.SOAPY_SDR_RX
        self.at = (direction, self._options["channel"])
        if self.at[1] >= (count := device.getNumChannels(direction)):
            raise Refusal(
                f"The device has no {name} channel {self.at[1]}; choose one below {count}."
            )
        self._gain_range = device.getGainRange(*self.at)

    def tune(self) -> None:
        device, at, options = self.device, self.at, self._options
        if options["antenna"] is not None:
            check_choice(f"{self._name} antenna", options["antenna"], device.listAntennas(*at))
            device.setAntenna(*at, options["antenna"])
        device.setSampleRate(*at, self.rate_hz)
        device.setFrequency(*at, self._center_hz)
        # Set after the frequency, as an RTL-SDR retunes when its bandwidth is set.
        if bandwidth_hz := options["bandwidth_hz"] or self._filter_for_plan_hz():
            device.setBandwidth(*at, bandwidth_hz)
        self._gain_range = device.getGainRange(*at)  # it may depend on the frequency
        if device.hasGainMode(*at):
            device.setGainMode(*at, False)  # sensing needs a noise floor that stays put
        if self._name == "rx" and device.hasDCOffsetMode(*at):
            device.setDCOffsetMode(*at, True)
        self._check_gain_ranges()
        if self._name == "tx":
            self.mute()  # stages that the settings leave out stay muted
        self.set_gain()

    def verify(self) -> str:
        """Reads the settings back and describes them. Drivers round and clamp silently, and the two
        chains share clocks."""
        device, at, name = self.device, self.at, self._name
        rate_hz = device.getSampleRate(*at)
        antenna, gain_db = device.getAntenna(*at), device.getGain(*at)
        if not abs(rate_hz - self.rate_hz) <= _RATE_TOLERANCE * self.rate_hz:
            raise PlanRefusal(
                f"The device set its {name} rate to {rate_hz:.0f} S/s, not {self.rate_hz:.0f}; "
                "give the controller's plan a sample_rate_hz that it can make."
            )
        self.verify_frequency()
        if self._options["antenna"] not in (None, antenna):
            raise Refusal(f"The device kept its {name} antenna {antenna}; choose another.")
        for stage, wanted_db in self._gains().items() if name == "tx" else ():
            if (took_db := device.getGain(*at, *stage)) > wanted_db + _GAIN_TOLERANCE_DB:
                raise Refusal(
                    f"The device raised its tx gain from {wanted_db:g} to {took_db:g} dB; "
                    "set gain_db to a step that it has."
                )
        return f"{name} on {antenna or 'its antenna'} with {gain_db:g} dB gain"

    def retune(self, center_hz: float) -> None:
        self._center_hz = center_hz / self._crystal
        self.device.setFrequency(*self.at, self._center_hz)
        self._gain_range = self.device.getGainRange(*self.at)
        if self._name == "tx":
            self.mute()  # a driver may load another gain table

    def verify_frequency(self) -> None:
        center_hz = self.device.getFrequency(*self.at)
        if not abs(center_hz - self._center_hz) <= self._tolerance_hz:
            raise PlanRefusal(
                f"The device tuned its {self._name} to {center_hz:.0f} Hz, not "
                f"{self._center_hz:.0f}; give the controller's plan a center_hz that it can reach, "
                "or this agent only bands that it can."
            )

    def await_oscillator(self) -> None:
        device, at = self.device, self.at
        if "lo_locked" in device.listSensors(*at):
            await_lock(lambda: device.readSensor(*at, "lo_locked"), f"The {self._name} oscillator")

    def set_gain(self) -> None:
        for stage, gain_db in self._gains().items():
            self.device.setGain(*self.at, *stage, gain_db if stage else self._settable(gain_db))

    def mute(self) -> None:
        self.device.setGain(*self.at, self._settable(-math.inf))

    def new_stream(self) -> Any:
        direction, channel = self.at
        arguments = self._options["stream_args"]
        return self.device.setupStream(direction, SoapySDR.SOAPY_SDR_CF32, [channel], arguments)

    def activate(self, stream: Any) -> None:
        if code := self.device.activateStream(stream):
            raise self.fault(code)

    def fault(self, code: int) -> Fault:
        return Fault(
            f"The {self._name} stream broke ({SoapySDR.errToStr(code)}); "
            "check that the device is plugged in."
        )

    def _settable(self, gain_db: float) -> float:
        """A bladeRF 2.0 rounds its lowest gain to one that it lacks, and then never unmutes."""
        return float(max(gain_db, math.ceil(self._gain_range.minimum())))

    def _filter_for_plan_hz(self) -> float | None:
        """The narrowest filter that passes the plan's rate. Some drivers would round down."""
        try:
            offered = self.device.getBandwidthRange(*self.at)
        except RuntimeError:  # SoapyUHD asks the transmitter, which a board may lack
            return None
        wanted_hz = self._plan_rate_hz
        enough = [max(each.minimum(), wanted_hz) for each in offered if each.maximum() >= wanted_hz]
        return min(enough, default=wanted_hz) if offered else None

    def _gains(self) -> dict[tuple[str, ...], float]:
        """The gains by the name of their stage. The overall gain has no name."""
        gain_db, limits = self._options["gain_db"], self._gain_range
        if isinstance(gain_db, dict):
            return {(stage,): each for stage, each in gain_db.items()}
        if gain_db is None:
            middle_db = (limits.minimum() + limits.maximum()) / 2
            gain_db = limits.minimum() if self._name == "tx" else middle_db
        return {(): gain_db}

    def _check_gain_ranges(self) -> None:
        for stage, gain_db in self._gains().items():
            if stage:
                check_choice(f"{self._name} gain", stage[0], self.device.listGains(*self.at))
            limits = self.device.getGainRange(*self.at, *stage)
            if not limits.minimum() <= gain_db <= limits.maximum():
                raise Refusal(
                    f"The device has no {' '.join((self._name, *stage))} gain of {gain_db:g} dB; "
                    f"set gain_db from {limits.minimum():g} to {limits.maximum():g}."
                )


def check_choice(what: str, choice: str, choices: Sequence[str]) -> None:
    if choice not in choices:
        remedy = f"choose from {', '.join(choices)}" if choices else "leave that setting out"
        raise Refusal(f"The device has no {what} {choice[:60]!r}; {remedy}.")


def await_lock(read_sensor: Callable[[], str], what: str) -> None:
    deadline = time.monotonic() + _LOCK_S
    while read_sensor() != "true":
        if time.monotonic() > deadline:
            raise Fault(f"{what} does not lock; check clock_source and the reference's cable.")
        time.sleep(0.002)
