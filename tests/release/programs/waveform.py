"""Modulates payloads into files of samples, and prints what it decodes from other files."""

import json
import sys

import numpy as np

from guardband import BandPlan
from guardband.modem import Receiver, Transmitter

given = json.load(sys.stdin)
for case in given.get("send", ()):
    transmitter = Transmitter(case["channels"], case["mcs"], BandPlan(**case["plan"]))
    frames = [transmitter.modulate(bytes.fromhex(payload)) for payload in case["payloads"]]
    silence = np.zeros(4000, np.complex64)
    np.concatenate([part for frame in frames for part in (frame, silence)]).tofile(case["file"])

decoded = []
for case in given.get("receive", ()):
    receiver = Receiver(case["channels"], BandPlan(**case["plan"]))
    decoded.append([each.hex() for each in receiver.push(np.fromfile(case["file"], np.complex64))])
print(json.dumps(decoded))
