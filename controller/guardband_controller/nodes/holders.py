"""Whoever uses a reservation. To the ledger that is a node, at both ends of a link of its own.

`guardband run` confirms epochs and takes leases as an agent does. The user of a plain reservation
cannot be reached, and is taken to confirm everything at once.
"""

from dataclasses import dataclass
from math import inf

from guardband_controller.effects import LinkRecord
from guardband_controller.nodes.roster import Node
from guardband_protocol.node_messages import RadioState


@dataclass(eq=False)
class Holder(Node):
    enforced: bool = False
    told: int = 0

    @property
    def title(self) -> str:
        return "its 'guardband run'"

    def tell(self, channels: int) -> int:
        """Returns the epoch that carries these channels."""
        if channels != self.told:
            self.told, self.epoch = channels, self.epoch + 1
        if not self.enforced:
            self.applied = self.epoch
        return self.epoch


def holder_of(record: LinkRecord, now: float, silent_by: float) -> Holder:
    """Its name is one that no node can have."""
    return Holder(
        f"({record.name})",
        instance="",
        silent_by=silent_by if record.holder else inf,
        joined_at=now,
        epoch=1,
        radio=RadioState(transmits=True, receives=True),
        enforced=bool(record.holder),
    )
