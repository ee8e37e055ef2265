"""Nodes whose reports disagree with all the others', as a broken or overloaded receiver's do.

One node alone may well be right, about an incumbent next to it. So it is only named, and only for
a large part of the band, or for steady narrow lines.
"""

from collections.abc import Mapping

from guardband_controller.causes import describe

_SHARE = 1 / 4


def dissenters(views: Mapping[str, tuple[int, int]], channel_count: int) -> dict[str, str]:
    """From what each node covers and finds busy, a warning for each that disagrees."""
    busy_once = busy_twice = free_once = free_twice = 0
    for covered, busy in views.values():
        free = covered & ~busy
        busy_twice, free_twice = busy_twice | busy_once & busy, free_twice | free_once & free
        busy_once, free_once = busy_once | busy, free_once | free
    warnings = {}
    for node, (covered, busy) in views.items():
        if (busy & ~busy_twice & free_once).bit_count() > _SHARE * channel_count:
            warnings[node] = (
                "It alone finds much of the band busy. If nothing transmits next to it, lower its "
                f"gain, or run 'guardband node ignore {node}'."
            )
        elif (covered & ~busy & ~free_twice & busy_twice).bit_count() > _SHARE * channel_count:
            warnings[node] = (
                "It alone misses much that the others hear; check its antenna and gain."
            )
    return warnings


def lone_tones(views: Mapping[str, tuple[int, int]], tones: Mapping[str, int]) -> dict[str, str]:
    """A warning for each node that closes channels for lines that no other node finds."""
    if not any(tones.values()):
        return {}
    once = twice = 0
    for _, busy in views.values():
        once, twice = once | busy, twice | once & busy
    return {
        node: f"It alone hears steady narrow signals, on {describe(lone)}, as its own spurs would "
        f"make them. If nothing transmits there, run 'guardband baseline {node}'."
        for node, (_, busy) in views.items()
        if (lone := tones[node] & busy & ~twice)
    }
