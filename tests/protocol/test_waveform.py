import subprocess
import sys

import pytest

from guardband_protocol.errors import BadInput
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import (
    MCS_NAMES,
    SCHEMES,
    FrameShape,
    channels_for_rate,
    check_mcs,
    net_rate_bps,
)

PLAN = BandPlan()


@pytest.mark.parametrize("mcs", MCS_NAMES)
@pytest.mark.parametrize("plan", [PLAN, BandPlan(channels=15, subcarriers_per_channel=4)])
def test_a_rate_gets_the_fewest_channels_that_carry_it(plan, mcs):
    for count in range(1, plan.channels + 1):
        assert channels_for_rate(plan, net_rate_bps(plan, count, mcs), mcs) == count
        assert channels_for_rate(plan, net_rate_bps(plan, count - 1, mcs) + 0.5, mcs) == count


@pytest.mark.parametrize("rate_bps", [0, -1, float("nan"), float("inf"), 1e6])
def test_an_impossible_rate_is_refused(rate_bps):
    with pytest.raises(BadInput, match="ask for"):
        channels_for_rate(PLAN, rate_bps, "qpsk-1/2")


def test_channels_too_narrow_for_the_modem_carry_nothing():
    plan = BandPlan(subcarriers_per_channel=3)
    assert net_rate_bps(plan, 10, "qpsk") == 0.0
    with pytest.raises(BadInput, match="subcarriers_per_channel to 4 or more"):
        channels_for_rate(plan, 1000, "qpsk")


def test_an_unknown_mcs_is_answered_with_the_known_ones():
    with pytest.raises(BadInput, match=r"'qam1024'.*qpsk-1/2"):
        check_mcs("qam1024")


@pytest.mark.parametrize("mcs", SCHEMES)
@pytest.mark.parametrize("subcarriers", [3, 15, 16, 799])
def test_bytes_get_the_fewest_symbols_that_hold_them(subcarriers, mcs):
    shape = FrameShape(subcarriers)
    for count in range(1, 400):
        symbols = shape.symbols_for(count, mcs)
        assert shape.bytes_in(symbols - 1, mcs) < count <= shape.bytes_in(symbols, mcs)


def test_rates_need_no_numpy():
    code = "import sys, guardband_protocol.waveform; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
