"""Detects a receiver that repeats one value, as from a buffer that was never filled.

Sensing would take that for the noise floor, and the real noise for a signal over the whole band.
"""

import numpy as np

from guardband_agent.dsp.samples import Iq

_RUN = 64  # Any run twice as long is found. Noise of half an LSB gives far shorter runs.


def is_stuck(iq: Iq) -> bool:
    runs = iq[: len(iq) // _RUN * _RUN].reshape(-1, _RUN)
    suspects = runs[runs[:, 0] == runs[:, -1]]
    return bool(np.all(suspects == suspects[:, :1], axis=1).any())
