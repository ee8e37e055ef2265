"""The air's flaws against GNU Radio's impairment blocks, on the same link."""

import cmath
import json
import math
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.sim.test_analogue import CHANNEL_HZ, band_db, bench, db, link
from tests.support.flowgraphs import SYSTEM_PYTHON, environment, needs_gnuradio

# The textbook's image of a gain and a phase error: (1 - g exp(jφ)) / (1 + g exp(jφ)).
SKEW = cmath.rect(10 ** (0.2 / 20), math.radians(1.5))
IMAGE_DBC = db(abs((1 - SKEW) / (1 + SKEW)) ** 2)
LINK_POWER = 1 / 32 / 5
CASES = {
    "tx_image_dbc": (IMAGE_DBC, ["iqbal_gen", 0.2, 1.5, 0]),
    "rx_image_dbc": (IMAGE_DBC, ["iqbal_gen", 0.2, 1.5, 1]),
    "distortion_dbc": (db(2 * 0.02**2), ["distortion_3_gen", -0.02 / LINK_POWER]),
    "bits": (8, ["quantizer", 8]),
}


def clean_link():
    return bench(link(range(30, 40)), blocks=4)["antenna"]


@pytest.fixture(scope="module")
def theirs(tmp_path_factory):
    needs_gnuradio()
    folder = tmp_path_factory.mktemp("impairments")
    clean_link().astype(np.complex64).tofile(folder / "clean")
    blocks = json.dumps({key: block for key, (_, block) in CASES.items()})
    command = [SYSTEM_PYTHON, Path(__file__).with_name("impairments_flowgraph.py"), blocks]
    subprocess.run(command, cwd=folder, env=environment(folder), check=True, timeout=60)
    return {key: np.fromfile(folder / key, np.complex64) for key in CASES}


def channels_db(iq):
    levels_db = np.array(
        [band_db(iq, k * CHANNEL_HZ, (k + 1) * CHANNEL_HZ) for k in range(-25, 25)]
    )
    return np.maximum(levels_db - levels_db[35], -60)


@pytest.mark.parametrize("key", CASES)
def test_a_flaw_fills_the_same_channels_as_in_gnu_radio(theirs, key):
    side, heard_at = ("b", "b") if key.startswith("rx") else ("a", "antenna")
    ours = bench(link(range(30, 40)), blocks=4, **{side: {key: CASES[key][0]}})[heard_at]

    assert channels_db(ours) == pytest.approx(channels_db(theirs[key]), abs=0.5)
    assert np.count_nonzero(channels_db(ours) > channels_db(clean_link()) + 10) >= 6
