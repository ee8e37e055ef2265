"""A device's frequency reference: choosing it, and telling how good it is."""

from __future__ import annotations

from typing import Any

from guardband_agent.radios.soapy.host.chain import Fault, Refusal, await_lock, check_choice
from guardband_agent.radios.soapy.host.drivers import Driver


def choose_clock(device: Any, source: str | None) -> None:
    if source is None:
        return
    if choices := device.listClockSources():
        if source == "external" and "ref_in" in choices:
            source = "ref_in"  # SoapyBladeRF's word for it
        check_choice("clock source", source, choices)
        device.setClockSource(source)
        taken = device.getClockSource()
    else:
        # A HackRF picks its reference by itself, and only reports it.
        taken = dict(device.getHardwareInfo()).get("clock source")
        if taken is None and source != "internal":
            raise Refusal(
                "This driver cannot choose the device's clock; leave clock_source out for this "
                "node, which then runs on its own crystal."
            )
        check_choice("clock source", source, ("internal", "external"))
    if taken not in (source, None):
        raise Fault(f"The device stays on its {taken} clock; check the reference's cable.")
    if _can_lock(device):
        await_lock(lambda: device.readSensor("ref_locked"), "The device's clock")


def tolerance_ppm(device: Any, driver: Driver) -> float | None:
    """A driver may repeat the source that it was given, so only a sensor counts as a lock."""
    locked = _can_lock(device) and device.readSensor("ref_locked") == "true"
    return 0 if locked else driver.tolerance_ppm


def _can_lock(device: Any) -> bool:
    """On their own crystal, some USRPs report a lock and others none."""
    return "ref_locked" in device.listSensors() and device.getClockSource() not in ("", "internal")
