"""GNU Radio's ofdm_tx and ofdm_rx on guardband's default band, for benchmarks/modem_speed.py.

Usage: /usr/bin/python3 gnuradio_ofdm.py PACKETS PACKET_BYTES BLOCK_SAMPLES GAP_SAMPLES SNR_DB
Frames this long need GR_CONF_DEFAULT_BUFFER_SIZE=262144 in the environment.
The scheduler chooses its own blocks. CPU time is that of all its threads.
"""

import json
import sys
import time

import numpy as np
from gnuradio import blocks, digital, gr

PILOTS = list(range(-393, 400, 16))
BAND = {
    "fft_len": 1024,
    "cp_len": 256,
    "packet_length_tag_key": "packet_length",
    "occupied_carriers": ([k for k in range(-400, 400) if k and k not in PILOTS],),
    "pilot_carriers": (PILOTS,),
    "pilot_symbols": ([(-1) ** (k * k // 7) for k in range(len(PILOTS))],),
    "bps_payload": 2,
    "scramble_bits": True,
}


def cpu_s_to_run(*chain):
    graph = gr.top_block()
    graph.connect(*chain)
    start = time.process_time()
    graph.run()
    return time.process_time() - start


def transmit(payloads, sink):
    source = blocks.vector_source_b(payloads.ravel().tolist())
    size = payloads.shape[1]
    tagger = blocks.stream_to_tagged_stream(gr.sizeof_char, 1, size, "packet_length")
    return cpu_s_to_run(source, tagger, digital.ofdm_tx(**BAND), sink)


def main():
    packets, packet_bytes, _, gap, snr_db = map(int, sys.argv[1:])
    rng = np.random.default_rng(0)
    payloads = rng.integers(256, size=(packets, packet_bytes))

    transmit_s = transmit(payloads, blocks.null_sink(gr.sizeof_gr_complex))
    transmit(payloads, sent := blocks.vector_sink_c())
    frames = np.array(sent.data(), np.complex64).reshape(packets, -1)
    # The receiver holds back its last frames until more samples follow.
    stream = np.pad(np.pad(frames, ((0, 0), (gap, 0))).ravel(), (0, 2 * frames.shape[1]))
    deviation = np.sqrt(np.mean(np.abs(frames) ** 2) / 10 ** (snr_db / 10) / 2)
    stream += deviation * rng.standard_normal(2 * len(stream), np.float32).view(np.complex64)

    received = blocks.vector_sink_b()
    receive_s = cpu_s_to_run(blocks.vector_source_c(stream), digital.ofdm_rx(**BAND), received)
    heard = {bytes(row) for row in np.array(received.data(), np.uint8).reshape(-1, packet_bytes)}
    result = {
        "sent_samples": frames.size,
        "transmit_s": transmit_s,
        "received_samples": len(stream),
        "receive_s": receive_s,
        "intact": sum(bytes(row) in heard for row in payloads.astype(np.uint8)),
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
