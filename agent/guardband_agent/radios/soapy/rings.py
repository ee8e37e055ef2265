"""The memory in which samples pass between the radio and its host, as a socket is too slow.

Each ring has one writer. The messages of `wire` say what it has written.
"""

from __future__ import annotations

import ctypes
import mmap
import os
import struct
import tempfile

from guardband_agent.radios.soapy.wire import SAMPLE_BYTES

_NUMBER = struct.Struct("Q")
_HEADER_BYTES = 64


def new_memory() -> int:
    """A file without a name, which is gone once both processes are."""
    if hasattr(os, "memfd_create"):
        return os.memfd_create("guardband-samples")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


class Ring:
    """Positions count samples since the stream began."""

    def __init__(self, file: int, samples: int) -> None:
        self.samples = samples
        os.ftruncate(file, _HEADER_BYTES + samples * SAMPLE_BYTES)
        self._memory = mmap.mmap(file, 0)
        self._address = ctypes.addressof(ctypes.c_char.from_buffer(self._memory)) + _HEADER_BYTES

    def before_the_end(self, position: int) -> int:
        return self.samples - position % self.samples

    def address(self, position: int) -> int:
        return self._address + position % self.samples * SAMPLE_BYTES

    def view(self, position: int, count: int) -> memoryview:
        """A view of `count` samples, or fewer where the ring ends."""
        first = _HEADER_BYTES + position % self.samples * SAMPLE_BYTES
        return memoryview(self._memory)[first : first + count * SAMPLE_BYTES]

    def claim(self, end: int) -> None:
        """The writer never waits, so it announces how far it is about to write."""
        _NUMBER.pack_into(self._memory, 0, end)

    def still_holds(self, position: int) -> bool:
        """Whether `position` is not yet overwritten. Ask after reading."""
        return bool(_NUMBER.unpack_from(self._memory)[0] <= position + self.samples)
