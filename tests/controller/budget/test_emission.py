"""The model's shapes, against the real modem through the simulator's analogue stages."""

import numpy as np
import pytest

from guardband import BandPlan
from guardband.modem import Transmitter
from guardband.sim.analogue import TransmitChain
from guardband.sim.profiles import Flaws
from guardband_agent.modem.symbols import Analyser
from guardband_controller.budget import emission
from guardband_protocol.masks import mask_of

PLAN = BandPlan()


def seen_by_a_neighbour(channels, **flaws):
    rng = np.random.default_rng(1)
    sent = np.concatenate([Transmitter(channels).modulate(rng.bytes(8000)) for _ in range(3)])
    sent = sent[: len(sent) // 1024 * 1024]
    radiated = TransmitChain(Flaws(**flaws), PLAN, rng).radiate(sent, len(sent), 0)
    spectra = Analyser(PLAN, 0.1).spectra(radiated, 0, 1291, len(radiated) // 1291 - 2)
    powers = (np.abs(spectra) ** 2).mean(axis=0)
    by_channel = np.array([powers[list(PLAN.span(c))].mean() for c in range(PLAN.channels)])
    return by_channel / by_channel[list(channels)].mean()


@pytest.mark.parametrize("channels", [range(5, 15), [3, 4, 5, 12, 13, 14], range(30, 46)])
def test_skirts_distortion_and_mirror_lie_where_they_are_predicted(channels):
    flaws = {"distortion_dbc": -30, "tx_image_dbc": -35, "phase_noise_deg": 0.18}
    seen, mask = seen_by_a_neighbour(channels, **flaws), mask_of(channels)

    predicted = emission.skirts(PLAN, mask) + 10**-3 * emission.products(PLAN, mask)
    predicted += 10**-3.5 * emission.mirror(PLAN, mask, 0)

    # The mirror's own distortion is left out, and lies just below this.
    matters = np.maximum(seen, predicted) > 10**-5.1
    assert matters.sum() > 25
    assert np.abs(10 * np.log10(predicted / seen))[matters].max() < 3


def test_a_mirror_lies_about_the_sources_own_carrier():
    assert np.flatnonzero(emission.mirror(PLAN, 1 << 10, 0) > 0.5).tolist() == [39]
    assert np.flatnonzero(emission.mirror(PLAN, 1 << 10, 16) > 0.5).tolist() == [41]
    assert not emission.mirror(PLAN, 1, 16).any()
