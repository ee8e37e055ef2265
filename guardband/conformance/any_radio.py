"""What every radio must do. A check's name is its function's; its docstring states the rule."""

import math
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from guardband.conformance.bench import PATIENCE_S, Bench, Skipped, Suspect, require
from guardband_agent.radios.base import IqRadio, MaskRadio, Radio, Samples, Sweep
from guardband_protocol.masks import BUSY, FREE, UNKNOWN

Result = TypeVar("Result")

_LONGEST_CALL_S = 0.5
_NEGLECT_S = 1.5
_LONGEST_BACKLOG_S = 0.5


def reopens(bench: Bench) -> None:
    """It can be closed twice, and then opened again."""
    first = bench.open()
    require(
        isinstance(first, IqRadio | MaskRadio) or not (first.transmits or first.receives),
        "It offers to carry links, but is neither an IqRadio nor a MaskRadio.",
    )
    first.close()
    bench.close_radio()
    bench.open().receive(0)


def keeps_timeouts(bench: Bench) -> None:
    """receive() waits no longer than it is told to, and does not spin."""
    radio, empty = bench.open(), 0
    promptly("receive(0)", lambda: radio.receive(0))
    ends_at = time.monotonic() + 0.2
    while time.monotonic() < ends_at:
        empty += promptly("receive(0.02)", lambda: radio.receive(0.02)) is None
    require(empty < 100, "receive(0.02) returns None at once; wait for the timeout.")


def delivers(bench: Bench) -> None:
    """What it receives is well formed, and stays as it was."""
    radio = bench.open()
    first = _next_arrival(radio)
    if isinstance(first, Sweep):
        _check_sweep(first, bench.plan.channels)
        return
    kept = _checked(first).iq.copy()
    for _ in range(8):
        if isinstance(later := _next_arrival(radio), Samples):
            _checked(later)
    require(np.array_equal(first.iq, kept), "It reuses the array of earlier samples; give a copy.")


def stays_current(bench: Bench) -> None:
    """Left unread, it drops old samples and says so."""
    radio = bench.open()
    if isinstance(_next_arrival(radio), Sweep):
        raise Skipped("it gives sweeps")
    delivered_s, elapsed_s, gap = _read_after_neglect(radio, bench.plan.sample_rate_hz)
    require(
        delivered_s < elapsed_s + _LONGEST_BACKLOG_S,
        f"It gave {delivered_s:.1f} s of samples in {elapsed_s:.1f} s; "
        f"keep to the plan's rate, and drop samples older than {_LONGEST_BACKLOG_S:g} s.",
        Suspect,  # a flowgraph catches up after a pause
    )
    # A flowgraph without hardware may simply have waited for its reader.
    require(gap or isinstance(radio, MaskRadio), "It lost samples without setting after_gap.")


def opens_silent(bench: Bench) -> None:
    """It radiates nothing until it is told to."""
    bench.need_outside_witness()
    bench.open_on_air()
    bench.expect((), "Just opened")


CHECKS = (reopens, keeps_timeouts, delivers, stays_current, opens_silent)


def promptly(what: str, call: Callable[[], Result]) -> Result:
    started = time.monotonic()
    result = call()
    took_s = time.monotonic() - started
    too_long = f"{what} took {took_s:.1f} s, which holds up heartbeats."
    require(took_s < _LONGEST_CALL_S, too_long, Suspect)
    return result


def _read_after_neglect(radio: Radio, rate_hz: float) -> tuple[float, float, bool]:
    """How many seconds of samples it gives then, in how many seconds, and whether after a gap."""
    time.sleep(_NEGLECT_S)
    started, delivered_s, gap = time.monotonic(), 0.0, False
    while (elapsed_s := time.monotonic() - started) < 0.3 or delivered_s < 0.1:
        if isinstance(arrived := _next_arrival(radio), Samples):
            delivered_s += len(arrived.iq) / rate_hz
            gap |= arrived.after_gap
    return delivered_s, elapsed_s, gap


def _next_arrival(radio: Radio) -> Samples | Sweep:
    optional = isinstance(radio, MaskRadio) or (isinstance(radio, IqRadio) and not radio.receives)
    deadline = time.monotonic() + (PATIENCE_S / 4 if optional else PATIENCE_S)
    while (arrived := radio.receive(0.01)) is None:
        if time.monotonic() > deadline:
            require(optional, f"receive() gave nothing within {PATIENCE_S:g} s.")
            raise Skipped("it does not sense")
    kinds = (Samples,) if isinstance(radio, IqRadio) else (Samples, Sweep)
    wanted = " or ".join(kind.__name__ for kind in kinds)
    require(isinstance(arrived, kinds), f"receive() gave {type(arrived).__name__}, not {wanted}.")
    return arrived


def _checked(samples: Samples) -> Samples:
    iq = samples.iq
    require(
        isinstance(iq, np.ndarray) and iq.dtype == np.complex64 and iq.ndim == 1 and len(iq),
        "Samples.iq must be a one-dimensional array of complex64, and not empty.",
    )
    require(np.isfinite(iq).all(), "Its samples are not all finite.")
    require(np.mean(np.abs(iq) ** 2) <= 2, "Its samples go beyond full scale, which is 1.")
    return samples


def _check_sweep(sweep: Sweep, channels: int) -> None:
    require(
        len(sweep.map) == channels and set(sweep.map) <= {BUSY, FREE, UNKNOWN},
        f"Sweep.map must hold one of {BUSY} {FREE} {UNKNOWN} for each of {channels} channels.",
    )
    require(
        len(sweep.above_floor_db) == channels
        and all(level is None or math.isfinite(level) for level in sweep.above_floor_db),
        f"Sweep.above_floor_db must hold a finite level or None for each of {channels} channels.",
    )
    require(sweep.took_s >= 0 and sweep.valid_s > 0, "A Sweep needs took_s >= 0 and valid_s > 0.")
