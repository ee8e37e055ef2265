"""SDRangel's .sdriq: a header of 32 bytes, and then samples of 16 or 24 bits."""

import struct
import zlib
from collections.abc import Iterator

import numpy as np

from guardband_agent.captures.pcm import Encoding, read_samples
from guardband_agent.captures.source import Clue, Source
from guardband_agent.captures.tuning import settle_tuning
from guardband_agent.dsp.samples import IqBlock

NAME = "SDRangel"

_HEADER = struct.Struct("<IQ8xI4xI")  # rate, centre, bits, and the checksum of all before it
_ENCODINGS = {16: Encoding(np.dtype("<i2")), 24: Encoding(np.dtype("<i4"), bits=24)}


def clue(source: Source) -> Clue:
    if _is_sound(source.head):
        return Clue.CONTENT
    return Clue.NAME if source.suffix == ".sdriq" else Clue.NONE


def read(source: Source) -> Iterator[IqBlock]:
    if not _is_sound(source.head):
        raise source.error(
            "the header fails its checksum; mend it with SDRangel's rescuesdriq, or give --format"
        )
    rate_hz, center_hz, bits, _ = _HEADER.unpack(source.read(_HEADER.size))
    if bits not in _ENCODINGS:
        raise source.error(f"the samples have {bits} bits, not 16 or 24; save them as WAV")
    source.job.note("sample_format", _ENCODINGS[bits].name, "header")
    return read_samples(source, _ENCODINGS[bits], settle_tuning(source, center_hz, rate_hz))


def _is_sound(head: bytes) -> bool:
    if len(head) < _HEADER.size:
        return False
    return bool(_HEADER.unpack_from(head)[-1] == zlib.crc32(head[: _HEADER.size - 4]))
