"""Packets inside frames.

A packet travels as a *record*: a length (of all that follows it), the payload and a CRC-32.
Records follow one another without regard to where frames end, and zeros pad the last symbol.
Each frame opens with two fields:

- The *salt* comes from the link's name and seeds every CRC, so a link that inherits another's
  channels cannot be mistaken for it. It is sent so that a recording can be read without the name.
- The *carry* counts the bytes that continue a record, so a lost frame costs only its own packets.
"""

import binascii
import zlib
from collections.abc import Callable
from typing import NamedTuple

from guardband_protocol.errors import BadInput
from guardband_protocol.waveform import (
    CARRY_BYTES,
    CRC_BYTES,
    LENGTH_BYTES,
    MAX_PACKET_BYTES,
    OPENING_BYTES,
    SALT_BYTES,
)


class Packed(NamedTuple):
    """A packet that a frame completes, and the offset in the frame at which it ends."""

    packet: bytes
    end: int


def salt_of(link: str) -> bytes:
    """A CRC-16, so names that differ only in two adjacent characters never share a salt."""
    return binascii.crc_hqx(link.encode(), 0).to_bytes(SALT_BYTES)


class Packer:
    def __init__(
        self, crc_seed: int, next_packet: Callable[[], bytes | None], link: str = ""
    ) -> None:
        self._salt = salt_of(link)
        self._crc_seed = zlib.crc32(self._salt, crc_seed)
        self._next_packet = next_packet
        self._packet = b""
        self._unsent = b""

    @property
    def unfinished(self) -> bytes | None:
        """The packet that the last frame ended in the middle of."""
        return self._packet if self._unsent else None

    def pack(self, capacity: int) -> tuple[bytes, list[Packed]] | None:
        """The next frame, of up to `capacity` bytes, and its packets. None if all is sent."""
        carry = min(len(self._unsent), capacity - OPENING_BYTES)
        frame = bytearray(self._salt + carry.to_bytes(CARRY_BYTES))
        completed = []
        while (room := capacity - len(frame)) and (self._unsent or self._take()):
            frame += self._unsent[:room]
            self._unsent = self._unsent[room:]
            if not self._unsent:
                completed.append(Packed(self._packet, len(frame)))
        return (bytes(frame), completed) if len(frame) > OPENING_BYTES else None

    def empty(self, size: int) -> tuple[bytes, list[Packed]]:
        """A frame that holds no packet, and only names its link."""
        return self._salt.ljust(max(size, OPENING_BYTES), b"\0"), []

    def _take(self) -> bool:
        packet = self._next_packet()
        if packet is None:
            return False
        if len(packet) > MAX_PACKET_BYTES:
            raise BadInput(
                f"A packet of {len(packet):,} bytes is too long; "
                f"split it into packets of at most {MAX_PACKET_BYTES:,}."
            )
        checked = (len(packet) + CRC_BYTES).to_bytes(LENGTH_BYTES) + packet
        self._unsent = checked + zlib.crc32(checked, self._crc_seed).to_bytes(CRC_BYTES)
        self._packet = packet
        return True


class Unpacker:
    """Takes the packets of `link` alone, or without one those of any link."""

    def __init__(self, crc_seed: int, link: str | None = None) -> None:
        self._crc_seed = crc_seed
        self._salt = None if link is None else salt_of(link)
        self._begun = b""

    def unpack(self, frame: bytes) -> list[bytes]:
        """The packets that end in `frame` and pass their CRC."""
        start = OPENING_BYTES + int.from_bytes(frame[SALT_BYTES:OPENING_BYTES])
        if start > len(frame):
            return []  # noise taken for a frame; the record that was begun may yet go on
        records = []
        begun, self._begun = self._begun, b""
        if begun:
            record = begun + frame[OPENING_BYTES:start]
            if start == len(frame) and len(record) < _record_bytes(record):
                self._begun = record
            else:
                records.append(record)
        while start < len(frame):
            end = start + _record_bytes(frame[start : start + LENGTH_BYTES])
            if end < start + LENGTH_BYTES + CRC_BYTES:
                break
            if end > len(frame):
                self._begun = frame[start:]
                break
            records.append(frame[start:end])
            start = end
        seed = zlib.crc32(self._salt or frame[:SALT_BYTES], self._crc_seed)
        return [record[LENGTH_BYTES:-CRC_BYTES] for record in records if _is_intact(record, seed)]


def _is_intact(record: bytes, crc_seed: int) -> bool:
    crc = zlib.crc32(record[:-CRC_BYTES], crc_seed).to_bytes(CRC_BYTES)
    return len(record) == _record_bytes(record) and record[-CRC_BYTES:] == crc


def _record_bytes(beginning: bytes) -> int:
    """The size of a record; while its length is incomplete, a size that it has not reached."""
    if len(beginning) < LENGTH_BYTES:
        return LENGTH_BYTES + CRC_BYTES
    return LENGTH_BYTES + int.from_bytes(beginning[:LENGTH_BYTES])
