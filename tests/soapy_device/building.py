"""Building the stand-ins, each when a test first asks for it."""

import re
import shutil
import subprocess
import threading
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from guardband_agent.radios.soapy.process import start_host
from guardband_protocol.errors import BadInput
from tests.support.commands import needs

_HERE = Path(__file__).parent
_FLAGS = ("-Wall", "-fPIC", "-pthread")
_FAST = ("-O3", "-ffast-math", "-march=native")


@dataclass(frozen=True)
class Vendor:
    """A stand-in for the library beneath one of Debian's SoapySDR modules."""

    source: str
    module: str
    header: str
    packages: str
    library: str = ""
    """How its name begins. UHD's is not replaced, but loads the stand-in."""
    symbols: str = ""
    """What the names of its functions look like."""
    tool: str = ""


VENDORS = {
    "hackrf": Vendor(
        *("hackrf.c", "libHackRFSupport.so", "libhackrf/hackrf.h"),
        *("soapysdr0.8-module-hackrf libhackrf-dev", "libhackrf", "^hackrf_", "hackrf_sweep"),
    ),
    "rtlsdr": Vendor(
        *("rtlsdr.c", "librtlsdrSupport.so", "rtl-sdr.h"),
        *("soapysdr0.8-module-rtlsdr librtlsdr-dev", "librtlsdr", "^rtlsdr_", "rtl_power"),
    ),
    "bladerf": Vendor(
        *("bladerf.c", "libbladeRFSupport.so", "libbladeRF.h"),
        *("soapysdr0.8-module-bladerf libbladerf-dev", "libbladeRF", "^bladerf_"),
    ),
    "lime": Vendor(
        *("limesuite.cpp", "libLMS7Support.so", "lime/lms7_device.h"),
        *("soapysdr0.8-module-lms7 liblimesuite-dev", "libLimeSuite", "^(LMS_|_ZNK?4lime)"),
    ),
    "uhd": Vendor(
        *("b210.cpp", "libuhdSupport.so", "uhd/device.hpp"),
        "soapysdr0.8-module-uhd libuhd-dev libboost-dev",
    ),
}


def _run(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    return done.stdout


def _symbols(which, pattern, *files):
    names = _run("nm", "--format=just-symbols", *which.split(), *files).split()
    return {name for name in names if re.search(pattern, name)}


class Workshop:
    def __init__(self, folder):
        needs(shutil.which("g++") and shutil.which("pkg-config"), "g++ and pkg-config")
        found = subprocess.run(["pkg-config", "--exists", "SoapySDR", "libzmq"])
        needs(found.returncode == 0, "libsoapysdr-dev and libzmq3-dev")
        try:
            start_host(None).close()
        except BadInput:
            needs(False, "python3-soapysdr")
        self.libraries = folder / "lib"
        self.libraries.mkdir()
        self._folder = folder
        self._lock = threading.Lock()
        self._build = cache(self._build)
        self._front_end = [self._compile(_HERE / name) for name in ("front_end.c", "rates.c")]

    def build(self, vendor):
        """Returns the SoapySDR module to load: Debian's for a vendor, and ours for None."""
        with self._lock:
            return self._build(vendor)

    @property
    def uhd_device(self):
        return self._folder / "libB210.so"

    def _build(self, vendor):
        if vendor is None:
            ours = self._compile(_HERE / "module.cpp")
            return self._link(self._folder / "libStandIn.so", ours, "-lSoapySDR")
        module = next(Path("/usr/lib").glob(f"*/SoapySDR/modules0.8/{vendor.module}"), None)
        needs(module and Path("/usr/include", vendor.header).exists(), vendor.packages)
        ours = self._compile(_HERE / "vendors" / vendor.source)
        if not vendor.library:
            self._link(self.uhd_device, ours, "-luhd")
            return module
        name = re.search(rf"NEEDED +({vendor.library}\S+)", _run("objdump", "-p", module))[1]
        users = [module, *filter(None, [shutil.which(vendor.tool)])]
        missing = _symbols("-Du", vendor.symbols, *users) | _symbols("-u", vendor.symbols, ours)
        missing -= _symbols("--defined-only", vendor.symbols, ours)
        self._link(self.libraries / name, ours, self._traps(vendor, missing))
        return module

    def _traps(self, vendor, names):
        """What a stand-in leaves out must be there to link, and must not pass for working."""
        source = self._folder / f"traps-{vendor.library}.c"
        source.write_text(
            "#include <stdio.h>\n#include <stdlib.h>\n"
            + "".join(
                f'void {name}(void) {{ fputs("no stand-in for {name}\\n", stderr); abort(); }}\n'
                for name in sorted(names)
            )
        )
        return self._compile(source)

    def _compile(self, source):
        target = self._folder / f"{source.stem}.o"
        compiler = ("gcc", *_FAST) if source.suffix == ".c" else ("g++", "-std=c++17")
        _run(*compiler, *_FLAGS, "-c", source, "-o", target)
        return target

    def _link(self, target, *parts):
        _run("g++", "-shared", "-pthread", "-o", target, *parts, *self._front_end, "-lzmq")
        return target
