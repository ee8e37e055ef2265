"""A simulated run as its samples show it, with the controller's grants drawn over them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from guardband.plots import save_figure
from guardband.sim.analyzer import Picture
from guardband.sim.run import Tenure
from guardband.sim.scenario import IncumbentSpec, Scenario
from guardband_protocol.bands import BandGrid
from guardband_protocol.masks import channels_of, fragments_of, guards_of, mask_of
from guardband_protocol.plan import BandPlan

_MHZ = 1e6
_LEAST_TOP_DB = 30
_HEADROOM_DB = 8  # keeps the strongest signal darker than its outline
_MOST_TENURES_TO_LABEL = 40
_RETUNE_S = 2.0
_ROOM_FOR_LABEL = (0.1, 0.035)  # shares of the width and the height
_PAGE, _TEXT, _MUTED, _GRANT, _INCUMBENT = "#0b1018", "#e6edf6", "#93a1b5", "#5eead4", "#ff8a5c"
_POWER = LinearSegmentedColormap.from_list(
    "power", ["#070b14", "#14224d", "#27479a", "#3f7fd0", "#9fd0f5", "#ffffff"]
)
_GRANT_STYLE: dict[str, Any] = {"fill": False, "edgecolor": _GRANT, "linewidth": 1.8}
_GUARD_STYLE: dict[str, Any] = {"fill": False, "edgecolor": "#66748a", "lw": 0, "hatch": "////"}


def plot_run(
    pictures: Sequence[Picture], tenures: Sequence[Tenure], scenario: Scenario, path: Path
) -> None:
    """One picture for each band."""
    size = 11, 2 + 3.4 * len(pictures)
    figure = Figure(figsize=size, dpi=150, layout="constrained", facecolor=_PAGE)
    panels = [
        figure.add_subplot(len(pictures), 1, at + 1, facecolor=_PAGE) for at in range(len(pictures))
    ]
    for axes, picture in zip(panels, pictures, strict=True):
        plan, own = picture.grid.whole, [each for each in tenures if each.band == picture.grid.name]
        _draw_power(figure, axes, picture)
        _draw_grants(axes, plan, own)
        if len(own) <= _MOST_TENURES_TO_LABEL:
            _label_grants(axes, plan, own, is_wide=picture.grid.tunes)
        for spec in scenario.incumbents:
            _label_incumbent(axes, scenario.grid(spec.band), spec, picture.seconds)
        _mark_recordings(axes, scenario.incumbents)
    keys = [
        Patch(label="granted channels", **_GRANT_STYLE),
        Patch(label="their guards", **_GUARD_STYLE),
    ]
    figure.legend(
        handles=keys, loc="outside upper center", ncols=2, frameon=False, labelcolor=_TEXT
    )
    for each in (*figure.axes, *(child for axes in panels for child in axes.child_axes)):
        each.tick_params(colors=_MUTED)
        each.spines[:].set_color("#243044")
        each.xaxis.label.set_color(_MUTED)
        each.yaxis.label.set_color(_MUTED)
    save_figure(figure, path)


def _draw_power(figure: Figure, axes: Axes, spectrogram: Picture) -> None:
    plan, power_db = spectrogram.grid.whole, spectrogram.above_noise_db()
    strongest_db = np.percentile(np.nan_to_num(power_db), 99.9)
    lowest_hz, highest_hz = spectrogram.edges_hz()
    image = axes.imshow(
        power_db,
        cmap=_POWER,
        vmin=0,
        vmax=max(_LEAST_TOP_DB, float(strongest_db) + _HEADROOM_DB),
        extent=(0, spectrogram.seconds, lowest_hz / _MHZ, highest_hz / _MHZ),
        origin="lower",
        aspect="auto",
    )
    low, high = _edges_mhz(plan, range(plan.channels))
    width, margin = (high - low) / plan.channels, (high - low) / 50
    axes.set(xlabel="Air time (s)", ylabel="Frequency (MHz)", ylim=(low - margin, high + margin))
    axes.ticklabel_format(useOffset=False, style="plain")
    numbers = axes.secondary_yaxis(
        "right",
        functions=(
            lambda mhz: (np.asarray(mhz) - low) / width - 0.5,
            lambda channel: low + (np.asarray(channel) + 0.5) * width,
        ),
    )
    ticks = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(0, plan.channels)
    numbers.set_yticks([tick for tick in ticks if 0 <= tick < plan.channels])
    numbers.set_ylabel("Channel")
    what = "Sensed power" if spectrogram.grid.tunes else "Power"
    figure.colorbar(image, label=f"{what} above the noise (dB)", pad=0.015, aspect=40)
    if spectrogram.grid.tunes:
        axes.set_title(spectrogram.grid.name, color=_TEXT, loc="left", parse_math=False)


def _draw_grants(axes: Axes, plan: BandPlan, tenures: Sequence[Tenure]) -> None:
    for tenure in tenures:
        guards = channels_of(guards_of(mask_of(tenure.channels), plan.guard, plan.channels))
        for channels, style in ((guards, _GUARD_STYLE), (tenure.channels, _GRANT_STYLE)):
            for fragment in fragments_of(channels):
                low, high = _edges_mhz(plan, fragment)
                lasted_s = tenure.stop_s - tenure.start_s
                axes.add_artist(Rectangle((tenure.start_s, low), lasted_s, high - low, **style))


def _label_grants(axes: Axes, plan: BandPlan, tenures: Sequence[Tenure], *, is_wide: bool) -> None:
    by_link = defaultdict(list)
    for tenure in tenures:
        by_link[tenure.link].append(tenure)
        span_s = (tenure.start_s, tenure.stop_s)
        fragments = fragments_of(tenure.channels)
        for fragment in fragments[-1:] if is_wide else fragments:
            low, high = _edges_mhz(plan, fragment)
            if is_wide:  # it is a thin line there, so its name stands above it
                low, high = high, high + 2 * _ROOM_FOR_LABEL[1] * float(np.diff(axes.get_ylim())[0])
            _label(axes, f"link {tenure.link}", _GRANT, span_s, (low, high))
    for link_tenures in by_link.values():
        for old, new in pairwise(link_tenures):
            if new.start_s - old.stop_s <= _RETUNE_S * is_wide and not set(old.channels) & set(
                new.channels
            ):
                _point_the_way(axes, plan, old, new)


def _point_the_way(axes: Axes, plan: BandPlan, old: Tenure, new: Tenure) -> None:
    source, target = (
        float(np.mean(_edges_mhz(plan, max(fragments_of(tenure.channels), key=len))))
        for tenure in (old, new)
    )
    reach_s = min(old.stop_s - old.start_s, axes.get_xlim()[1] / 12) / 2
    turn = "angle,angleA=90,angleB=0,rad=14"
    arrow = {"arrowstyle": "-|>", "connectionstyle": turn, "color": _TEXT, "lw": 2}
    axes.annotate("", (new.start_s, target), (old.stop_s - reach_s, source), arrowprops=arrow)
    if old.stop_s > axes.get_xlim()[1] / 4:  # so that the words fit
        words = f"steps aside at {old.stop_s:.2f} s  "
        axes.text(old.stop_s - reach_s, target, words, color=_TEXT, ha="right", va="center")


def _label_incumbent(axes: Axes, grid: BandGrid, spec: IncumbentSpec, seconds: float) -> None:
    if spec.mean_on_s:  # it may be off where the label would lie
        return
    span_s = (spec.start_s, min(spec.stop_s or seconds, seconds))
    text = f"incumbent arrives at {spec.start_s:g} s" if spec.start_s else "incumbent"
    runs: list[tuple[float, float]] = []
    for each in (stretch for stretch in spec.stretches(grid) if stretch.snr_db > 3):
        follows = runs and each.low_hz - runs[-1][1] < 1
        runs.append((runs.pop()[0] if follows else each.low_hz, each.high_hz))
    bottom, top = axes.get_ylim()
    for low_hz, high_hz in runs:
        _label(
            axes, text, _INCUMBENT, span_s, (max(low_hz / _MHZ, bottom), min(high_hz / _MHZ, top))
        )


def _mark_recordings(axes: Axes, incumbents: Sequence[IncumbentSpec]) -> None:
    """Only its start, as a file's signals may lie anywhere in it."""
    for start_s in {spec.start_s for spec in incumbents if spec.file}:
        if 0 < start_s < axes.get_xlim()[1]:
            axes.axvline(start_s, color=_INCUMBENT, linestyle=":", linewidth=1)
            words, place = f" a recording starts at {start_s:g} s", axes.get_xaxis_transform()
            style: dict[str, Any] = {"color": _INCUMBENT, "va": "top", "clip_on": True}
            axes.text(start_s, 0.985, words, transform=place, **style)


def _label(
    axes: Axes, text: str, colour: str, span_s: tuple[float, float], span_mhz: tuple[float, float]
) -> None:
    """Names a stretch of the picture at its start, if it is large enough."""
    spans, limits = np.array([span_s, span_mhz]), np.array([axes.get_xlim(), axes.get_ylim()])
    if np.all(np.diff(spans).ravel() / np.diff(limits).ravel() >= _ROOM_FOR_LABEL):
        chip = {"boxstyle": "round,pad=0.25", "facecolor": colour, "linewidth": 0}
        x, y = span_s[0] + limits[0, 1] / 40, spans[1].mean()
        style: dict[str, Any] = {"color": _PAGE, "size": 9.5, "weight": "bold", "bbox": chip}
        axes.text(x, y, text, va="center", clip_on=True, parse_math=False, **style)


def _edges_mhz(plan: BandPlan, channels: range) -> tuple[float, float]:
    low_hz, high_hz = plan.edges_hz(channels)
    return low_hz / _MHZ, high_hz / _MHZ
