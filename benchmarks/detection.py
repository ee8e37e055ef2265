"""How often the live sensor reports a signal, against its SNR. Draws detection.png."""

import sys

import numpy as np
from matplotlib.figure import Figure

from benchmarks.pictures import IMAGES
from guardband.plots import style_chart
from guardband_protocol.node_messages import QUIET
from tests.support.scene import Scene

SNRS_DB = [-4, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 2, 3, 4, 6]
BUSY = [0, 4, 9, 14, 19, 25, 30, 35, 41, 49]  # with the band's edges and its centre
# Each run starts a new sensor, so that hysteresis does not carry a lucky find for long.
RUNS, SECONDS = 25, 0.7


def heard(snr_db):
    """For each report and channel, whether the sensor says that someone is there."""
    incumbents = [{"channels": BUSY, "snr_db": snr_db}]
    reports = [
        report
        for seed in range(RUNS)
        for report in Scene(seed=seed, incumbents=incumbents).evidence(SECONDS)
    ]
    return np.array([list(report) for report in reports]) != QUIET


def draw(found):
    figure = Figure(figsize=(6, 3.2), dpi=110, layout="constrained")
    axes = figure.subplots()
    axes.plot(SNRS_DB, 100 * np.array(found), "o-", color="#0072B2", markersize=4)
    axes.set(xlabel="SNR in the channel (dB)", ylabel="Reports that show it (%)")
    axes.set_title("A steady signal on one channel, at the default margin", fontsize="medium")
    style_chart(axes)
    figure.savefig(IMAGES / "detection.png")


def main():
    tables = {snr_db: heard(snr_db) for snr_db in SNRS_DB}
    draw([table[:, BUSY].mean() for table in tables.values()])
    signals = tables[3][:, BUSY]
    noise = np.delete(np.concatenate(list(tables.values())), BUSY, axis=1)
    print("| | Measured | Target |\n|---|--:|--:|")
    print(f"| Found at 3 dB | {signals.sum():,} of {signals.size:,} | 99% |")
    print(f"| False alarms | {noise.sum():,} of {noise.size:,} | 0.1% |")
    sys.exit(not (signals.mean() >= 0.99 and noise.mean() <= 0.001))


if __name__ == "__main__":
    main()
