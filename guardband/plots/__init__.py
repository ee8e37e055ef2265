"""Pictures. They are drawn on a bare `Figure`, so they need neither pyplot nor a display."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

from guardband_protocol.errors import BadInput
from guardband_protocol.textfile import shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#000000", "#56B4E9"
"""Okabe and Ito's, which the colour-blind can tell apart."""

_SUFFIXES = (".png", ".svg", ".pdf")


def check_figure_path(path: Path) -> None:
    """Lets a command refuse a bad path before it does slow work."""
    if path.suffix.lower() not in _SUFFIXES:
        raise BadInput(f"Cannot draw to {shown(path)}; end its name in {', '.join(_SUFFIXES)}.")
    if not os.path.isdir(path.parent):  # noqa: PTH112 (Path.is_dir can raise)
        raise BadInput(f"There is no folder {shown(path.parent)}; create it, or choose another.")


def style_chart(axes: Axes) -> None:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def save_figure(figure: Figure, path: Path) -> None:
    check_figure_path(path)
    # Drawn in memory first, so that a failure leaves an earlier picture as it was.
    picture = io.BytesIO()
    kind = path.suffix[1:].lower()
    figure.savefig(picture, format=kind, metadata={"CreationDate": None} if kind == "pdf" else None)
    try:
        path.write_bytes(picture.getvalue())
    except OSError as error:
        raise BadInput(f"Cannot write {shown(path)}: {error.strerror}; choose another.") from None
