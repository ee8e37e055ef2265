import pytest

from guardband_controller.config import ControllerConfig
from guardband_controller.occupancy.footprints import Footprint
from guardband_protocol.masks import channels_of
from guardband_protocol.node_messages import Report
from tests.support.occupancy import occupancy_of

OURS = frozenset({(9e3, 11e3)})


def grades(*channels):
    return "".join("#" if channel in channels else "." for channel in range(50))


def busy(carriers_hz, lines_hz, left=(), uncertainty=0, without_lines=None):
    """Lines make channels 25 (0 to 30 kHz) and 27 (62 to 93 kHz) look busy."""
    occupancy, window = occupancy_of(ControllerConfig())
    carriers_hz = frozenset((915e6 + low, 915e6 + high) for low, high in carriers_hz)
    occupancy.set_footprint(Footprint(carriers_hz=carriers_hz), 0)
    heard = {25 + int(hz // 31_250) for hz in lines_hz}
    report = Report(
        evidence=grades(*heard), lines_hz=lines_hz, without_lines=without_lines or grades(*left)
    )
    occupancy.hear("a", report, window, 1, uncertainty=uncertainty)
    return channels_of(occupancy.busy)


@pytest.mark.parametrize(
    ("carriers_hz", "lines_hz", "channels"),
    [
        (OURS, [10e3], ()),
        (frozenset(), [10e3], (25,)),
        (OURS, [10e3, 20e3], (25,)),
        (OURS, [10e3, 75e3], (27,)),
        (OURS, [10e3, 1e15, -1e15], ()),
    ],
)
def test_a_line_is_excused_only_where_a_source_leaks(carriers_hz, lines_hz, channels):
    assert busy(carriers_hz, lines_hz) == channels


def test_an_incumbent_on_top_of_a_carrier_counts():
    assert busy(OURS, [10e3], left=[25]) == (25,)


def test_a_node_that_is_out_of_tune_sees_carriers_elsewhere():
    assert busy(OURS, [70e3], uncertainty=2) == ()


def test_evidence_of_the_wrong_length_excuses_nothing():
    assert busy(OURS, [10e3], without_lines="..") == (25,)
