"""Whether the radio opens with the node's settings, and what it then hears."""

import math
import time
from contextlib import closing

import numpy as np

from guardband.findings import Finding
from guardband_agent.radios.base import IqRadio, MaskRadio, Radio, Samples, Sweep
from guardband_agent.radios.soapy.options import SoapyOptions
from guardband_agent.radios.soapy.process import start_host
from guardband_agent.setup import NodeSetup
from guardband_protocol.errors import GuardbandError
from guardband_protocol.plan import BandPlan

_LISTEN_S = 0.5
_PATIENCE_S = 5.0
_FULL_SCALE = 0.98
_CLIPPED_SHARE = 1e-3


def check_bindings(node: NodeSetup) -> Finding:
    options = node.radio_options if isinstance(node.radio_options, SoapyOptions) else None
    try:
        with closing(start_host(options.python if options else None)) as host:
            return Finding("bindings", "ok", f"SoapySDR {host.version}, under {host.python}.")
    except GuardbandError as error:
        if options:
            return Finding("bindings", "failed", str(error))
        return Finding("bindings", "skipped", f"This radio does without them. {error}")


def check_device(node: NodeSetup, plan: BandPlan) -> Finding:
    try:
        with closing(node.radio(node.radio_setup(plan))) as radio:
            return _judge(radio, _listen(radio, plan))
    except GuardbandError as error:
        return Finding("device", "failed", str(error))
    except Exception as error:
        return Finding("device", "failed", f"The radio raised {error!r}; report it to its author.")


def _listen(radio: Radio, plan: BandPlan) -> list[Samples] | Sweep:
    blocks: list[Samples] = []
    missing, deadline = _LISTEN_S * plan.sample_rate_hz, time.monotonic() + _PATIENCE_S
    while missing > 0 and time.monotonic() < deadline:
        arrived = radio.receive(0.01)
        if isinstance(arrived, Sweep):
            return arrived
        if arrived:
            blocks.append(arrived)
            missing -= len(arrived.iq)
    return blocks


def _judge(radio: Radio, heard: list[Samples] | Sweep) -> Finding:
    opened = f"Open ({radio.description})." if radio.description else "Open."
    if isinstance(heard, Sweep):
        return Finding("device", "ok", f"{opened} Its sweep shows {heard.map}")
    if not heard:
        must = isinstance(radio, IqRadio) and radio.receives
        remedy = "check its source of samples"
        if isinstance(radio, MaskRadio):
            remedy = "this node will not sense unless its PHY passes samples on"
        said = f"{opened} Nothing arrived in {_PATIENCE_S:g} s; {remedy}."
        return Finding("device", "failed" if must else "warning", said)
    rails = np.concatenate([block.iq for block in heard]).view(np.float32)
    power = 2 * float(np.mean(np.square(rails, dtype=np.float64)))
    if not 0 < power < math.inf:
        said = f"{opened} It delivers no noise at all, so it cannot sense; raise its rx gain."
        return Finding("device", "failed", said)
    said = f"{opened} It hears {10 * math.log10(power):.0f} dBFS"
    if (clipped := np.mean(np.abs(rails) >= _FULL_SCALE)) > _CLIPPED_SHARE:
        remedy = "lower its rx gain, or add an attenuator"
        return Finding("device", "warning", f"{said} and clips {clipped:.1%} of samples; {remedy}.")
    if gaps := sum(block.after_gap for block in heard[1:]):
        remedy = "use a faster port, or lower the plan's sample_rate_hz"
        return Finding("device", "warning", f"{said}, but lost samples {gaps} times; {remedy}.")
    return Finding("device", "ok", f"{said}.")
