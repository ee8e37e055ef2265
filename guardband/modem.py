"""The non-contiguous OFDM modem, for use on your own samples.

>>> samples = Transmitter([3, 4, 9], mcs="qpsk-1/2").modulate(b"payload")
>>> Receiver([3, 4, 9]).push(samples)
[b'payload']
"""

from guardband_agent.modem import Receiver, Transmitter

__all__ = ["Receiver", "Transmitter"]
