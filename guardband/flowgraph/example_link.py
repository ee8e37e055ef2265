"""A node that sends numbered packets on its granted subcarriers, and counts those that it hears.

    python3 example_link.py --port 5590 --tx tcp://127.0.0.1:2000 --rx tcp://127.0.0.1:2001
    guardband agent --name a --radio gnuradio:tcp://127.0.0.1:5590

Its radio is on the simulated air. Each subcarrier carries a bit in its amplitude, so the receiver
needs no pilots and no carrier recovery. That is slow, and needs a flat path with 23 dB of SNR.
"""

import argparse
import signal
import time
from typing import Any

import numpy as np
import pmt
from gnuradio import analog, blocks, digital, fft, gr, zeromq
from guardband_blocks import Mapper, Symbols
from numpy.typing import NDArray

# As in the controller's band plan, and the scenario's programs.
CENTER_HZ, SAMPLE_RATE_HZ, FFT_SIZE = 915e6, 2e6, 1024
PREFIX_SAMPLES, WINDOW_SAMPLES = 256, 96
SYMBOL_SAMPLES, CLEAN_SAMPLES = FFT_SIZE + PREFIX_SAMPLES, PREFIX_SAMPLES - WINDOW_SAMPLES
AMPLITUDES = 0.004, 0.008  # of a 0 and a 1: in the mean, those of the built-in modem
PACKET_BYTES, NUMBERS = 32, 1 << 16
SYMBOLS_AT_ONCE = 16
LENGTH = "packet_len"


class Demapper(gr.basic_block):  # type: ignore[misc]
    """From samples to bits, on the subcarriers that its `masks` port is told to receive."""

    def __init__(self) -> None:
        super().__init__("demapper", [np.complex64], [np.uint8])
        self.message_port_register_in(pmt.intern("masks"))
        self.set_msg_handler(pmt.intern("masks"), self.follow)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._subcarriers = np.empty(0, np.intp)
        self._samples: Symbols = np.empty(0, np.complex64)
        self._bits: NDArray[np.uint8] = np.empty(0, np.uint8)

    def follow(self, masks: Any) -> None:
        """The source may be on the old set or the new. An empty subcarrier shows which."""
        grants = pmt.to_python(masks)["receive"]
        sets = (each for grant in grants for each in (grant["subcarriers"], *grant["previous"]))
        self._subcarriers = np.array(sorted({i for each in sets for i in each}), np.intp)

    def forecast(self, output_count: int, input_count: int) -> list[int]:
        return [0 if len(self._bits) else 1]

    def general_work(self, inputs: list[Symbols], outputs: list[NDArray[np.uint8]]) -> int:
        if not len(self._bits):
            self._samples = np.concatenate([self._samples, inputs[0]])
            self.consume_each(len(inputs[0]))
        while len(self._samples) >= (needed := (SYMBOLS_AT_ONCE + 1) * SYMBOL_SAMPLES):
            start = find_symbols(self._samples[:needed], subcarriers := self._subcarriers)
            stop = start + SYMBOLS_AT_ONCE * SYMBOL_SAMPLES
            symbols = self._samples[start:stop].reshape(-1, SYMBOL_SAMPLES)[:, :FFT_SIZE]
            self._bits = np.concatenate([self._bits, bits_of(symbols, subcarriers)])
            # Half a symbol is kept, so that the next may be found a little earlier or later.
            self._samples = self._samples[stop - SYMBOL_SAMPLES // 2 :]
        bits, self._bits = np.split(self._bits, [len(outputs[0])])
        outputs[0][: len(bits)] = bits
        return len(bits)


def find_symbols(samples: Symbols, subcarriers: NDArray[np.intp]) -> int:
    """Where to begin the first FFT: amid the clean part of a prefix, which repeats later."""
    offsets = np.round(np.fft.fftfreq(len(samples)) * FFT_SIZE)
    ours = np.fft.ifft(np.fft.fft(samples) * np.isin(offsets, subcarriers))
    unlike = abs(ours[FFT_SIZE:] - ours[:-FFT_SIZE])[: SYMBOLS_AT_ONCE * SYMBOL_SAMPLES] ** 2
    folded = unlike.reshape(-1, SYMBOL_SAMPLES).sum(axis=0)
    sums = np.convolve(np.tile(folded, 2), np.ones(CLEAN_SAMPLES), "valid")[:SYMBOL_SAMPLES]
    return (int(sums.argmin()) + CLEAN_SAMPLES // 2) % SYMBOL_SAMPLES


def bits_of(symbols: Symbols, subcarriers: NDArray[np.intp]) -> NDArray[np.uint8]:
    spectra = abs(np.fft.fft(symbols))
    ours, noise = spectra[:, subcarriers].ravel(), np.percentile(spectra, 10)
    if not len(heard := ours[ours > 20 * noise]):
        return np.empty(0, np.uint8)
    one = np.median(heard[heard > 0.7 * heard.max()])
    bits: NDArray[np.uint8] = (ours[ours > one / 4] > one * 3 / 4).astype(np.uint8)
    return bits


class Counter(gr.sync_block):  # type: ignore[misc]
    """Says twice a second how many packets have come, and how many were missing between them."""

    def __init__(self) -> None:
        super().__init__("counter", [(np.uint16, PACKET_BYTES // 2)], [])
        self._next: int | None = None
        self._heard = self._lost = 0
        self._said_at = 0.0

    def work(self, inputs: list[NDArray[np.uint16]], outputs: list[Any]) -> int:
        for number in inputs[0][:, 0].tolist():
            # The numbers begin again when they run out, and when the sender restarts.
            self._lost += 0 if self._next is None else max(0, number - self._next)
            self._heard, self._next = self._heard + 1, number + 1
        if time.monotonic() > self._said_at + 0.5:
            self._said_at = time.monotonic()
            print(f"heard {self._heard} packets, lost {self._lost}", flush=True)
        return len(inputs[0])


def connect_transmitter(flowgraph: Any, mapper: Mapper, address: str) -> None:
    packets = np.random.default_rng().integers(NUMBERS, size=(NUMBERS, PACKET_BYTES // 2))
    packets[:, 0] = np.arange(NUMBERS)
    with_crc = digital.crc32_bb(False, LENGTH)
    header = digital.header_format_default(digital.packet_utils.default_access_code, 0)
    framed, turned = blocks.tagged_stream_mux(gr.sizeof_char, LENGTH), blocks.multiply_cc()
    flowgraph.connect(
        blocks.vector_source_b(packets.astype(np.uint16).view(np.uint8).ravel().tolist(), True),
        blocks.stream_to_tagged_stream(gr.sizeof_char, 1, PACKET_BYTES, LENGTH),
        with_crc,
        digital.protocol_formatter_bb(header, LENGTH),
        framed,
        blocks.unpack_k_bits_bb(8),
        digital.chunks_to_symbols_bc(list(map(complex, AMPLITUDES)), 1),
        turned,
        mapper,
        fft.fft_vcc(FFT_SIZE, False, [], True),
        digital.ofdm_cyclic_prefixer(FFT_SIZE, SYMBOL_SAMPLES, WINDOW_SAMPLES, ""),
        zeromq.rep_sink(gr.sizeof_gr_complex, 1, address, 100, False),
    )
    flowgraph.connect(with_crc, (framed, 1))
    # With one phase for all, the subcarriers would add up to a spike.
    phases = digital.chunks_to_symbols_bc([1j**k for k in range(4)], 1)
    flowgraph.connect(analog.random_uniform_source_b(0, 4, 0), phases, (turned, 1))


def connect_receiver(flowgraph: Any, mapper: Mapper, address: str, samples_address: str) -> None:
    radio, demapper = zeromq.req_source(gr.sizeof_gr_complex, 1, address, 100, False), Demapper()
    # The flowgraph does not keep a block that is written in Python alive.
    flowgraph.python_blocks = demapper, counter = demapper, Counter()
    flowgraph.connect(radio, zeromq.pub_sink(gr.sizeof_gr_complex, 1, samples_address, 100, True))
    flowgraph.msg_connect(mapper, "masks", demapper, "masks")
    flowgraph.connect(
        radio,
        demapper,
        digital.correlate_access_code_bb_ts(digital.packet_utils.default_access_code, 0, LENGTH),
        blocks.repack_bits_bb(1, 8, LENGTH, False, gr.GR_MSB_FIRST),
        digital.crc32_bb(True, LENGTH),
        blocks.stream_to_vector(gr.sizeof_char, PACKET_BYTES),
        counter,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Exchange packets on the granted subcarriers.")
    parser.add_argument("--port", type=int, default=5590, help="for masks; the next has samples")
    parser.add_argument("--tx", default="tcp://127.0.0.1:2000", help="as in the scenario")
    parser.add_argument("--rx", default="tcp://127.0.0.1:2001", help="as in the scenario")
    options = parser.parse_args()

    mapper = Mapper(
        f"tcp://127.0.0.1:{options.port}",
        fft_size=FFT_SIZE,
        prefix_samples=PREFIX_SAMPLES,
        sample_rate_hz=SAMPLE_RATE_HZ,
        center_hz=CENTER_HZ,
        buffer_s=0.3,  # with the air's queues, up to the peer's receiver
    )
    flowgraph = gr.top_block()
    connect_transmitter(flowgraph, mapper, options.tx)
    connect_receiver(flowgraph, mapper, options.rx, f"tcp://127.0.0.1:{options.port + 1}")
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    print(f"Start an agent with --radio gnuradio:tcp://127.0.0.1:{options.port}", flush=True)
    flowgraph.run()


if __name__ == "__main__":
    main()
