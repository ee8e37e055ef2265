"""What the radio and its host say to each other. A message is one byte for its kind, and a body.

    radio → host   OPEN JSON                 host → radio   HELLO JSON, then OPENED JSON
                   TRANSMIT LEASED                          RECEIVED BLOCK
                   END_BURST                                PROGRESS PLAYED
                   RETUNE TUNING                            TUNED TUNING
                                                            REFUSED TEXT, BAD_PLAN TEXT,
                                                            FAULT TEXT, NOTE TEXT

The samples themselves lie in two `rings`. They, and counts of them, are at the device's rate.
Hanging up silences the device and closes it.
"""

import struct
import time

OPEN, TRANSMIT, END_BURST, RETUNE = b"o", b"t", b"e", b"r"
HELLO, OPENED, RECEIVED, PROGRESS, TUNED = b"H", b"O", b"R", b"P", b"T"
REFUSED, BAD_PLAN, FAULT, NOTE = b"X", b"B", b"F", b"N"

LEASED = struct.Struct("<cdQ")
"""The kind, when the lease of the next samples ends, and how many they are."""
BLOCK = struct.Struct("<c?dQQ")
"""The kind, whether samples were lost before it, when it was read, its position and its size."""
PLAYED = struct.Struct("<cQ?")
"""The kind, how many samples were played or dropped so far, and whether the transmitter is on."""

TUNING = struct.Struct("<cd")
"""The kind, and a centre frequency. Every block that comes after TUNED was received there."""
SAMPLE_BYTES = 8
STALL_S = 2.0
"""A stream that makes no progress for this long has failed."""
OLDEST_S = 0.3
"""Older samples are dropped, or a link that has since moved would pass for an incumbent."""
TX_STALLED = "The device has stopped taking samples; check its cable and power."


def now() -> float:
    """The clock of `lease_clock`, whose module needs more than the standard library."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))
