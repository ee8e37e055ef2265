"""Algorithms side by side, over the seeds of one scenario."""

from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from guardband.experiments.report import METRICS, Report
from guardband.plots import COLOURS, save_figure, style_chart

_PANELS = "blocking_percent", "moves", "new_guards_per_placement", "goodput_kbps", "on_incumbent_s"
_LONGEST_LABEL, _LETTERS_ACROSS = 24, 42


def plot_comparison(report: Report, title: str, paths: list[Path]) -> None:
    figure = Figure(figsize=(11, 6.4), dpi=110, layout="constrained")
    figure.suptitle(f"{title}. Dots are seeds, and bars 95% intervals.", fontsize="medium")
    *panels, curves = figure.subplots(2, 3).ravel()
    for axes, metric in zip(panels, _PANELS, strict=True):
        _draw_metric(axes, report, metric)
    _draw_moves(curves, report)
    for path in paths:
        save_figure(figure, path)


def _draw_metric(axes: Axes, report: Report, metric: str) -> None:
    estimates = [each for each in report.estimates() if each["metric"] == metric]
    for at, (each, colour) in enumerate(zip(estimates, cycle(COLOURS))):
        values = list(report.values(each["algorithm"], metric).values())
        beside = at - 0.2 + np.linspace(-0.08, 0.08, len(values))
        axes.plot(beside, values, ".", color=colour, alpha=0.4, markersize=4)
        if each["low"] is not None:
            axes.plot([at, at], [each["low"], each["high"]], "_-", color=colour, markersize=10)
        axes.plot([at] * bool(values), [each["mean"]] * bool(values), "o", color=colour)
    names = [label[:_LONGEST_LABEL] for label in report.labels]
    slant = 25 * (len(names) * max(map(len, names)) > _LETTERS_ACROSS)
    if len({each["runs"] for each in estimates}) > 1:
        names = [f"{name}\nn = {each['runs']}" for name, each in zip(names, estimates, strict=True)]
    axes.set_xticks(range(len(names)), names, parse_math=False, rotation=slant)
    axes.set(ylabel=METRICS[metric].title, xlim=(-0.6, len(names) - 0.5))
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    style_chart(axes)


def _draw_moves(axes: Axes, report: Report) -> None:
    lines = []
    for label, colour in zip(report.labels, cycle(COLOURS)):
        means = {at_s: mean for (whose, at_s), mean in report.moves.items() if whose == label}
        points = [(at_s, means[at_s].value, *means[at_s].interval()) for at_s in sorted(means)]
        times_s, moves, low, high = np.reshape(points, (-1, 4)).T
        axes.fill_between(times_s, low, high, color=colour, alpha=0.15, linewidth=0)
        lines += axes.plot(times_s, moves, color=colour)
    axes.set(xlabel="Time (s)", ylabel="Forced moves so far", xlim=(0, None), ylim=(0, None))
    names = [label[:_LONGEST_LABEL] for label in report.labels]
    for text in axes.legend(lines, names, fontsize="small").get_texts():
        text.set_parse_math(False)
    style_chart(axes)
