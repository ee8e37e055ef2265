"""Raw IQ: samples and nothing else, so the file's name or the user must say what they are."""

import re
from collections.abc import Iterator
from pathlib import PurePath

import numpy as np

from guardband_agent.captures.iq import IqOptions, Segment, read_segment
from guardband_agent.captures.rows import Rows
from guardband_agent.captures.source import Source
from guardband_protocol.errors import BadInput, quoted
from guardband_protocol.units import parse_quantity

_COMPONENTS = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cf32": "<f4"}
_OTHER_NAMES = {
    **dict.fromkeys(["complex16u"], "cu8"),
    **dict.fromkeys(["ci8", "sc8", "complex16s"], "cs8"),
    **dict.fromkeys(["ci16", "ci16_le", "sc16", "complex32s"], "cs16"),
    **dict.fromkeys(["cf32_le", "fc32", "cfile", "complex"], "cf32"),
}
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_([1-9]\d{0,11})_fc")
# 433.92M, 250ksps, 433920000Hz, or 2M4 for 2.4M.
_QUANTITY = re.compile(
    r"(?<![a-z\d])(?<!\d\.)(\d{1,12}(?:\.\d{1,12})?)(?:([kmg])(\d{0,6})|(?=hz|sps))(hz|sps|s)?(?![a-z\d])",
    re.IGNORECASE | re.ASCII,
)


def format_in_name(name: str) -> str | None:
    suffix = PurePath(name).suffix[1:].lower()
    if _GQRX.search(name):
        return "cf32"
    return suffix if suffix in _COMPONENTS else _OTHER_NAMES.get(suffix)


def tuning_in_name(name: str) -> tuple[float | None, float | None]:
    """The centre and the rate. Of two numbers without a telling unit, the larger is the centre."""
    if gqrx := _GQRX.search(name):
        return float(gqrx[1]), float(gqrx[2])
    frequencies: list[float] = []
    rates: list[float] = []
    for number, prefix, decimals, unit in _QUANTITY.findall(name):
        value = parse_quantity(f"{number}{'' if '.' in number else '.'}{decimals}{prefix}")
        if value >= 1:
            (rates if unit.lower() in ("sps", "s") else frequencies).append(value)
    if not rates and len(frequencies) == 2:
        return max(frequencies), min(frequencies)
    center, rate = (found[0] if len(found) == 1 else None for found in (frequencies, rates))
    return center, rate


def read_raw_iq(source: Source, options: IqOptions) -> Iterator[Rows]:
    center_hz, rate_hz = tuning_in_name(source.name)
    center_hz = center_hz if options.center_hz is None else options.center_hz
    rate_hz = options.sample_rate_hz or rate_hz
    named = options.sample_format or format_in_name(source.name)
    if center_hz is None or rate_hz is None:
        flags = ["--center"] * (center_hz is None) + ["--sample-rate"] * (rate_hz is None)
        cause = "raw IQ does not record its tuning" if named else "this is no known kind of capture"
        raise source.error(
            f"{cause}; {'' if named else 'if it is raw IQ, '}give {' and '.join(flags)}, "
            "or name the file like capture_433.92M_2400k.cu8"
        )
    name = (named or _guess_format(source)).lower()
    component = _COMPONENTS.get(_OTHER_NAMES.get(name, name))
    if component is None:
        raise BadInput(f"{quoted(name)} is not a sample format; use {', '.join(_COMPONENTS)}.")
    segment = Segment(np.dtype(component), center_hz, rate_hz)
    return read_segment(source, segment, options.channel_width_hz)


def _guess_format(source: Source) -> str:
    """Read in the wrong format, samples look like noise at full scale, or like no numbers."""
    head = source.head[: len(source.head) // 8 * 8]
    with np.errstate(all="ignore"):
        floats = np.abs(np.frombuffer(head, "<f4"))
    octets = np.frombuffer(head, "i1").reshape(-1, 2)
    floats = floats[floats != 0]
    if floats.size and np.mean((floats > 1e-12) & (floats < 1e6)) > 0.99:
        name = "cf32"
    elif octets.size and np.frombuffer(head, "u1").std() < 50:
        name = "cu8"
    elif octets.size and octets[:, 1].std() < 50:
        name = "cs16" if octets[:, 0].std() > 1.3 * octets[:, 1].std() else "cs8"
    else:
        raise source.error("the sample format is not clear; give --format")
    source.warn(f"took the samples for {name}; give --format if they are not")
    return name
