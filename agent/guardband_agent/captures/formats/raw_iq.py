"""Raw IQ: samples and nothing else, so the file's name or the user must say what they are."""

from collections.abc import Iterator

import numpy as np

from guardband_agent.captures.names import GQRX
from guardband_agent.captures.pcm import Encoding, read_samples
from guardband_agent.captures.source import HEAD_BYTES, Clue, Source
from guardband_agent.captures.tuning import settle_tuning
from guardband_agent.dsp.samples import IqBlock
from guardband_protocol.errors import BadInput, quoted

NAME = "raw IQ"

_COMPONENTS = {"cu8": "u1", "cs8": "i1", "cu16": "<u2", "cs16": "<i2", "cf32": "<f4"}
_OTHER_NAMES = {
    "complex16u": "cu8",
    "complex32u": "cu16",
    **dict.fromkeys(["ci8", "sc8", "c8", "complex16s"], "cs8"),
    **dict.fromkeys(["ci16", "ci16_le", "sc16", "c16", "complex32s"], "cs16"),
    **dict.fromkeys(["cf32_le", "fc32", "cfile", "complex"], "cf32"),
}
_REMEDY = "give {}, or name the file like capture_433.92M_2400k.cu8"
_WIDEST_SAMPLE_BYTES = 8


def clue(source: Source) -> Clue:
    if source.job.given.sample_format:
        return Clue.OPTION
    return Clue.NAME if _format_in_name(source) else Clue.GUESS


def read(source: Source) -> Iterator[IqBlock]:
    option = source.job.given.sample_format
    named = option or _format_in_name(source)
    cause = "this is no known kind of capture; if it is raw IQ,"
    if named:
        cause = "raw IQ does not record its tuning;"
    tuning = settle_tuning(source, lacking=f"{cause} {_REMEDY}")
    name = (named or _guess_format(source)).lower()
    component = _COMPONENTS.get(_OTHER_NAMES.get(name, name))
    if component is None:
        raise BadInput(f"{quoted(name)} is not a sample format; use {', '.join(_COMPONENTS)}.")
    encoding = Encoding(np.dtype(component))
    source.job.note(
        "sample_format", encoding.name, "option" if option else "name" if named else "guess"
    )
    return read_samples(source, encoding, tuning)


def _format_in_name(source: Source) -> str | None:
    suffix = source.suffix[1:]
    if GQRX.search(source.name):
        return "cf32"
    return suffix if suffix in _COMPONENTS else _OTHER_NAMES.get(suffix)


def _guess_format(source: Source) -> str:
    """Read in the wrong format, samples look like noise at full scale, or like no numbers."""
    head = _after_silence(source)
    head = head[: len(head) - len(head) % _WIDEST_SAMPLE_BYTES]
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


def _after_silence(source: Source) -> bytes:
    """Skips the zeros that a squelch or padding leaves, and shows what follows."""
    while len(head := source.peek(HEAD_BYTES)) >= _WIDEST_SAMPLE_BYTES or head.strip(b"\0"):
        zeros = len(head) - len(head.lstrip(b"\0"))
        if zeros < _WIDEST_SAMPLE_BYTES:
            return head
        source.skip(zeros - zeros % _WIDEST_SAMPLE_BYTES)
    raise source.error("the file holds nothing but zeros; check that the recording ran")
