"""Random QPSK on whatever guardband grants, with no hardware: the node hears itself, and noise.

    python3 example.py --port 5590
    guardband agent --name a --radio gnuradio:tcp://127.0.0.1:5590

example.grc is the same flowgraph for Companion. To go on the air, put a radio's sink in place of
`throttle`, and feed `samples` from its source.
"""

import argparse
import signal

from gnuradio import analog, blocks, digital, fft, gr, zeromq
from guardband_blocks import Mapper

# As in the controller's band plan.
CENTER_HZ, SAMPLE_RATE_HZ, FFT_SIZE = 915e6, 2e6, 1024
# Without a window this long, the signal's skirts reach past one guard channel.
PREFIX_SAMPLES, WINDOW_SAMPLES = 256, 96


def main() -> None:
    parser = argparse.ArgumentParser(description="Send random QPSK on the granted subcarriers.")
    parser.add_argument("--port", type=int, default=5590, help="for masks; the next has samples")
    port = parser.parse_args().port

    data = analog.random_uniform_source_b(0, 4, 0)
    # The reverse FFT does not scale, and OFDM's peaks must stay below full scale.
    qpsk = digital.chunks_to_symbols_bc([0.005 * 1j**k for k in range(4)], 1)
    mapper = Mapper(
        f"tcp://127.0.0.1:{port}",
        fft_size=FFT_SIZE,
        prefix_samples=PREFIX_SAMPLES,
        sample_rate_hz=SAMPLE_RATE_HZ,
        center_hz=CENTER_HZ,
    )
    to_time = fft.fft_vcc(FFT_SIZE, False, [], True)
    prefixer = digital.ofdm_cyclic_prefixer(FFT_SIZE, FFT_SIZE + PREFIX_SAMPLES, WINDOW_SAMPLES, "")
    throttle = blocks.throttle(gr.sizeof_gr_complex, SAMPLE_RATE_HZ)
    noise = analog.fastnoise_source_c(analog.GR_GAUSSIAN, 0.005, 0, 8192)
    heard = blocks.add_cc()
    samples = zeromq.pub_sink(gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port + 1}", 100, True)

    flowgraph = gr.top_block()
    flowgraph.connect(data, qpsk, mapper, to_time, prefixer, throttle, heard, samples)
    flowgraph.connect(noise, (heard, 1))
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    print(f"Start an agent with --radio gnuradio:tcp://127.0.0.1:{port}", flush=True)
    flowgraph.run()


if __name__ == "__main__":
    main()
