"""Prints the names of the modem's schemes."""

import json

from guardband_protocol.waveform import MCS_NAMES

print(json.dumps(MCS_NAMES))
