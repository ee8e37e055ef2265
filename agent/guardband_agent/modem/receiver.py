"""From a stream of samples to packets."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from guardband_agent.dsp.kernels import warm_up
from guardband_agent.modem import coding, header
from guardband_agent.modem.arrays import Samples
from guardband_agent.modem.carriers import Carriers
from guardband_agent.modem.equalizer import Equalizer
from guardband_agent.modem.history import History
from guardband_agent.modem.layout import Layout
from guardband_agent.modem.noise import NoiseEstimator
from guardband_agent.modem.packets import Unpacker, salt_of
from guardband_agent.modem.symbols import Analyser
from guardband_agent.modem.sync import Location, Search
from guardband_agent.modem.transmitter import DEFAULT_PLAN
from guardband_protocol.errors import BadInput
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import BURST_SYMBOLS, TRAINING_SYMBOLS, Mcs

# How well noise matches the best header: above the first once in 500 tries, the second in 10^9.
_PLAUSIBLE_MATCH = 0.55
_CERTAIN_MATCH = 0.8
_SLICE_SYMBOLS = 48
_LOOK_BACK_SYMBOLS = 3  # a frame starts no earlier than this before its preamble hit


class Measurement(NamedTuple):
    offset_hz: float
    snr_db: float
    channels: tuple[int, ...]
    start: int
    """Counted from the end of the stream."""
    symbols: int


class Outcome(NamedTuple):
    """How one frame fared."""

    mcs: Mcs
    snr_db: float
    packets: int
    intact_bytes: int
    lost_bytes: int


class _Frame(NamedTuple):
    """A frame whose header has been read."""

    start: int
    symbols: int
    mcs: Mcs
    match: float
    offset: float
    analyser: Analyser
    equalizer: Equalizer

    @property
    def is_certain(self) -> bool:
        return self.match > _CERTAIN_MATCH


class Receiver:
    """Finds the packets of a `Transmitter` with the same channels and plan, in any mcs."""

    def __init__(self, channels: Iterable[int], plan: BandPlan = DEFAULT_PLAN) -> None:
        self._layout = layout = Layout(plan, channels)
        warm_up()
        self._symbol_samples = symbol = plan.symbol_samples
        self._carriers = Carriers(layout)
        self._noise = NoiseEstimator(self._carriers)
        self._search = Search(layout, reach_hz=0)
        self._unpacker = Unpacker(layout.crc_seed)
        self._history = History(
            capacity=(BURST_SYMBOLS + _SLICE_SYMBOLS + 4 * _LOOK_BACK_SYMBOLS) * symbol,
            lead_in=2 * _LOOK_BACK_SYMBOLS * symbol,
        )
        self._locations: deque[Location] = deque()
        self._last_start = -math.inf
        self._frame: _Frame | None = None

    @property
    def snr_db(self) -> float | None:
        """The SNR in the link's channels over the last few frames; None before the first."""
        return self._noise.snr_db

    def push(self, samples: ArrayLike) -> list[bytes]:
        """Takes the stream's next samples. Returns the packets of the frames that they end."""
        stream = _as_samples(samples)
        packets = []
        step = _SLICE_SYMBOLS * self._symbol_samples
        for first in range(0, len(stream), step):
            self._history.append(stream[first : first + step], self._oldest_needed())
            self._locations.extend(self._search.scan(self._history))
            for frame in self._new_frames():
                packets += self._take_up(frame)
            if self._frame and self._has_symbols(self._frame.start, self._frame.symbols):
                packets += self._finish(self._frame, self._frame.symbols)
        return packets

    def _oldest_needed(self) -> int:
        positions = [self._search.earliest - _LOOK_BACK_SYMBOLS * self._symbol_samples]
        positions += (min(location.starts) for location in self._locations)
        if self._frame:
            positions.append(self._frame.start)
        return min(positions)

    def _new_frames(self) -> Iterator[_Frame]:
        """Reads headers in order, until one needs samples that are yet to come."""
        while self._locations:
            location = self._locations[0]
            frame = self._open(location)
            settled = self._has_symbols(max(location.starts), self._layout.shape.lead_symbols)
            if not (settled or (frame and frame.is_certain)):
                return
            self._locations.popleft()
            # A frame can be detected twice, and must be delivered once.
            if frame and abs(frame.start - self._last_start) > self._layout.plan.fft_size // 2:
                self._last_start = frame.start
                yield frame

    def _open(self, location: Location) -> _Frame | None:
        """The frame at the start that gives the best header, if any is plausible."""
        layout, lead_symbols = self._layout, self._layout.shape.lead_symbols
        analyser = Analyser(layout.plan, location.offset)
        best = None
        for start in location.starts:
            if not self._has_symbols(start, lead_symbols):
                continue
            spectra = self._spectra(analyser, start, 0, lead_symbols)
            equalizer = Equalizer(self._carriers, spectra[:TRAINING_SYMBOLS])
            soft = equalizer.demap(spectra[TRAINING_SYMBOLS:], header.BITS_PER_CELL)
            (payload_symbols, mcs), match = header.decode(soft, layout)
            if match > (best.match if best else _PLAUSIBLE_MATCH):
                symbols = lead_symbols + payload_symbols
                best = _Frame(start, symbols, mcs, match, location.offset, analyser, equalizer)
                if best.is_certain:
                    break
        return best

    def _take_up(self, frame: _Frame) -> list[bytes]:
        """Makes `frame` the current one, and returns the packets of the one before it.

        If the two overlap, either the earlier was cut short, or the one with the worse match is
        noise.
        """
        packets = []
        if earlier := self._frame:
            room = round((frame.start - earlier.start) / self._symbol_samples)
            if room >= earlier.symbols or (earlier.is_certain and frame.is_certain):
                packets = self._finish(earlier, min(room, earlier.symbols))
            elif earlier.match > frame.match:
                return []
        self._frame = frame
        return packets

    def _finish(self, frame: _Frame, symbols: int) -> list[bytes]:
        """The packets in the first `symbols` of `frame`."""
        self._frame = None
        layout, shape = self._layout, self._layout.shape
        payload_symbols = symbols - shape.lead_symbols
        byte_count = shape.bytes_in(payload_symbols, frame.mcs)
        if byte_count == 0:
            return []
        spectra = self._spectra(frame.analyser, frame.start, shape.lead_symbols, payload_symbols)
        evm = self._noise.weigh(frame.equalizer)
        soft = frame.equalizer.demap(spectra, frame.mcs.bits_per_cell)
        scrambled = coding.decode(soft, frame.mcs, byte_count)
        content = (scrambled ^ layout.scrambler[:byte_count]).tobytes()
        packets = self._unpacker.unpack(content)
        if packets or frame.is_certain:
            snr_db = self._noise.note(evm, frame.equalizer, payload_symbols)
            self._measure(frame, content, snr_db, packets)
        return packets

    def _measure(self, frame: _Frame, content: bytes, snr_db: float, packets: list[bytes]) -> None:
        """A hook that is called for each decoded frame that was no false alarm."""

    def _has_symbols(self, start: int, count: int) -> bool:
        plan = self._layout.plan
        unused = plan.prefix_samples // 2 - plan.window_samples
        return start + count * self._symbol_samples - unused <= self._history.end

    def _spectra(self, analyser: Analyser, start: int, first_symbol: int, count: int) -> Samples:
        first = first_symbol * self._symbol_samples + self._layout.plan.prefix_samples // 2
        return analyser.spectra(self._history.since(start), first, self._symbol_samples, count)


class LinkReceiver(Receiver):
    """Delivers the packets of one link, and none of another that has the same channels."""

    def __init__(
        self, channels: Iterable[int], plan: BandPlan, link: str, reach_hz: float = 0
    ) -> None:
        super().__init__(channels, plan)
        self._search = Search(self._layout, reach_hz)
        self._salt = salt_of(link)
        self._measurement: Measurement | None = None
        self._unpacker = Unpacker(self._layout.crc_seed, link)
        self._frame_ends: deque[int] = deque(maxlen=BURST_SYMBOLS)
        self._outcomes: deque[Outcome] = deque(maxlen=BURST_SYMBOLS)

    def take_outcomes(self) -> list[Outcome]:
        """The outcomes of the frames that have ended since the last call."""
        outcomes = list(self._outcomes)
        self._outcomes.clear()
        return outcomes

    def take_frame_ends(self) -> list[int]:
        """Where frames have ended since the last call, counted from the end of the stream."""
        ends = [end - self._history.end for end in self._frame_ends]
        self._frame_ends.clear()
        return ends

    def take_measurement(self) -> Measurement | None:
        """The measurement of the link's latest frame, if one has ended since the last call."""
        measurement, self._measurement = self._measurement, None
        return measurement and measurement._replace(start=measurement.start - self._history.end)

    def _finish(self, frame: _Frame, symbols: int) -> list[bytes]:
        if frame.is_certain and symbols == frame.symbols:
            ramp = self._layout.plan.window_samples
            self._frame_ends.append(frame.start + symbols * self._symbol_samples + ramp)
        return super()._finish(frame, symbols)

    def _measure(self, frame: _Frame, content: bytes, snr_db: float, packets: list[bytes]) -> None:
        intact, lost = sum(map(len, packets)), self._unpacker.lost_bytes
        self._outcomes.append(Outcome(frame.mcs, snr_db, len(packets), intact, lost))
        if frame.is_certain and content.startswith(self._salt) and self.snr_db is not None:
            offset = frame.offset + frame.equalizer.residual_offset
            offset_hz, channels = offset * self._layout.plan.spacing_hz, self._layout.channels
            self._measurement = Measurement(
                offset_hz, self.snr_db, channels, frame.start, frame.symbols
            )


def _as_samples(samples: ArrayLike) -> Samples:
    stream = np.asarray(samples)
    if stream.ndim != 1 or stream.dtype.kind not in "fc":
        raise BadInput(
            f"Samples must be a flat array of complex numbers, not {stream.dtype.name} of shape "
            f"{stream.shape}; read a cf32 file with numpy.fromfile(path, numpy.complex64)."
        )
    if stream.dtype == np.complex64 and stream.flags.c_contiguous and stream.flags.aligned:
        return stream
    with np.errstate(over="ignore"):
        return stream.astype(np.complex64)
