"""Detects a receiver that repeats one value, as from a buffer that was never filled.

Sensing would take that for the noise floor, and the real noise for a signal over the whole band.
"""

import numpy as np

from guardband_agent.dsp.kernels import kernel, warm_up
from guardband_agent.dsp.samples import Iq

_RUN = 64  # Any run twice as long is found. Noise of half an LSB gives far shorter runs.


def is_stuck(iq: Iq) -> bool:
    warm_up()
    return _has_a_run(np.require(iq, np.complex64, ("C", "A")))


@kernel("(Array(c8, 1, 'C', readonly=True),)")
def _has_a_run(iq: Iq) -> bool:
    for start in range(0, len(iq) - _RUN + 1, _RUN):
        length = 1
        while length < _RUN and iq[start + length] == iq[start]:
            length += 1
        if length == _RUN:
            return True
    return False
