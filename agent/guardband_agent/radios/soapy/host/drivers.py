"""Where SoapySDR's drivers differ, as read in their source.

Each turns its transmitter off in another way: SoapyUHD only on END_BURST, SoapyHackRF only when the
stream is deactivated, SoapyBladeRF and SoapyPlutoSDR only when it is closed. SoapyHackRF also keeps
unsent buffers for the next burst until then. So a burst ends with all three, unless noted here.
"""

from __future__ import annotations

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Driver:
    package: str = ""
    """The Debian package, if there is one."""
    hint: str = ""
    """What else it needs to open."""
    tolerance_ppm: float | None = None
    """The frequency tolerance of its crystal."""
    least_rate_hz: float = 0
    keeps_stream: bool = False
    """Whether to leave the transmit stream set up, because setting it up disturbs the receiver."""
    calibrates: bool = False
    """Whether it calibrates, at the gain of that moment, when a new stream is first activated."""
    shares_oscillator: bool = False
    """Whether it powers the RX LO down when both directions are on one frequency."""
    hidden_buffers: int = 1
    """How many buffers of zeros it may slip in ahead of our samples."""
    whole_buffers: bool = False
    """Whether to read whole buffers, and write no further than the end of one. Otherwise
    SoapyHackRF loses, repeats and reorders samples, and SoapyPlutoSDR's errors look like counts."""
    truncates_to: int = 0
    """The steps from 0 to full scale, if it cuts samples off towards 0 instead of rounding."""


_BLADERF = Driver("soapysdr-module-bladerf", tolerance_ppm=1, truncates_to=2048)
_UHD = Driver(
    "soapysdr-module-uhd",
    hint="A USRP needs uhd-host, and the images that uhd_images_downloader fetches.",
    keeps_stream=True,
)

DRIVERS = {
    "uhd": _UHD,
    "lime": Driver(
        "soapysdr-module-lms7",
        tolerance_ppm=4,
        least_rate_hz=100e3,
        keeps_stream=True,
        calibrates=True,
        shares_oscillator=True,
    ),
    "bladerf": _BLADERF,
    "plutosdr": Driver(tolerance_ppm=25, least_rate_hz=25e6 / 96, whole_buffers=True),
    "hackrf": Driver(
        "soapysdr-module-hackrf",
        tolerance_ppm=20,
        least_rate_hz=8e6,  # below it, neither its converter nor its filter is specified
        hidden_buffers=5,  # four USB transfers, and one more
        whole_buffers=True,
        truncates_to=127,
    ),
    "rtlsdr": Driver("soapysdr-module-rtlsdr", tolerance_ppm=85, least_rate_hz=900_001),
}

BOARDS = {
    # Its converters have no digital filter, so their images must lie well beyond the analogue one.
    ("bladerf", "bladerf1"): replace(_BLADERF, least_rate_hz=4e6),
    ("bladerf", "bladerf2"): replace(_BLADERF, least_rate_hz=520_834),
    **{
        ("uhd", board): replace(_UHD, tolerance_ppm=2)
        for board in ("B200", "B210", "B200mini", "B205mini")
    },
}
"""By driver and hardware key, where one driver's boards differ."""
