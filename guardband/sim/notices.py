"""What the air has to complain of. It goes to the log, and to whoever asks: `sim` and `run`."""

import logging
import time
from collections import deque
from typing import NamedTuple

_KEPT = 100
_REPEAT_S = 30.0

log = logging.getLogger(__name__)


class Notice(NamedTuple):
    number: int
    about: str
    """The name of a radio, or else the kind of thing."""
    text: str


class Notices:
    def __init__(self) -> None:
        self._kept: deque[tuple[Notice, float]] = deque(maxlen=_KEPT)
        self.latest = 0

    def warn(self, about: str, text: str) -> None:
        """A fault that goes on is told again only now and then."""
        now = time.monotonic()
        if not any(each[1:] == (about, text) and now < at + _REPEAT_S for each, at in self._kept):
            self.latest += 1
            self._kept.append((Notice(self.latest, about, text), now))
            log.warning("%s: %s", about, text)

    def after(self, number: int) -> list[Notice]:
        return [notice for notice, _ in self._kept if notice.number > number]
