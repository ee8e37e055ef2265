"""Samples per CPU second of this modem, liquid-dsp's ofdmflexframe and GNU Radio's OFDM blocks.

Needs a C compiler and Debian's libliquid-dev and gnuradio. Exits with 1 if a target is missed.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.modem_link import PLAN, noise, noise_power
from guardband.modem import Receiver, Transmitter
from guardband_agent.modem import TransmitStream

PEERS = Path(__file__).parent / "peers"
CHANNELS = range(PLAN.channels)
PACKET_BYTES = 1500
BLOCK_SAMPLES = 20_000
GAP_SAMPLES = PLAN.symbol_samples
SNR_DB = 30
LONG_STREAM_SAMPLES = 500_000_000
FLAT_MB = 1
VERDICTS = {True: "met", False: "MISSED"}
GNURADIO_BUFFERS = "GR_CONF_DEFAULT_BUFFER_SIZE=262144"  # the default is too small for a frame
LIQUID = "liquid-dsp, uncoded QPSK"
TARGETS = (  # times liquid-dsp's uncoded rate
    ("guardband, qpsk", "receive", 2.0),
    ("guardband, qpsk", "transmit", 1.5),
    ("guardband, qpsk-1/2", "receive", 1.0),
)


@dataclass(frozen=True)
class Run:
    sent_samples: int
    transmit_s: float
    received_samples: int
    receive_s: float
    intact: int

    @property
    def transmit(self):
        return self.sent_samples / self.transmit_s

    @property
    def receive(self):
        return self.received_samples / self.receive_s


def timed_receive(stream):
    receiver, received = Receiver(CHANNELS), []
    start = time.process_time()
    for first in range(0, len(stream), BLOCK_SAMPLES):
        received += receiver.push(stream[first : first + BLOCK_SAMPLES])
    return received, time.process_time() - start


def run_ours(mcs, packets):
    rng = np.random.default_rng(0)
    payloads = [rng.bytes(PACKET_BYTES) for _ in range(packets)]
    transmitter = Transmitter(CHANNELS, mcs)
    start = time.process_time()
    sent_samples = sum(len(transmitter.modulate(payload)) for payload in payloads)
    transmit_s = time.process_time() - start

    stream = np.concatenate([np.pad(transmitter.modulate(p), (GAP_SAMPLES, 0)) for p in payloads])
    stream += noise(rng, len(stream), noise_power(PLAN, SNR_DB))
    received, receive_s = timed_receive(stream)
    return Run(sent_samples, transmit_s, len(stream), receive_s, len({*received} & {*payloads}))


def run_peer(command, packets):
    arguments = map(str, (packets, PACKET_BYTES, BLOCK_SAMPLES, GAP_SAMPLES, SNR_DB))
    return Run(**json.loads(output_of([*command, *arguments]).splitlines()[-1]))


def output_of(command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    if done.returncode:
        sys.exit(f"{done.stderr}\nA peer failed. Are libliquid-dev and gnuradio installed?")
    return done.stdout


def search_rate():
    stream = noise(np.random.default_rng(0), 5_000_000, 1.0)
    return len(stream) / timed_receive(stream)[1]


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def memory_growth_mb():
    """What a saturated link adds to this process, once it has settled."""
    rng = np.random.default_rng(0)
    stream, receiver = TransmitStream(PLAN, lambda: rng.bytes(PACKET_BYTES)), Receiver(CHANNELS)
    stream.retune(CHANNELS)
    hiss, resident, received = noise(rng, BLOCK_SAMPLES, noise_power(PLAN, SNR_DB)), [], 0
    for sample_count in LONG_STREAM_SAMPLES // 50, LONG_STREAM_SAMPLES:
        for _ in range(sample_count // BLOCK_SAMPLES):
            received += len(receiver.push(stream.read(BLOCK_SAMPLES) + hiss))
        resident.append(resident_mb())
    if received < 0.999 * stream.packets_sent:
        sys.exit(f"The long stream delivered {received} of {stream.packets_sent} packets.")
    return resident[1] - resident[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=300)
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        liquid = Path(folder) / "liquid_ofdm"
        output_of(["cc", "-O2", PEERS / "liquid_ofdm.c", "-o", liquid, "-lliquid", "-lm"])
        gnuradio = ["env", GNURADIO_BUFFERS, "/usr/bin/python3", PEERS / "gnuradio_ofdm.py"]
        modems = {
            "guardband, qpsk": lambda: run_ours("qpsk", options.packets),
            "guardband, qpsk-1/2": lambda: run_ours("qpsk-1/2", options.packets),
            LIQUID: lambda: run_peer([liquid], options.packets),
            "GNU Radio, uncoded QPSK": lambda: run_peer(gnuradio, options.packets),
        }
        # Taking turns exposes every modem to the same load on the machine.
        rounds = [{name: run() for name, run in modems.items()} for _ in range(options.rounds)]

    print("| modem | transmit MS/s | receive MS/s | samples a packet | packets intact |")
    print("|---|--:|--:|--:|--:|")
    sent = options.packets * options.rounds
    intact = {name: sum(runs[name].intact for runs in rounds) for name in modems}
    for name in modems:
        transmit = statistics.median(runs[name].transmit for runs in rounds) / 1e6
        receive = statistics.median(runs[name].receive for runs in rounds) / 1e6
        length = rounds[0][name].sent_samples // options.packets
        print(f"| {name} | {transmit:.0f} | {receive:.1f} | {length} | {intact[name]} of {sent} |")
    print(f"\nSearching noise: {search_rate() / 1e6:.0f} MS/s\n")

    print("| | measured | target | |\n|---|--:|--:|---|")
    verdicts = []
    for name, direction, target in TARGETS:
        ratio = statistics.median(
            getattr(runs[name], direction) / getattr(runs[LIQUID], direction) for runs in rounds
        )
        verdicts.append(ratio >= target and intact[name] == intact[LIQUID] == sent)
        label = f"{name}, {direction}, over liquid-dsp"
        print(f"| {label} | {ratio:.1f}× | {target}× | {VERDICTS[verdicts[-1]]} |")
    growth_mb = memory_growth_mb()
    verdicts.append(growth_mb < FLAT_MB)
    label = f"memory growth over {LONG_STREAM_SAMPLES // 10**6} million samples"
    print(f"| {label} | {growth_mb:.2f} MB | under {FLAT_MB} MB | {VERDICTS[verdicts[-1]]} |")
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()
