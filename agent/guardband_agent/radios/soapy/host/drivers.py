"""Where SoapySDR's drivers differ, as read in their source.

Each turns its transmitter off in another way: SoapyUHD only on END_BURST, SoapyHackRF only when the
stream is deactivated, SoapyBladeRF and SoapyPlutoSDR only when it is closed. SoapyHackRF also keeps
unsent buffers for the next burst until then. So a burst ends with all three, unless noted here.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Driver:
    package: str = ""
    """Debian's, if it has one."""
    keeps_stream: bool = False
    """Whether to leave the transmit stream set up, because setting it up disturbs the receiver."""
    calibrates: bool = False
    """Whether it calibrates, at the gain of that moment, when a new stream is first activated."""
    hidden_buffers: int = 1
    """How many buffers of zeros it may slip in ahead of our samples."""


DRIVERS = {
    "uhd": Driver("soapysdr-module-uhd", keeps_stream=True),
    "lime": Driver("soapysdr-module-lms7", keeps_stream=True, calibrates=True),
    "bladerf": Driver("soapysdr-module-bladerf"),
    "plutosdr": Driver(),
    "hackrf": Driver("soapysdr-module-hackrf", hidden_buffers=5),  # four USB transfers, one more
    "rtlsdr": Driver("soapysdr-module-rtlsdr"),
}
