"""The non-contiguous OFDM modem. docs/modem.md describes its frames.

Sending:    packets → coding → mapping → symbols, driven by `transmitter` and `stream`.
Receiving:  sync → symbols → equalizer → coding → packets, driven by `receiver`,
            which learns the `noise` from frame to frame.
Both ends derive the same `layout` from the mask.
"""

from guardband_agent.dsp.kernels import warm_up
from guardband_agent.modem.receiver import LinkReceiver, Receiver
from guardband_agent.modem.stream import TransmitStream
from guardband_agent.modem.symbols import channel_power
from guardband_agent.modem.transmitter import Transmitter

__all__ = ["LinkReceiver", "Receiver", "TransmitStream", "Transmitter", "channel_power", "warm_up"]
