"""How spectra are taken: the Hann window, the lengths of FFTs, and the pace of reports."""

# The Hann window. These follow from its formula.

HANN_LOBE_BINS = 2
"""The main lobe, on each side of a line or of the DC spike."""
HANN_POWER = 3 / 8
"""The mean of the window's square."""
HANN_CORRELATION = 1.94
"""Bins for each independent one: 1 + 2 (2/3)^2 + 2 (1/6)^2."""
HANN_OVERLAP_LOSS = 0.94
"""What a half-overlapped segment is worth in a mean. It is a little under 1 / (1 + 2 (1/6)^2)."""
FILE_BINS_PER_INDEPENDENT = 2
"""`HANN_CORRELATION` rounded up, for a file, whose window may be another."""

# A live radio's reports.

REPORT_S = 0.05
"""A frame of the modem and its pause fit into one."""
FEWEST_SLOTS = 32
"""In a report or a look. Their mean is good to 0.15 dB."""
STALE_S = 2.0
"""The age at which a report no longer counts: two thirds of the default lease."""
BINS_PER_SUBCARRIER = 4
"""A slot's FFT is this many times as long as the modem's. Tuned: `benchmarks.detection curve`."""

# A recording's periodograms. Tuned. The tests in tests/agent/sensing bound them.

FILE_BINS_PER_CHANNEL = 32
"""At least, so that the DC spike takes only a sliver of its channel."""
PERIODOGRAM_SEGMENTS = 16
"""The half-overlapped FFTs in one periodogram."""
