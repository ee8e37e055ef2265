"""A node whose whole spectrum has risen may not know if that is its gain, or a wide signal.

The other nodes do. Gains do not step together, so a rise at two nodes at once is a signal. And if
another node has gone on finding those channels free, the rise was the node's own.
"""

from collections.abc import Callable
from dataclasses import dataclass

from guardband_protocol.node_messages import FOREIGN, NOT_SENSED, QUIET, Report

_TOGETHER_S = 0.15  # an age is up to a report old when it is sent, and radios buffer unequally
_WAIT_S = 0.1 + 2 * _TOGETHER_S  # a node takes 0.1 s to tell a rise from a burst


@dataclass
class _Rise:
    began_at: float
    window: int
    is_own: bool = False


class Rises:
    def __init__(self) -> None:
        self._of: dict[str, _Rise] = {}

    def forget(self, node: str) -> None:
        self._of.pop(node, None)

    def settle(
        self, node: str, report: Report, window: int, now: float, found_free: Callable[[], int]
    ) -> Report:
        """The report, with its channels in doubt called busy or quiet once that is known."""
        if report.rise is None:
            self.forget(node)
            return report
        began_at, rise = now - report.rise.age_s, self._of.get(node)
        # On a slow air ages lag, so only a younger one is surely another rise.
        if rise is None or report.rise.age_s < min(_WAIT_S, now - rise.began_at - _TOGETHER_S):
            rise = self._of[node] = _Rise(began_at, window)
        if any(
            other is not rise
            and other.window & window
            and abs(other.began_at - rise.began_at) <= _TOGETHER_S
            for other in self._of.values()
        ):
            return _with(report, FOREIGN)
        if not rise.is_own and report.rise.age_s > _WAIT_S:
            doubted = report.evidence.count(NOT_SENSED)
            rise.is_own = 2 * (found_free() & window).bit_count() > doubted
        return _with(report, QUIET) if rise.is_own else report


def _with(report: Report, grade: str) -> Report:
    gradings = {"evidence": report.evidence, "without_lines": report.without_lines}
    settled = {key: each.replace(NOT_SENSED, grade) for key, each in gradings.items() if each}
    return report.model_copy(update=settled)
