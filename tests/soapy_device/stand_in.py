"""Building the stand-in SoapySDR module, and steering its devices."""

import shutil
import subprocess
from pathlib import Path

from guardband_agent.radios.soapy.process import start_host
from guardband_protocol.errors import BadInput
from tests.support.commands import needs
from tests.support.rack import until

PERMITTED = {"transmit": True, "permitted_band": "902M:928M", "tx": {"gain_db": 60}}


def build_module(folder):
    """Returns the environment in which SoapySDR loads this module and no other, so that no test
    can open a real device under the driver's name that it borrows."""
    needs(shutil.which("g++") and shutil.which("pkg-config"), "g++ and pkg-config")
    flags = subprocess.run(
        ["pkg-config", "--cflags", "--libs", "SoapySDR", "libzmq"], capture_output=True, text=True
    )
    needs(flags.returncode == 0, "libsoapysdr-dev and libzmq3-dev")
    try:
        start_host(None).close()
    except BadInput:
        needs(False, "python3-soapysdr")
    source, module = Path(__file__).with_name("module.cpp"), folder / "libStandIn.so"
    compiler = ["g++", "-std=c++17", "-Og", "-Wall", "-shared", "-fPIC", "-pthread"]
    subprocess.run(
        [*compiler, source, "-o", module, *flags.stdout.split()], check=True, timeout=170
    )
    return {"SOAPY_SDR_ROOT": str(folder), "SOAPY_SDR_PLUGIN_PATH": str(folder)}


class StandIn:
    def __init__(self, folder, air_url, node, driver):
        self.folder = folder / f"device-{node}"
        self.folder.mkdir()
        self.argument = f"driver={driver},air={air_url},node={node},folder={self.folder}"
        self.radio = f"soapy:{self.argument}"
        for name in ("journal", "played"):
            (self.folder / name).touch()

    def play(self, *faults):
        draft = self.folder / "draft"
        draft.write_text(" ".join(faults))
        draft.replace(self.folder / "faults")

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

    @property
    def tx_gain_db(self):
        """Or None if it was never set."""
        gains = [int(event.split()[-1]) for event in self.journal if event.startswith("tx gain")]
        return gains[-1] if gains else None

    def await_silence(self):
        until(lambda: not self.radiating, "silence")
