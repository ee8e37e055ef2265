"""One saturated link between two flawed radios on the simulated air, in one process."""

from dataclasses import dataclass

import numpy as np

from benchmarks.modem_link import PLAN
from guardband.sim.levels import NOISE_DB
from guardband.sim.medium import Medium
from guardband.sim.scenario import Scenario
from guardband_agent.frontend.iq_correction import IqCorrector
from guardband_agent.frontend.mixer import Mixer
from guardband_agent.modem import Receiver, TransmitStream

PACKET_BYTES = 1000
_SETTLING_SAMPLES = 600_000  # of noise, on which the receiver learns its DC and its mirror


@dataclass(frozen=True)
class Delivery:
    sent: int
    lost: int
    snr_db: float | None
    """As the receiver reported it."""


def radios(profile, snr_db, seed, plan=PLAN, flaws=None, **path):
    """Both have the profile, and `flaws` in place of its own."""
    node = {"profile": profile, **(flaws or {})}
    return Scenario(
        seed=seed,
        controller={"plan": plan},
        nodes={"a": node, "b": node},
        paths=[{"between": ("a", "b"), "loss_db": -NOISE_DB - snr_db, **path}],
    )


def deliver(scenario, channels, mcs, packets):
    """Sends from a to b. Each corrects as its agent would, with its true frequency error."""
    plan, medium = scenario.controller.plan, Medium(scenario)
    rng = scenario.rng("packets")
    sent = [rng.bytes(PACKET_BYTES) for _ in range(packets)]
    queue = iter(sent)
    stream, receiver = TransmitStream(plan, lambda: next(queue, None)), Receiver(channels, plan)
    corrector, up, down = IqCorrector(plan), Mixer(plan), Mixer(plan)
    for name, mixer, sign in (("a", up, -1), ("b", down, 1)):
        medium.attach(name)
        mixer.jump_to(sign * scenario.flaws(name).frequency_error_hz(plan.center_hz))
    received, number, silent_blocks = [], 0, 0
    while stream.packets_sent < packets or silent_blocks < 2:
        if number == _SETTLING_SAMPLES // medium.block_samples:
            stream.retune(channels, mcs)
        block = stream.read(medium.wanted("a"))
        silent_blocks = silent_blocks + 1 if block is None else 0
        on_air = {} if block is None else {"a": up.shift(block)}
        heard = dict(medium.mix(number, number * medium.block_s, on_air))["b"]
        received += receiver.push(down.shift(corrector.push(heard)))
        number += 1
    intact = set(received)
    if received != [packet for packet in sent if packet in intact]:
        raise AssertionError("the receiver made up, repeated or reordered a packet")
    return Delivery(packets, packets - len(received), receiver.snr_db)


def block_of(seed, width, plan=PLAN):
    """`width` adjacent channels, anywhere in the band."""
    first = int(np.random.default_rng(seed).integers(plan.channels - width + 1))
    return range(first, first + width)
