"""What a guard is worth: a link between two neighbours, 0, 1 or 2 guard channels away.

Draws modem-guards.png. Exits with 1 if a target is missed.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from benchmarks.modem_link import (
    MOST_LOSS,
    PLAN,
    Conditions,
    Unwindowed,
    busy_link,
    measure,
    report_targets,
)
from benchmarks.pictures import curve_options
from guardband.plots import style_chart
from guardband_agent.modem.symbols import Analyser

LINK = range(14, 17)
NEIGHBOUR_WIDTH = 6
SNR_DB = 30
STRONGER_DB = range(0, 75, 5)
TARGET_STRONGER_DB = 20
GUARD_COLOURS = {0: "#D55E00", 1: "#0072B2", 2: "#009E73"}
SHAPINGS = {"windowed": (PLAN, "-"), "no window": (Unwindowed(), "--")}


def between_neighbours(link, guards, snr_db, stronger_db):
    below, above = link.start - guards, link.stop + guards
    channels = (*range(below - NEIGHBOUR_WIDTH, below), *range(above, above + NEIGHBOUR_WIDTH))
    return Conditions(snr_db, neighbour=channels, neighbour_db=stronger_db)


def subcarrier_powers(samples, plan):
    """The mean power on each of the link's subcarriers, through the receiver's own window."""
    hop = plan.symbol_samples + 1  # slides through every timing
    spectra = Analyser(plan).spectra(samples, 0, hop, len(samples) // hop - 1)
    return np.mean(np.abs(spectra[:, plan.subcarriers(tuple(LINK))]) ** 2, axis=0)


def sirs_db(rng, plan, guards):
    """Each subcarrier's signal over what leaks into it from neighbours of equal power."""
    count = 200 * plan.symbol_samples
    signal = subcarrier_powers(busy_link(rng, LINK, count, plan), plan).mean()
    others = between_neighbours(LINK, guards, SNR_DB, 0).neighbour
    leaks = [subcarrier_powers(busy_link(rng, others, count, plan), plan) for _ in range(12)]
    return 10 * np.log10(signal / np.mean(leaks, axis=0))


def losses(rng, plan, guards, packets):
    """Loss by the neighbours' power, until the link is dead."""
    points = {}
    for stronger_db in STRONGER_DB:
        conditions = between_neighbours(LINK, guards, SNR_DB, stronger_db)
        points[stronger_db], _ = measure(rng, lambda: LINK, "qpsk-1/2", conditions, packets, plan)
        if points[stronger_db] == 1 and stronger_db >= TARGET_STRONGER_DB:
            break
    return points


def tolerated(points):
    too_strong = [stronger_db for stronger_db, loss in points.items() if loss > MOST_LOSS]
    return f"{too_strong[0] - STRONGER_DB.step:+} dB" if too_strong else f"over {max(points):+} dB"


def draw(results, path):
    figure = Figure(figsize=(10, 4), dpi=110, layout="constrained")
    title = f"A link of {len(LINK)} channels between two unsynchronised neighbours"
    figure.suptitle(title, fontsize="medium")
    left, right = figure.subplots(1, 2)
    for (shaping, guards), (sirs, points) in results.items():
        style = {"color": GUARD_COLOURS[guards], "linestyle": SHAPINGS[shaping][1]}
        left.plot(sirs, label=f"{guards} guard{'s' * (guards != 1)}, {shaping}", **style)
        right.plot(list(points), list(points.values()), marker=".", **style)
    left.set(title="Neighbours of equal power", xlabel="Subcarrier of the link")
    left.set(ylabel="Signal to interference (dB)", ylim=0)
    right.set(title=f"qpsk-1/2 at {SNR_DB} dB SNR", ylabel="200-byte packets lost")
    right.set(xlabel="Neighbours' power over the link's (dB)")
    right.yaxis.set_major_formatter(PercentFormatter(1))
    right.axvline(TARGET_STRONGER_DB, color="grey", linestyle=":")
    for axes in left, right:
        style_chart(axes)
    figure.legend(loc="outside right center", fontsize="small", handlelength=3)
    figure.savefig(path)


def main():
    options = curve_options(__doc__, 100, "for each point of a curve")
    rng = np.random.default_rng(0)

    cases = [
        (
            f"Neighbours at +{TARGET_STRONGER_DB} dB, one guard; 8 dB; {len(link)} of 50 channels",
            lambda link=link: link,
            between_neighbours(link, 1, 8, TARGET_STRONGER_DB),
        )
        for link in (range(14, 15), range(14, 20), range(7, 43))
    ]
    met = report_targets(rng, cases, 6 * options.packets)

    results = {
        (shaping, guards): (sirs_db(rng, plan, guards), losses(rng, plan, guards, options.packets))
        for shaping, (plan, _) in SHAPINGS.items()
        for guards in GUARD_COLOURS
    }
    at = f"lost at +{TARGET_STRONGER_DB} dB"
    print(f"\n| shaping | guards | worst subcarrier's SIR | {at} | neighbours tolerated |")
    print("|---|--:|--:|--:|--:|")
    for (shaping, guards), (sirs, points) in results.items():
        figures = f"{sirs.min():.0f} dB | {points[TARGET_STRONGER_DB]:.0%} | {tolerated(points)}"
        print(f"| {shaping} | {guards} | {figures} |")
    draw(results, options.out / "modem-guards.png")
    sys.exit(not met)


if __name__ == "__main__":
    main()
