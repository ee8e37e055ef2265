"""Verdicts from the output of a running rtl_power, hackrf_sweep or soapy_power."""

from contextlib import suppress

from guardband_agent.captures.formats.sweep_csv import parse_row
from guardband_agent.captures.lines import MAX_LINE_LENGTH, Unreadable
from guardband_agent.sensing.survey.channels import Channels
from guardband_agent.sensing.survey.result import Verdict
from guardband_agent.sensing.survey.sweeps import Sweeps
from guardband_agent.sensing.threshold import BusyRule
from guardband_agent.sensing.tuning.verdicts import DEFAULT_MARGIN_DB


class SweepStream:
    def __init__(
        self,
        low_hz: float,
        channel_width_hz: float,
        channel_count: int,
        margin_db: float = DEFAULT_MARGIN_DB,
        threshold_db: float | None = None,
    ) -> None:
        channels = Channels(low_hz, channel_width_hz, channel_count)
        self._sweeps = Sweeps(channels, BusyRule(margin_db, threshold_db))
        self._line = bytearray()

    @property
    def sweeps_judged(self) -> int:
        """How many sweeps the latest survey averages."""
        return self._sweeps.judged

    def feed(self, data: bytes) -> Verdict | None:
        """Takes bytes, cut anywhere. Returns a survey if they complete a sweep."""
        first, *later = data.replace(b"\r", b"\n").split(b"\n")
        if len(self._line) <= MAX_LINE_LENGTH:
            self._line += first
        for line in later:
            with suppress(Unreadable):
                self._sweeps.add(parse_row(self._line.decode("utf-8", "replace"))[0])
            self._line = bytearray(line[: MAX_LINE_LENGTH + 1])
        return self._sweeps.news() if later else None
