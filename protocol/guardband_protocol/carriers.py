"""The common LTE and NR operating bands: where a carrier may lie, and its channel number.

The figures are those of 3GPP TS 36.101 and TS 38.101-1. An NR band that has a raster for each
subcarrier spacing gets that of 30 kHz, whose points suit 15 kHz too.
"""

from typing import NamedTuple

from guardband_protocol.errors import BadInput, quoted


class OperatingBand(NamedTuple):
    low_hz: int
    high_hz: int
    """Both of the downlink."""
    duplex_hz: int
    """From the downlink to the uplink. 0 if they take turns on one carrier."""
    raster_hz: int = 100_000
    """Its centres are the whole multiples of this."""
    first_earfcn: int | None = None
    """None for NR, which has one numbering for all bands."""

    def arfcn(self, center_hz: float) -> int:
        """Of the downlink: an EARFCN for LTE, and an NR-ARFCN for NR."""
        if self.first_earfcn is not None:
            return self.first_earfcn + round((center_hz - self.low_hz) / self.raster_hz)
        if center_hz < 3e9:
            return round(center_hz / 5e3)
        return 600_000 + round((center_hz - 3e9) / 15e3)


# The downlink's edges and the way to the uplink, in MHz. Band 66 has no uplink above 2,180.
_MHZ = {
    1: (2110, 2170, -190),
    2: (1930, 1990, -80),
    3: (1805, 1880, -95),
    4: (2110, 2155, -400),
    5: (869, 894, -45),
    7: (2620, 2690, -120),
    8: (925, 960, -45),
    12: (729, 746, -30),
    13: (746, 756, 31),
    20: (791, 821, 41),
    28: (758, 803, -55),
    38: (2570, 2620, 0),
    40: (2300, 2400, 0),
    41: (2496, 2690, 0),
    42: (3400, 3600, 0),
    43: (3600, 3800, 0),
    48: (3550, 3700, 0),
    66: (2110, 2180, -400),
    71: (617, 652, 46),
    77: (3300, 4200, 0),
    78: (3300, 3800, 0),
    79: (4400, 5000, 0),
}
_FIRST_EARFCNS = {1: 0, 2: 600, 3: 1200, 4: 1950, 5: 2400, 7: 2750, 8: 3450, 12: 5010, 13: 5180}
_FIRST_EARFCNS |= {20: 6150, 28: 9210, 38: 37750, 40: 38650, 41: 39650, 42: 41590, 43: 43590}
_FIRST_EARFCNS |= {48: 55240, 66: 66436, 71: 68586}
_NR_RASTERS_HZ = {
    **dict.fromkeys((1, 2, 3, 5, 7, 8, 20, 28, 38, 40, 66, 71), 100_000),
    **dict.fromkeys((41, 48, 77, 78, 79), 30_000),
}


def _band(number: int, **numbering: int) -> OperatingBand:
    low_hz, high_hz, duplex_hz = (1_000_000 * each for each in _MHZ[number])
    return OperatingBand(low_hz, high_hz, duplex_hz, **numbering)


OPERATING_BANDS = {
    **{f"lte-{band}": _band(band, first_earfcn=first) for band, first in _FIRST_EARFCNS.items()},
    **{f"nr-{band}": _band(band, raster_hz=hz) for band, hz in sorted(_NR_RASTERS_HZ.items())},
}


def find_operating_band(name: str) -> OperatingBand:
    if name not in OPERATING_BANDS:
        raise BadInput(
            f"There is no carrier {quoted(name)}; choose one of {', '.join(OPERATING_BANDS)}, "
            "or give --raster and --duplex."
        )
    return OPERATING_BANDS[name]
