"""All checks of a node, in the order in which one depends on another."""

from collections.abc import Iterator

from guardband.doctor.controller import check_keys, check_reach
from guardband.doctor.cpu import check_cpu
from guardband.doctor.radio import check_bindings, check_device
from guardband.findings import Finding
from guardband.live.bands import grid_of, has_bands
from guardband_agent.setup import NodeSetup
from guardband_controller.nodes.pins import pinned_window
from guardband_protocol.errors import ControllerError
from guardband_protocol.node_messages import Hello
from guardband_protocol.operator_messages import Status
from guardband_protocol.plan import BandPlan
from guardband_protocol.units import format_quantity


def examine(node: NodeSetup) -> Iterator[Finding]:
    keys, routes = check_keys(node)
    yield keys
    status = None
    if routes:
        reach, status = check_reach(routes, node.name)
        yield reach
    else:
        yield Finding("controller", "skipped", "Mend the keys first.")
    if status and has_bands(status):
        finding, plan = _choose_window(node, status)
    else:
        finding, plan = _choose_plan(node.config.plan, status)
    yield finding
    yield (bindings := check_bindings(node))
    running = [each for each in status.nodes if each.name == node.name] if status else []
    if bindings.verdict == "failed":
        yield Finding("device", "skipped", "Mend the bindings first.")
    elif not (running and running[0].online):
        yield check_device(node, plan)
    elif fault := running[0].fault:
        yield Finding("device", "failed", f"The running agent reports: {fault}")
    else:
        yield Finding("device", "ok", "The running agent holds it, and reports no fault.")
    yield check_cpu(node, plan)


def _choose_plan(pinned: BandPlan | None, status: Status | None) -> tuple[Finding, BandPlan]:
    plan = status.plan if status else pinned or BandPlan()
    summary = (
        f"{plan.channels} channels at {format_quantity(plan.center_hz, 'Hz')}, "
        f"{format_quantity(plan.sample_rate_hz, 'S/s')}"
    )
    if pinned not in (None, plan):
        remedy = "this node's [plan] differs, so it would be refused; make the two agree"
        return Finding("plan", "failed", f"The controller has {summary}, and {remedy}."), plan
    if not (status or pinned):
        remedy = "if the controller has another, copy its [plan] into this node's config"
        return Finding("plan", "warning", f"Assuming the default of {summary}; {remedy}."), plan
    source = "the controller" if status else "this node's config"
    return Finding("plan", "ok", f"{summary}, from {source}."), plan


def _choose_window(node: NodeSetup, status: Status) -> tuple[Finding, BandPlan]:
    """Of the band that asks the most of it."""
    config, grids = node.config, {band.name: grid_of(band) for band in status.bands}
    hello = Hello(node=node.name, instance="doctor", plan=config.plan, bands=config.bands or ())
    try:
        pinned = pinned_window(hello, grids)
    except ControllerError as error:
        return Finding("plan", "failed", str(error)), status.plan
    served = [grids[name] for name in config.bands or grids]
    window = pinned or max(served, key=lambda grid: grid.plan.sample_rate_hz).window()
    rate = format_quantity(window.plan.sample_rate_hz, "S/s")
    bands = ", ".join(map(str, [pinned.grid] if pinned else served))
    detail = f"It serves {bands}, and is tried at {window}, {rate}."
    return Finding("plan", "ok", detail), window.plan
