"""The recent past of a stream, in a buffer of fixed size."""

import numpy as np

from guardband_agent.dsp.kernels import kernel
from guardband_agent.modem.arrays import Samples

# Beyond any converter's range, and low enough that products of spectra fit in single precision.
_LARGEST = np.float32(1e10)


class History:
    """Positions count samples since the stream began. It is preceded by `lead_in` zeros."""

    def __init__(self, capacity: int, lead_in: int) -> None:
        self._buffer = np.zeros(capacity, np.complex64)
        self._start = -lead_in
        self.end = 0

    def append(self, samples: Samples, keep_from: int) -> None:
        """Adds `samples`, with zeros for NaN and overflow. May forget those before `keep_from`."""
        kept, forgotten = self.end - keep_from, keep_from - self._start
        # Moving as soon as it is cheap keeps the work in the front of the buffer, and in the cache.
        if forgotten > min(kept, len(self._buffer) - kept - len(samples)):
            self._buffer[:kept] = self.since(keep_from)
            self._start = keep_from
        self.end += len(samples)
        _copy_tamed(samples, self._buffer, self.end - len(samples) - self._start)

    def since(self, position: int) -> Samples:
        if position < self._start:
            raise IndexError("these samples have been forgotten")
        return self._buffer[position - self._start : self.end - self._start]


@kernel("(Array(c8, 1, 'C', readonly=True), c8[::1], i8)")
def _copy_tamed(samples: Samples, buffer: Samples, first: int) -> None:
    values, out = samples.view(np.float32), buffer[first:].view(np.float32)
    if len(out) < len(values):
        raise IndexError("the history is full")
    for n in range(len(values)):
        out[n] = values[n] if abs(values[n]) < _LARGEST else np.float32(0)
