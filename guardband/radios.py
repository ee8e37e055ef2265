"""For authors of radio plugins. docs/plugins.md explains the contract."""

from guardband_agent.dsp.samples import Iq
from guardband_agent.radios.base import (
    IqRadio,
    MaskRadio,
    MaskUpdate,
    Permit,
    Radio,
    RadioSetup,
    Samples,
    Sweep,
)
from guardband_protocol.clock import lease_clock
from guardband_protocol.errors import RadioError
from guardband_protocol.node_messages import Grant
from guardband_protocol.settings import Settings

__all__ = [
    "Grant",
    "Iq",
    "IqRadio",
    "MaskRadio",
    "MaskUpdate",
    "Permit",
    "Radio",
    "RadioError",
    "RadioSetup",
    "Samples",
    "Settings",
    "Sweep",
    "lease_clock",
]
