"""The results as a CSV, and as figures with 95% intervals."""

import csv
from collections.abc import Sequence
from dataclasses import astuple, fields
from itertools import cycle
from math import isnan
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from guardband.evaluation import churn, paper
from guardband.evaluation.estimates import Estimate
from guardband.plots import COLOURS, style_chart

_LABELS = {
    "p_busy": "Probability that a channel is busy",
    "demand": "Demand (channels)",
    "requests": f"Requests so far ({churn.LOAD_ERLANGS} in a mean holding time)",
    "efficiency": "Spectrum efficiency",
    "new_guards": "New guards",
    "infeasible": "Share of runs with no room",
    "blocked": f"Blocking rate, last {churn.WINDOW} requests",
    "fragments": "Fragments in a granted link",
}
_SETTINGS = {
    "p_busy": f"d = {paper.DEMAND}",
    "demand": f"p_busy = {paper.P_BUSY}",
    "requests": f"p_busy = {churn.P_BUSY}, d = 1 to {churn.MAX_DEMAND}",
}
# Curves often coincide, so markers are hollow and of different sizes, and dashes differ too.
_STYLES = [
    ("o", 9, "-"),
    ("x", 6, "--"),
    ("s", 5, "-."),
    ("^", 6, ":"),
    ("D", 5, "-"),
    ("v", 6, "--"),
    ("*", 8, "-."),
]


def write_report(estimates: Sequence[Estimate], folder: Path) -> None:
    with (folder / "results.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(field.name for field in fields(Estimate))
        writer.writerows(map(_cell, astuple(estimate)) for estimate in estimates)
    for sweep in paper.SWEEPS:
        for metric in ("efficiency", "new_guards", "infeasible"):
            _figure(estimates, sweep, [metric]).savefig(folder / f"{metric}_vs_{sweep}.png")
    _figure(estimates, "requests", ["blocked", "fragments"]).savefig(folder / "churn.png")


def _cell(value: object) -> object:
    if not isinstance(value, float):
        return value
    return "" if isnan(value) else f"{round(value, 6):g}"


def _figure(estimates: Sequence[Estimate], sweep: str, metrics: Sequence[str]) -> Figure:
    figure = Figure(figsize=(5 * len(metrics), 3.7), dpi=110, layout="constrained")
    figure.suptitle(f"M = {paper.BAND_SIZE}, {_SETTINGS[sweep]}; 95% intervals", fontsize="medium")
    for axes, metric in zip(
        figure.subplots(1, len(metrics), squeeze=False)[0], metrics, strict=True
    ):
        _plot(axes, [each for each in estimates if (each.sweep, each.metric) == (sweep, metric)])
        axes.set(xlabel=_LABELS[sweep], ylabel=_LABELS[metric])
    return figure


def _plot(axes: Axes, estimates: Sequence[Estimate]) -> None:
    names = dict.fromkeys(estimate.algorithm for estimate in estimates)
    for name, colour, (marker, size, dashes) in zip(names, cycle(COLOURS), cycle(_STYLES)):
        curve = [estimate for estimate in estimates if estimate.algorithm == name]
        x, mean, low, high = zip(*((p.x, p.mean, p.low, p.high) for p in curve), strict=True)
        axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.plot(
            x, mean, marker + dashes, color=colour, markersize=size, fillstyle="none", label=name
        )
        axes.set_xticks(x)
    style_chart(axes)
    for text in axes.legend(fontsize="small", handlelength=3).get_texts():
        text.set_parse_math(False)  # A plugin's name is only text.
