"""A flowgraph's side of the talk with its agent, without I/O: what may be sent, and until when.

1. One agent at a time. Its hello opens a session, and messages of any other change nothing.
2. The epoch only grows, so a late message never brings back old masks.
3. A lease is a time on `clock()`, never a duration, so a late message cannot stretch it.
"""

import math
import secrets
import time
from dataclasses import dataclass
from typing import Any

Message = dict[str, Any]

VERSION = 1

_ABANDONED_S = 1.0
# Linux stops CLOCK_MONOTONIC during a suspend, which would stretch a lease over it.
_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def clock() -> float:
    return time.clock_gettime(_CLOCK)


@dataclass(frozen=True)
class Permit:
    peer: str
    subcarriers: tuple[int, ...]
    until_s: float


@dataclass(frozen=True)
class Orders:
    """Replaced as a whole, so that another thread may read it at any time."""

    session: int = 0
    epoch: int = 0
    permits: tuple[Permit, ...] = ()

    @property
    def edition(self) -> tuple[int, int]:
        return self.session, self.epoch


class Session:
    def __init__(
        self, fft_size: int, sample_rate_hz: float, center_hz: float, *, transmits: bool
    ) -> None:
        self._about = {
            "fft_size": int(fft_size),
            "sample_rate_hz": float(sample_rate_hz),
            "center_hz": float(center_hz),
            "transmits": transmits,
        }
        self._band = range(-fft_size // 2, fft_size // 2)
        self._node = ""
        self._heard_at = -math.inf
        self.orders = Orders()

    def receive(self, message: Any, now: float) -> str | None:
        """Takes a message from an agent. Returns why it was refused, if it was."""
        try:
            if message["type"] == "hello":
                return self._hello(message, now)
            if not self.orders.session or message["session"] != self.orders.session:
                return "It has restarted, or serves another agent now."
            if message["type"] == "goodbye":
                self.orders, self._heard_at = Orders(), -math.inf
                return None
            orders = self._orders_in(message)
        except (LookupError, TypeError, ValueError, OverflowError):
            return "It cannot read that message; copy its blocks anew with 'guardband gnuradio'."
        self._heard_at = now
        if orders.epoch >= self.orders.epoch:
            self.orders = orders
        return None

    def status(self, applied: tuple[int, int], now: float) -> Message:
        """`applied` is the latest edition of the orders beside which all else is off the air."""
        session, epoch = applied
        return self._about | {
            "type": "status",
            "session": self.orders.session,
            "applied": epoch if session == self.orders.session else 0,
            "clock_s": now,
        }

    def _hello(self, hello: Message, now: float) -> str | None:
        if hello["version"] != VERSION:
            raise ValueError("another version")
        if now < self._heard_at + _ABANDONED_S:
            return f"It already serves node {self._node}; give each agent a flowgraph of its own."
        self._node, self._heard_at = str(hello["node"])[:64], now
        self.orders = Orders(session=1 + secrets.randbits(62))
        return None

    def _orders_in(self, masks: Message) -> Orders:
        permits = tuple(
            Permit(grant["peer"], tuple(map(int, grant["subcarriers"])), float(grant["until_s"]))
            for grant in masks["transmit"]
        )
        if not all(index in self._band for permit in permits for index in permit.subcarriers):
            raise ValueError("a subcarrier outside the FFT")
        return Orders(self.orders.session, int(masks["epoch"]), permits)


class Downstream:
    """Accounts for the symbols between a block and the antenna: at most `buffer_s` of them.

    Time alone does not show that a symbol has left, as the sink may have stalled. But buffers are
    finite, so it has left once a whole buffer's worth has been written after it.
    """

    _DRIFT = 1e-3  # how much faster than this machine's a radio's clock may run
    _STALLED_S = 2.0
    _ENDLESS_S = 10.0

    def __init__(self, buffer_s: float, symbol_s: float) -> None:
        self._buffer_s = buffer_s
        self._symbol_s = symbol_s
        # The window of a symbol reaches into the next.
        self._capacity = math.ceil(buffer_s / symbol_s) + 1
        self._changes: list[tuple[int, tuple[int, int]]] = []
        self._edition = self.applied = Orders().edition
        self._written = 0
        self._lead_s = 0.0
        self.start(0.0)

    def start(self, now: float) -> None:
        self._started = (now, self._written)
        self._written_at = now

    def allowed(self, orders: Orders, now: float) -> list[Permit]:
        """The permits that last until symbols written now have left. Write on no others."""
        if orders.edition != self._edition:
            self._edition = orders.edition
            self._changes.append((self._written + self._capacity, orders.edition))
        if self._lead_s > self._buffer_s:
            return []
        gone_at = now + self._capacity * self._symbol_s
        return [permit for permit in orders.permits if gone_at < permit.until_s]

    def wrote(self, count: int, now: float) -> None:
        self._written, self._written_at = self._written + count, now
        started_at, written_before = self._started
        played_s = (now - started_at) * (1 + self._DRIFT)
        self._lead_s = max(
            self._lead_s, (self._written - written_before) * self._symbol_s - played_s
        )
        while self._changes and self._changes[0][0] <= self._written:
            self.applied = self._changes.pop(0)[1]

    def fault(self, now: float) -> str | None:
        if self._lead_s > self._ENDLESS_S:
            return "It runs faster than real time; check the sink's sample rate, or add a Throttle."
        if self._lead_s > self._buffer_s:
            return (
                f"Its buffers hold at least {self._lead_s:.2f} s, but buffer_s is "
                f"{self._buffer_s:g}; raise buffer_s, or shrink the buffers."
            )
        if now > self._written_at + self._STALLED_S:
            return "Its sink has stopped taking samples; check the device."
        return None
