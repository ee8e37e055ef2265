"""Which of the narrow lines in a report are the LO leakage of the testbed's own sources."""

from collections.abc import Collection

from guardband_protocol.node_messages import Report
from guardband_protocol.plan import BandPlan

_SLACK_SUBCARRIERS = 1  # for the sensor's resolution, and the width of a line
_LOBE_SUBCARRIERS = 2  # how far into the next channel a line reaches


def without_lo_leakage(
    report: Report, plan: BandPlan, carriers_hz: Collection[tuple[float, float]], uncertainty: int
) -> str:
    """A line counts as evidence unless it lies in one of the ranges `carriers_hz`.

    The report may lie `uncertainty` channels off.
    """
    if (
        not carriers_hz
        or report.without_lines is None
        or len(report.without_lines) != plan.channels
    ):
        return report.evidence
    grades = list(report.without_lines)
    slack_hz = (_SLACK_SUBCARRIERS + uncertainty * plan.subcarriers_per_channel) * plan.spacing_hz
    for line_hz in report.lines_hz:
        at_hz = plan.center_hz + line_hz
        if any(low - slack_hz <= at_hz <= high + slack_hz for low, high in carriers_hz):
            continue
        subcarrier = round(line_hz / plan.spacing_hz) - plan.span(0).start
        for near in range(subcarrier - _LOBE_SUBCARRIERS, subcarrier + _LOBE_SUBCARRIERS + 1):
            if 0 <= (channel := near // plan.subcarriers_per_channel) < plan.channels:
                grades[channel] = report.evidence[channel]
    return "".join(grades)
