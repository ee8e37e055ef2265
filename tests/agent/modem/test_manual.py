"""docs/modem.md says what the modem does."""

import doctest
import re
from pathlib import Path

from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import MCS_NAMES, net_rate_bps

PAGE = Path(__file__).parents[3] / "docs" / "modem.md"


def test_the_example_runs():
    failed, attempted = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert attempted and not failed


def test_the_table_of_net_rates_is_rounded_down_from_the_true_ones():
    rows = re.findall(r"^\| (\d+) \| (.*) \|$", PAGE.read_text(encoding="utf-8"), re.MULTILINE)
    assert rows
    for count, cells in rows:
        rates_bps = [net_rate_bps(BandPlan(), int(count), mcs) for mcs in MCS_NAMES]
        assert cells.split(" | ") == [f"{rate // 100 / 10:,.1f}" for rate in rates_bps]
