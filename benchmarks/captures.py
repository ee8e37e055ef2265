"""Time and memory of `guardband sense` on large captures.

Each kind of file is read at full size and at a tenth of it. The peer reads the smaller file with
numpy.loadtxt or scipy.signal.welch, and judges nothing. Times are CPU seconds of a whole process.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

MAP = "..#....###.....#...."
LOW_HZ = 400_000_000
PIECE_SAMPLES = 1 << 18

LOADTXT = """
import sys, numpy
columns = open(sys.argv[1]).readline().count(",") + 1
numpy.loadtxt(sys.argv[1], delimiter=",", usecols=range(2, columns))
"""
WELCH = """
import sys, numpy, scipy.signal
with open(sys.argv[1], "rb") as file:
    while (values := numpy.fromfile(file, "{}", 1 << 19)).size > 2048:
        scipy.signal.welch(values.astype("f4").view("c8"), nperseg=1024, return_onesided=False)
"""

rng = np.random.default_rng(0)


class Run(NamedTuple):
    cpu_s: float
    peak_mb: float
    output: bytes


def gain(offset_hz: np.ndarray) -> np.ndarray:
    """Signals 15 dB above the noise, in the middle of each busy channel of 1 MHz."""
    channel, within = np.divmod(offset_hz / 1e6, 1)
    busy = np.isin(channel, [index for index, state in enumerate(MAP) if state == "#"])
    return 1 + 31 * (busy & (np.abs(within - 0.5) < 0.4))


def sweeps(span_hz: int, bins: int, samples: int, averages: int, repeats_last: bool) -> bytes:
    step, rows = span_hz / bins, []
    for low in list(range(LOW_HZ, LOW_HZ + 20_000_000, span_hz)) * 50:
        noise = rng.gamma(averages, 1e-6 / averages, bins)
        levels = 10 * np.log10(gain(low - LOW_HZ + step * (np.arange(bins) + 0.5)) * noise)
        text = ", ".join(f"{level:.2f}" for level in [*levels, *levels[-1:]][: bins + repeats_last])
        rows.append(
            f"2024-05-01, 12:00:00, {low}, {low + span_hz}, {step:.2f}, {samples}, {text}\n"
        )
    return "".join(rows).encode()


def samples() -> np.ndarray:
    noise = rng.normal(size=2 * PIECE_SAMPLES).view(complex)
    shape = np.sqrt(gain(10e6 + np.fft.fftfreq(PIECE_SAMPLES, 1 / 20e6)))
    return 0.02 * np.fft.ifft(np.fft.fft(noise) * shape).view(float)


def run(*arguments: object) -> Run:
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    return Run(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6, output)


def sense(path: Path, piece: bytes, size_bytes: float) -> Run:
    with path.open("wb") as file:
        while file.tell() < size_bytes:
            file.write(piece)
    done = run("-m", "guardband", "sense", path, "--channel-width", "1M", "--json")
    if (found := json.loads(done.output)["map"]) != MAP:
        raise SystemExit(f"{path.name} gave {found}, not {MAP}")
    return done


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=1000, help="the size of a large file")
    size_bytes = parser.parse_args().megabytes * 1e6
    kinds = {
        "rtl_power, 256 bins a row": ("scan.csv", sweeps(2_500_000, 256, 256, 256, True), LOADTXT),
        "hackrf_sweep, 5 bins a row": ("scan.csv", sweeps(5_000_000, 5, 20, 1, False), LOADTXT),
        "raw IQ, cu8": (
            "410M_20M.cu8",
            (samples() * 128 + 128).astype("u1").tobytes(),
            WELCH.format("u1"),
        ),
        "raw IQ, cf32": ("410M_20M.cf32", samples().astype("f4").tobytes(), WELCH.format("f4")),
    }
    print("| Capture | Peak memory | Time | Time ÷ that of a tenth | A tenth's time ÷ the peer's |")
    print("|---|---|---|---|---|")
    for kind, (name, piece, peer) in kinds.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, name)
            large = sense(path, piece, size_bytes)
            small = sense(path, piece, size_bytes / 10)
            against = run("-c", peer, path)
        print(
            f"| {kind} | {large.peak_mb:.0f} MB | {large.cpu_s:.1f} s | "
            f"{large.cpu_s / small.cpu_s:.1f} | {small.cpu_s / against.cpu_s:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
