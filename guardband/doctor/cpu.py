"""The sample rate that one core holds, measured on the agent's own sample path."""

import time

import numpy as np

from guardband.findings import Finding, Verdict
from guardband_agent.frontend.cleaning import Cleaner
from guardband_agent.frontend.mixer import Mixer
from guardband_agent.modem import Receiver, TransmitStream
from guardband_agent.radios.base import IqRadio
from guardband_agent.radios.sim import SimRadio
from guardband_agent.sensing.live import LiveSensor
from guardband_agent.setup import NodeSetup
from guardband_agent.traffic import PATTERN
from guardband_protocol.errors import BadInput
from guardband_protocol.plan import BandPlan
from guardband_protocol.units import format_quantity
from guardband_protocol.waveform import BURST_SYMBOLS, PAUSE_SYMBOLS, check_plan

_MEASURE_S = 0.3
_BLOCK_SYMBOLS = 16
_NOISE_RMS = 0.005
_DC = 0.002  # so that cleaning has work to do
_HEADROOM = 1.5


def check_cpu(node: NodeSetup, plan: BandPlan) -> Finding:
    modem = issubclass(node.radio, IqRadio) and not node.config.sense_only
    try:
        limit_hz = _measure_limit_hz(node, plan, modem)
    except BadInput as error:
        return Finding("cpu", "failed", str(error))
    work = "sensing while it sends and receives on all channels" if modem else "sensing"
    limit, needed = format_quantity(limit_hz, "S/s", 2), format_quantity(plan.sample_rate_hz, "S/s")
    said = f"One core holds about {limit}, {work}; the plan needs {needed}."
    if limit_hz >= _HEADROOM * plan.sample_rate_hz:
        return Finding("cpu", "ok", said)
    # The simulated air waits for a slow node. A real one does not.
    copes = limit_hz >= plan.sample_rate_hz or node.radio is SimRadio
    verdict: Verdict = "warning" if copes else "failed"
    safe = format_quantity(limit_hz / _HEADROOM, "S/s", 2)
    return Finding(
        "cpu", verdict, f"{said} Lower its sample_rate_hz to {safe}, or keep links narrow."
    )


def _measure_limit_hz(node: NodeSetup, plan: BandPlan, modem: bool) -> float:
    count = _BLOCK_SYMBOLS * plan.symbol_samples
    blocks_per_frame = -(-(BURST_SYMBOLS + PAUSE_SYMBOLS) // _BLOCK_SYMBOLS)
    rails = np.random.default_rng(0).standard_normal(2 * count, dtype=np.float32)
    noise = (rails * np.float32(_NOISE_RMS)).view(np.complex64) + np.complex64(_DC)
    sensor, stream = LiveSensor(plan, node.config.sensing), TransmitStream(plan, lambda: PATTERN)
    cleaner, up, down = Cleaner(plan), Mixer(plan), Mixer(plan)
    up.jump_to(-plan.spacing_hz)
    down.jump_to(plan.spacing_hz)
    receiver = None
    if modem:
        check_plan(plan)
        stream.retune(range(plan.channels))
        receiver = Receiver(range(plan.channels), plan=plan)

    def run_frame() -> int:
        for _ in range(blocks_per_frame):
            sent = stream.read(count)
            heard = down.shift(cleaner.push(noise if sent is None else noise + up.shift(sent)))
            sensor.push(heard, 0.0)
            if receiver:
                receiver.push(heard)
        return blocks_per_frame * count

    run_frame()  # the first fills caches
    started, samples = time.thread_time(), 0
    while (spent_s := time.thread_time() - started) < _MEASURE_S:
        samples += run_frame()
    return samples / spent_s
