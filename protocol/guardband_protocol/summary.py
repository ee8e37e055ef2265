"""What a backup holds. Clients import this without the database behind it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Summary:
    links: int
    nodes: int
    decisions: int
