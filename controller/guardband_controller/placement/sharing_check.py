"""Under spatial reuse: whether a signal on shared channels is an incumbent, or the other link.

The two look alike while the links send. So all of them there pause, and the node listens on. If the
signal stays, it comes on the map as an incumbent and moves whom it meets. If it ends with them, a
door has opened: the links are no longer isolated, and the later one leaves.
"""

from dataclasses import dataclass

from guardband_controller.ledger.holdings import Link
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.ledger.life import Pause, State
from guardband_controller.ledger.overlaps import Overlaps
from guardband_controller.occupancy.occupancy import Occupancy
from guardband_controller.testbed import Testbed

_QUIET_S = 0.4  # with a report's own delay, this outlasts the gaps of a bursty incumbent


@dataclass
class _Check:
    channels: int
    own: list[Link]
    """The node's own links there."""
    paused: list[Link]
    began_at: float
    heard_at: float


class SharingCheck:
    def __init__(
        self, testbed: Testbed, ledger: Ledger, overlaps: Overlaps, occupancy: Occupancy
    ) -> None:
        self._testbed = testbed
        self._ledger = ledger
        self._overlaps = overlaps
        self._occupancy = occupancy
        self._checks: dict[str, _Check] = {}

    def begin(self, node: str, channels: int) -> None:
        """That node hears something on these channels while the links there pause."""
        ledger, now = self._ledger, self._testbed.now
        sharing = filter(self._shares, ledger.links_at[node])
        own = [link for link in sharing if ledger.with_guards(link.occupied) & channels]
        if node in self._checks or not own:
            return
        paused = list({each: None for link in own for each in (link, *self._overlaps.of[link])})
        self._checks[node] = _Check(channels, own, paused, now, now)
        self._pause(paused)

    def blame_sharing(self, link: Link) -> bool:
        """For a link that loses SINR for no known cause. Says whether it shares channels.

        An incumbent would have shown in its pauses by now, so this is a link that pauses in step.
        """
        if shares := self._shares(link):
            self._occupancy.isolation.disturb(link.destination.name, self._testbed.now)
        return shares

    def advance(self) -> None:
        now, occupancy = self._testbed.now, self._occupancy
        for node, check in list(self._checks.items()):
            self._pause(check.paused)  # also after a sounding that they had paused for
            ends = (end for link in check.paused for end in link.spec.pair)
            is_undecided = any(occupancy.undecided(end) & check.channels for end in ends)
            if is_undecided or any(link.holds for link in check.paused):
                check.heard_at = now
            is_incumbent = bool(occupancy.view_of(node).busy & check.channels)
            is_over = now > check.heard_at + (0 if is_incumbent else _QUIET_S)
            if is_over or now > check.began_at + self._testbed.config.lease_s + _QUIET_S:
                for link in () if is_incumbent else check.own:
                    occupancy.isolation.disturb(link.destination.name, now)
                self._end(node)

    def _shares(self, link: Link) -> bool:
        """Not with one that is leaving already."""
        return any(other.channels for other in self._overlaps.of.get(link, ()))

    def _end(self, node: str) -> None:
        paused = self._checks.pop(node).paused
        still = {link for other in self._checks.values() for link in other.paused}
        for link in paused:
            pause = link.state_data
            if isinstance(pause, Pause) and not (pause.for_sounding or link in still):
                self._ledger.unpause(link)

    def _pause(self, links: list[Link]) -> None:
        for link in links:
            if link.channels and link.state is not State.PAUSED and link in self._overlaps.of:
                self._ledger.pause(link, for_sounding=False)
