"""From payloads to the samples of frames."""

import functools
from collections.abc import Iterable

import numpy as np

from guardband_agent.dsp.kernels import warm_up
from guardband_agent.modem import coding, header
from guardband_agent.modem.arrays import Samples
from guardband_agent.modem.layout import Layout
from guardband_agent.modem.mapping import Mapper
from guardband_agent.modem.packets import Packer
from guardband_agent.modem.symbols import to_samples
from guardband_protocol.errors import BadInput
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import DEFAULT_MCS, PAUSE_SYMBOLS, TRAINING_SYMBOLS, Mcs, check_mcs

DEFAULT_PLAN = BandPlan()


class Transmitter:
    """Modulates payloads onto the subcarriers of `channels`, and no others."""

    def __init__(
        self, channels: Iterable[int], mcs: str = DEFAULT_MCS, plan: BandPlan = DEFAULT_PLAN
    ) -> None:
        self._framer = Framer(Layout(plan, channels), mcs)

    def modulate(self, payload: bytes) -> Samples:
        """One frame, or several with pauses between them if `payload` does not fit in one."""
        try:
            queue = [memoryview(payload).tobytes()]
        except TypeError:
            raise BadInput(
                f"A payload must be bytes, not {type(payload).__name__}; encode it first."
            ) from None
        framer = self._framer
        packer = Packer(framer.layout.crc_seed, lambda: queue.pop() if queue else None)
        parts: list[Samples] = []
        while packed := packer.pack(framer.capacity):
            if parts:
                pause_samples = PAUSE_SYMBOLS * framer.layout.plan.symbol_samples
                parts.append(np.zeros(pause_samples, np.complex64))
            parts.append(framer.modulate(packed[0]))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


class Framer:
    """Makes single frames, of up to `capacity` bytes."""

    def __init__(self, layout: Layout, mcs: str) -> None:
        self.layout = layout
        self.mcs = check_mcs(mcs)
        self.capacity = layout.shape.bytes_in(layout.shape.max_payload_symbols, self.mcs)
        self._mapper = Mapper(layout, self.mcs.bits_per_cell)
        lead = functools.partial(_lead, layout, Mapper(layout, header.BITS_PER_CELL), self.mcs)
        self._lead = functools.lru_cache(maxsize=16)(lead)
        warm_up()

    def modulate(self, frame: bytes) -> Samples:
        layout, shape, mcs = self.layout, self.layout.shape, self.mcs
        symbols = shape.symbols_for(len(frame), mcs)
        padded = np.frombuffer(frame.ljust(shape.bytes_in(symbols, mcs), b"\0"), np.uint8)
        scrambled = padded ^ layout.scrambler[: len(padded)]
        bits = coding.encode(scrambled, mcs, symbols * shape.cells * mcs.bits_per_cell)
        spectra = self._mapper.to_spectra(bits, shape.lead_symbols)
        return to_samples(spectra, layout.plan, after=self._lead(symbols))

    def bytes_begun(self, sample_count: int) -> int:
        """How many bytes a frame's first samples hold any part of."""
        shape, mcs = self.layout.shape, self.mcs
        symbols = -(-sample_count // self.layout.plan.symbol_samples) - shape.lead_symbols
        bits = max(0, symbols) * shape.cells * mcs.bits_per_cell
        return -(-bits * mcs.data_bits // (8 * mcs.coded_bits))

    def bytes_delivered(self, sample_count: int) -> int:
        """How many bytes can be decoded from a frame's first samples."""
        shape, plan = self.layout.shape, self.layout.plan
        symbols = (sample_count - plan.window_samples) // plan.symbol_samples
        return shape.bytes_in(symbols - shape.lead_symbols, self.mcs)


def _lead(layout: Layout, mapper: Mapper, mcs: Mcs, payload_symbols: int) -> Samples:
    """The samples of training and header."""
    training = np.zeros((TRAINING_SYMBOLS, layout.plan.fft_size), np.complex64)
    training[:, layout.bins] = layout.training
    bits = header.encode(header.Header(payload_symbols, mcs), layout)
    spectra = mapper.to_spectra(bits, TRAINING_SYMBOLS)
    return to_samples(np.concatenate([training, spectra]), layout.plan)
