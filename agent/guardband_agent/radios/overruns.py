"""Warns of overruns: this machine cannot keep up with its radio, which looks like a bad link.

Samples also go missing when a cable glitches or the agent is frozen. The machine is to blame only
if losses go on while the loop hardly ever waits for samples.
"""

import logging

from guardband_agent.radios.base import Samples
from guardband_protocol.plan import BandPlan
from guardband_protocol.units import format_quantity

_SPAN_S = 1.0
_SPANS_TO_TELL, _SPANS_TO_FORGET = 2, 5
_LEAST_IDLE = 0.15  # of the time. Taking samples that are already there counts as waiting too.

log = logging.getLogger(__name__)


class OverrunMonitor:
    def __init__(self, plan: BandPlan) -> None:
        self.warning: str | None = None
        self._rate_hz = plan.sample_rate_hz
        self._since: float | None = None
        self._samples, self._waited_s, self._lost = 0, 0.0, False
        self._spans_behind = self._spans_in_step = 0

    def note(self, arrived: Samples | None, asked_at: float, now: float) -> None:
        """Takes what the radio answered, and when it was asked."""
        if self._since is None:
            self._since = asked_at
        self._waited_s += now - asked_at
        if arrived:
            self._samples += len(arrived.iq)
            self._lost |= arrived.after_gap
        if (span_s := now - self._since) >= _SPAN_S:
            behind = self._lost and self._waited_s < _LEAST_IDLE * span_s
            self._judge(behind, self._samples / span_s)
            self._since, self._samples, self._waited_s, self._lost = now, 0, 0.0, False

    def _judge(self, behind: bool, held_hz: float) -> None:
        self._spans_behind = self._spans_behind + 1 if behind else 0
        self._spans_in_step = 0 if behind else self._spans_in_step + 1
        if self._spans_behind >= _SPANS_TO_TELL and not self.warning:
            held, needed = format_quantity(held_hz, "S/s", 3), format_quantity(self._rate_hz, "S/s")
            self.warning = (
                f"Its machine holds only {held} of the plan's {needed}, so it loses packets; "
                "lower sample_rate_hz, take fewer channels or a slower mcs, or free a core."
            )
            log.warning("this node falls behind its radio. %s", self.warning)
        elif self._spans_in_step >= _SPANS_TO_FORGET and self.warning:
            self.warning = None
            log.info("this node keeps up with its radio again")
