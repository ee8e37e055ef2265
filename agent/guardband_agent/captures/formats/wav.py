"""WAV and RF64 with I and Q as two channels, from SDR#, SDR++, HDSDR, SDRuno and their like.

libsndfile decodes the samples, block by block. The chunks are walked here, since it needs a file
that can seek, believes a length that has wrapped at 4 GB, and stops at a KiwiSDR's second chunk.
"""

import io
import math
import re
import struct
from collections.abc import Iterator

import numpy as np

from guardband_agent.captures.names import tuning_in_name
from guardband_agent.captures.pcm import MAX_ANTENNAS, warn_if_clipped
from guardband_agent.captures.source import BLOCK_BYTES, HEAD_BYTES, Clue, Source
from guardband_agent.captures.tuning import settle_tuning
from guardband_agent.dsp.samples import IqBlock

NAME = "WAV"

_CHUNK = struct.Struct("<4sI")
_UNKNOWN_SIZE = 0xFFFFFFFF
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
_SURELY_CHUNKS = (b"data", b"kiwi", b"auxi", b"LIST", b"id3 ")
_AUXI_CENTER = struct.Struct("<32xI")  # After the times of the start and the stop.
_XML_CENTER = re.compile(rb'RadioCenterFreq="(\d{1,13})"')  # SDR Console's auxi, in UTF-16.
_AUDIO_NAME = re.compile(r"^audio_\d+Hz_|Hz_AF\b")
# The name of each of libsndfile's subtypes that can hold IQ, and its bytes.
_SUBTYPES = {
    "PCM_U8": ("cu8", 1),
    "PCM_16": ("cs16", 2),
    "PCM_24": ("cs24", 3),
    "PCM_32": ("cs32", 4),
    "FLOAT": ("cf32", 4),
    "DOUBLE": ("cf64", 8),
}


def clue(source: Source) -> Clue:
    is_wav = source.head[:4] in (b"RIFF", b"RF64", b"BW64") and source.head[8:12] == b"WAVE"
    return Clue.CONTENT if is_wav else Clue.NONE


def read(source: Source) -> Iterator[IqBlock]:
    import soundfile

    chunks: dict[bytes, bytes] = {}
    blocks = _sample_bytes(source, chunks)
    pending = bytearray(next(blocks, b""))
    if b"fmt " not in chunks:
        raise source.error("no fmt chunk comes before the samples; check that the file is whole")
    try:
        info = soundfile.info(_as_file(chunks[b"fmt "], b""))
    except soundfile.LibsndfileError:
        raise source.error("its fmt chunk is damaged; copy the file again") from None
    if info.channels % 2 or info.subtype not in _SUBTYPES or _AUDIO_NAME.search(source.name):
        raise source.error("this is audio, not IQ; record the baseband instead")
    if info.channels > 2 * MAX_ANTENNAS:
        raise source.error(f"it has over {2 * MAX_ANTENNAS} channels; split it")
    tuning = settle_tuning(source, _center_hz(source, chunks.get(b"auxi", b"")), info.samplerate)
    name, component_bytes = _SUBTYPES[info.subtype]
    source.job.note("sample_format", name, "header")

    def decode() -> IqBlock:
        whole = len(pending) - len(pending) % (component_bytes * info.channels)
        with np.errstate(all="ignore"):
            values, _ = soundfile.read(_as_file(chunks[b"fmt "], pending[:whole]), dtype="float32")
        del pending[:whole]
        if not name.startswith("cf"):
            warn_if_clipped(source, values, 1 - 2.0 ** (1 - 8 * component_bytes))
        return IqBlock(values.view(np.complex64).T, *tuning)

    for block in blocks:
        pending += block
        if len(pending) >= BLOCK_BYTES:
            yield decode()
    yield decode()


def _sample_bytes(source: Source, chunks: dict[bytes, bytes]) -> Iterator[bytes]:
    """Fills `chunks` with those that describe the samples."""
    riff_end = _CHUNK.size + _CHUNK.unpack_from(source.read(12))[1]
    while len(header := source.read(_CHUNK.size)) == _CHUNK.size:
        name, size = _CHUNK.unpack(header)
        if name != b"data":
            content = source.read(min(size, HEAD_BYTES))
            source.skip(size - len(content) + size % 2)
            if name in (b"fmt ", b"auxi", b"ds64"):
                chunks.setdefault(name, content)
            continue
        if size == _UNKNOWN_SIZE and len(chunks.get(b"ds64", b"")) >= 16:
            riff_end, size = struct.unpack_from("<QQ", chunks[b"ds64"])
        end = source.position + size
        yield from _until(source, math.inf if size == _UNKNOWN_SIZE else end)
        if source.position < end and size != _UNKNOWN_SIZE:
            source.warn("the samples end before the header says, so the file is cut off")

        following = source.peek(size % 2 + 4)[size % 2 :]
        if following in _SURELY_CHUNKS or (
            size and end + _CHUNK.size <= riff_end and _CHUNK_NAME.fullmatch(following)
        ):
            source.skip(size % 2)
            continue
        # The length was never filled in, or has wrapped. A short rest is some tool's tag.
        if not size or len(source.peek(HEAD_BYTES)) == HEAD_BYTES:
            yield from _until(source, math.inf)
        return


def _until(source: Source, end: float) -> Iterator[bytes]:
    while block := source.read(int(min(end - source.position, BLOCK_BYTES))):
        yield block


def _as_file(fmt: bytes, samples: bytes | bytearray) -> io.BytesIO:
    chunks = [_CHUNK.pack(b"fmt ", len(fmt)), fmt, bytes(len(fmt) % 2)]
    chunks += [_CHUNK.pack(b"data", len(samples)), bytes(samples)]
    return io.BytesIO(b"".join([_CHUNK.pack(b"RIFF", 4 + sum(map(len, chunks))), b"WAVE", *chunks]))


def _center_hz(source: Source, auxi: bytes) -> float | None:
    text = auxi.replace(b"\0", b"")
    if b"<?xml" in text[:8]:
        return float(match[1]) if (match := _XML_CENTER.search(text)) else None
    center_hz = _AUXI_CENTER.unpack_from(auxi)[0] if len(auxi) >= _AUXI_CENTER.size else 0
    # Above 4.29 GHz the field wraps, and only the name is right.
    if any(named >= 1 << 32 for named in tuning_in_name(source.name).centers_hz):
        return None
    return center_hz or None
