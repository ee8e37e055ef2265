"""The type in which radios, the front end, sensing and the modem pass samples on."""

import numpy as np
from numpy.typing import NDArray

Iq = NDArray[np.complex64]
