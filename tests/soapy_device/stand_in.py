"""Plugging stand-in devices in, and steering them."""

import os
from contextlib import suppress
from itertools import count
from pathlib import Path

from guardband import BandPlan
from tests.soapy_device.building import VENDORS
from tests.support.rack import SMALL_PLAN, until

PERMITTED = {"transmit": True, "permitted_band": "902M:928M", "tx": {"gain_db": 60}}

REAL = {
    "hackrf": "hackrf",
    "rtlsdr": "rtlsdr",
    "bladerf1": "bladerf",
    "bladerf2": "bladerf",
    "lime": "lime",
    "b210": "uhd",
}
"""The boards that Debian's own module drives, and its name. Ours plays `uhd` and `plutosdr`."""


class Bus:
    """SoapySDR loads only the modules of the devices that are plugged in here, each over its
    stand-in, so that no test can reach a real device."""

    def __init__(self, workshop, folder):
        self._workshop = workshop
        self._folder = folder
        self._modules = folder / "modules"
        self._modules.mkdir(parents=True)
        self._serials = count(0xA1)
        self.environment = {
            "SOAPY_SDR_ROOT": self._modules,
            "SOAPY_SDR_PLUGIN_PATH": self._modules,
            "LD_LIBRARY_PATH": workshop.libraries,
            "UHD_MODULE_PATH": workshop.uhd_device,
            "STAND_IN_BUS": folder,
        }

    def plug(self, board="uhd", node="a", air_url="inproc://nowhere", plan=SMALL_PLAN, band=None):
        """Without an air, a device can be set up but hears nothing. An air with bands needs one."""
        if board == "b210":
            ours, home = (Path(f"/proc/{who}/ns/net") for who in ("thread-self", os.getppid()))
            assert not ours.samefile(home), "UHD broadcasts; use the fixture `network`"
        module = self._workshop.build(VENDORS.get(REAL.get(board)))
        with suppress(FileExistsError):
            (self._modules / module.name).symlink_to(module)
        folder = self._folder / f"{next(self._serials):032x}"
        return StandIn(folder, board, node, air_url, band.plan if band else BandPlan(**plan), band)


class StandIn:
    def __init__(self, folder, board, node, air_url, plan, band):
        self.folder, self.serial = folder, folder.name
        self.argument = f"driver={REAL.get(board, board)},serial={self.serial}"
        if board == "b210":
            self.argument += ",type=stand_in"
        self.radio = f"soapy:{self.argument}"
        folder.mkdir()
        for name in ("journal", "played"):
            (folder / name).touch()
        window = plan.model_dump_json() if band else ""
        self._write("plug", board, air_url, node, plan.sample_rate_hz, plan.center_hz, window)

    def play(self, *faults):
        self._write("faults", *faults)

    @property
    def journal(self):
        return (self.folder / "journal").read_text().splitlines()

    @property
    def radiating(self):
        states = [event for event in self.journal if event in ("radiating", "silent")]
        return states[-1:] == ["radiating"]

    @property
    def played(self):
        return sum(map(int, (self.folder / "played").read_text().split()))

    def setting(self, name):
        """Like "tx gain": what the hardware has now, or None if it was never set."""
        values = [float(event.split()[-1]) for event in self.journal if event.startswith(name)]
        return values[-1] if values else None

    @property
    def tx_gain_db(self):
        return self.setting("tx gain")

    def await_silence(self):
        until(lambda: not self.radiating, "silence")

    def _write(self, name, *words):
        draft = self.folder / "draft"
        draft.write_text(" ".join(map(str, words)))
        draft.replace(self.folder / name)
