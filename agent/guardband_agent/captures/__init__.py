"""From a recording, or a running sweep tool, to a map of the band.

A reader for each format yields `Rows`. A `Tally` sums them up bin by bin, so memory does not grow
with the file. `spectrum_of` finds the noise under that, and `judge` turns it into a `Survey`.
"""

from guardband_agent.captures.file import sense_capture
from guardband_agent.captures.stream import SweepStream
from guardband_agent.captures.survey import Survey

__all__ = ["Survey", "SweepStream", "sense_capture"]
