"""Nodes that cannot be retuned: by a plan in their config, or as their radio is a flowgraph."""

from collections.abc import Collection, Mapping

from guardband_controller.causes import list_names
from guardband_protocol.bands import BandGrid, Window
from guardband_protocol.errors import ControllerError
from guardband_protocol.node_messages import Hello, RadioState
from guardband_protocol.plan import BandPlan


def pinned_window(hello: Hello, grids: Mapping[str, BandGrid]) -> Window | None:
    """Raises `ControllerError` if its config asks for what the testbed does not have."""
    served = [grid for name, grid in grids.items() if name in (hello.bands or grids)]
    is_one_plan = not next(iter(grids.values())).tunes
    if not is_one_plan and (unknown := [name for name in hello.bands if name not in grids]):
        raise ControllerError(
            f"Node {hello.node} serves the band {unknown[0]}, which the controller does not have; "
            f"choose from {list_names(grids)}."
        )
    if (plan := hello.plan) is None:
        return None
    windows = (grid.window_near(plan.center_hz) for grid in served or grids.values())
    near = min(windows, key=lambda each: abs(each.plan.center_hz - plan.center_hz))
    window = near.grid.window_at(plan.center_hz) or near
    if window.plan != plan:
        whose = "the controller's" if is_one_plan else f"the nearest window of {near.grid}"
        raise ControllerError(
            f"Node {hello.node} pins another band plan than {whose} "
            f"({differences(plan, window.plan)}); make their configs agree."
        )
    return window


def window_kept(
    radio: RadioState, bands: Collection[str], grids: Mapping[str, BandGrid]
) -> Window | None:
    """None too if its centre is no window's. Its agent then reports that as its radio's fault."""
    if radio.keeps_hz is None:
        return None
    served = (grid for name, grid in grids.items() if grid.tunes and name in (bands or grids))
    return next(filter(None, (grid.window_at(radio.keeps_hz) for grid in served)), None)


def differences(theirs: BandPlan, ours: BandPlan) -> str:
    return ", ".join(
        f"{key} {value:.12g}, not {getattr(ours, key):.12g}"
        for key, value in theirs
        if value != getattr(ours, key)
    )
