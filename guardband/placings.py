"""Which decision in the history accounts for a link's present channels, going by kinds alone."""

from collections.abc import Sequence

from guardband_protocol.operator_messages import Decision, Link

_GIVING = frozenset({"granted", "moved", "resumed"})
_WITHHOLDING = frozenset({"suspended", "began"})
_OF_ANOTHER_LIFE = frozenset({"booked", "reserved", "released", "expired"})
"""Whatever comes before one of these concerns its booking, or a namesake."""
_KINDS = _GIVING | _WITHHOLDING | _OF_ANOTHER_LIFE | {"resized"}


def bears_on(name: str, decision: Decision) -> bool:
    return decision.subject == name and decision.kind in _KINDS


def placing_of(link: Link, decisions: Sequence[Decision]) -> Decision | None:
    """For a link without channels, the one that left it so. `decisions` come oldest first."""
    own = [each for each in decisions if bears_on(link.name, each)]
    if link.channels:
        fitting = _GIVING | {"resized"}
    else:  # to resize a suspended link changes only what it asks for
        own, fitting = [each for each in own if each.kind != "resized"], _WITHHOLDING
    return own[-1] if own and own[-1].kind in fitting else None
