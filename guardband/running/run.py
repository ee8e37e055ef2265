"""Holding a reservation for a command, by the rules that agents keep.

1. The command runs only under a lease, which counts from when its `Keep` was sent.
2. A change of channels is confirmed only once the command and its descendants are dead.
"""

import secrets
import shutil
import signal
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from guardband.running.program import Exit, Program
from guardband.running.rehearsal import Rehearsal
from guardband.talk import Talk, build
from guardband_protocol.bands import PLAN_BAND
from guardband_protocol.clock import lease_clock
from guardband_protocol.errors import BadInput, ControllerError, Infeasible, quoted
from guardband_protocol.masks import describe_channels
from guardband_protocol.operator_messages import Done
from guardband_protocol.sharing import Reservation
from guardband_protocol.sharing_messages import Keep, Kept, Reserve
from guardband_protocol.units import format_mhz

PASSED_ON = frozenset(
    {signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2}
)
"""To be blocked before any thread starts, as `Run` takes them itself."""

_KEEP_S = 0.1
_ANSWER_S = 0.4
_RETRY_S = 1.0
_SPARE_S = 0.05  # of each lease, for SIGKILL to take effect
_FROM_THE_TERMINAL = 0x80  # SI_KERNEL: the command has had it too
_BRIEF_S, _MOST_BRIEF_RUNS = 5.0, 5
_OUT_OF_REACH = "the controller was out of reach for a whole lease"


class _Signalled(Exception):
    """While no command was running."""


def check_command(command: Sequence[str]) -> None:
    if not command:
        raise BadInput("Name the command after '--', like: guardband run --width 200k -- ./tx.py")
    if shutil.which(command[0]) is None:
        if "/" in command[0] and Path(command[0]).exists():
            raise BadInput(f"{quoted(command[0])} is not executable; run chmod +x on it.")
        raise BadInput(f"There is no command {quoted(command[0])}; check its name and your PATH.")


def cause_to_end(kept: Kept, started: Reservation) -> str | None:
    """Why a command that was started for that reservation must not go on."""
    held = kept.reservation
    if kept.lost or not held or _place(held) != _place(started):
        return kept.lost or "its channels have changed"
    # An older state can say so. A booking shows its channels, but others have them until then.
    return f"it is only booked, and {held.reason}" if held.state == "booked" else None


def _place(held: Reservation) -> tuple[object, ...]:
    return held.channels, held.center_hz, held.uplink_center_hz


@dataclass
class Run:
    talk: Talk
    wish: Reserve
    command: Sequence[str]
    restart: bool
    say: Callable[[str], None]
    rehearsal: Rehearsal | None = None

    def __post_init__(self) -> None:
        self._holder = secrets.token_hex(8)
        self._confirmed: Kept | None = None
        self._program: Program | None = None
        self._started_at = self._heard_at = lease_clock()
        self._brief_runs = 0
        self._interrupted = self._has_run = False
        self._last_code = 0
        self._said = ""
        self._warning: str | None = None

    def to_the_end(self) -> int:
        """Returns the exit code."""
        try:
            self._reserve()
            while (code := self._step()) is None:
                self._rest(_KEEP_S)
            return code
        except _Signalled as signalled:
            return 128 + int(signalled.args[0])
        finally:
            if self._program:
                self._end()
            if self.rehearsal:
                self.rehearsal.end(drain=False)
            if self._confirmed:
                with suppress(ControllerError, _Signalled):  # its lease runs out instead
                    self._keep(leaving=True)

    def _reserve(self) -> None:
        order = self.wish.model_copy(update={"id": secrets.token_hex(8), "holder": self._holder})
        (held,) = self.talk.ask(order, Done, meanwhile=self._take_signals).reservations
        self._confirmed, self._heard_at = Kept(id=order.id), lease_clock()
        # What is asked for again, after an outage, ends when this would have.
        again = {"name": held.name, "for_s": None, "until": held.ends_at}
        self._again = self.wish.model_copy(update=again)

    def _step(self) -> int | None:
        """The exit code, once there is one."""
        if self._program and self._program.is_over():
            ending = self._end()
            if ending.by_itself:
                return ending.code
            self._lose(ControllerError, _OUT_OF_REACH)
        if self.rehearsal:
            self.rehearsal.follow()
        sent_at = lease_clock()
        try:
            kept = self._keep()
        except ControllerError as error:
            if not self._program and sent_at > self._heard_at + self.talk.timeout_s:
                self._lose(ControllerError, str(error).rstrip("."))
            return None
        self._heard_at = sent_at
        return self._follow(kept, sent_at + kept.lease_s - _SPARE_S)

    def _follow(self, kept: Kept, until: float) -> int | None:
        held = kept.reservation
        if self._program and (cause := cause_to_end(kept, self._program.reservation)):
            ending = self._end()
            if ending.by_itself:
                return ending.code
            if not kept.expired:
                self._lose(Infeasible, cause)
            until = 0  # ending it took time, so the next answer decides
        self._confirmed = kept
        if held is None:
            return self._after_the_end(kept)
        if self._program:
            self._program.renew(until)
        elif held.state == "active" and self.rehearsal and not self.rehearsal.is_tuned_to(held):
            self.rehearsal.tune_to(held)  # which may take long, so the next answer decides
        elif held.state == "active" and lease_clock() < until - kept.lease_s / 2:
            self._tell(_describe(held))
            radio = self.rehearsal.environment if self.rehearsal else {}
            self._program = Program(self.command, held, until, radio)
            self._started_at = lease_clock()
        elif held.state in ("booked", "suspended"):
            self._tell(f"{held.name} is {held.state}, as {held.reason}; waiting")
        if self._program and held.warning not in (None, self._warning):
            self.say(f"warning: {held.warning}")
        self._warning = (held.warning or self._warning) if self._program else None
        return None

    def _after_the_end(self, kept: Kept) -> int | None:
        if kept.expired or time.time() >= (self._again.until or float("inf")):
            self._tell("the reservation's time is up")
            if not self._has_run:
                raise Infeasible("The reservation's time ran out before there was room for it.")
            return self._last_code
        if kept.session:
            raise Infeasible(f"The reservation is over, as {kept.lost}.")
        # The controller let it lapse, while the two were out of touch.
        self._lose(ControllerError, _OUT_OF_REACH)
        at = self._again.at if (self._again.at or 0) > time.time() + _RETRY_S else None
        self.wish = self._again.model_copy(update={"at": at})
        try:
            self._reserve()
        except (ControllerError, Infeasible) as error:
            self._tell(f"{error} Waiting.")
            self._rest(_RETRY_S)
        return None

    def _keep(self, *, leaving: bool = False) -> Kept:
        assert self._confirmed is not None
        session, applied = self._confirmed.session, self._confirmed.epoch
        keep = build(Keep, holder=self._holder, session=session, applied=applied, leaving=leaving)
        return self.talk.ask(keep, Kept, timeout_s=_ANSWER_S, meanwhile=self._take_signals)

    def _end(self) -> Exit:
        program, self._program = self._program, None
        assert program is not None
        ending = program.end()
        if self.rehearsal:
            self.rehearsal.end(drain=ending.by_itself)
        brief = lease_clock() < self._started_at + _BRIEF_S
        self._brief_runs = self._brief_runs + 1 if brief else 0
        self._last_code, self._has_run = ending.code, True
        return ending

    def _lose(self, kind: type[Exception], cause: str) -> None:
        if not self.restart or self._interrupted:
            raise kind(f"The reservation is lost, as {cause}; the command is not running.")
        if self._brief_runs >= _MOST_BRIEF_RUNS:
            raise kind(
                f"The reservation was lost within seconds {self._brief_runs} times in a row, last "
                f"as {cause}; if that is the command's own signal, give it a larger --width."
            )
        self._tell(f"the command is not running, as {cause}; it starts again when there is room")

    def _rest(self, seconds: float) -> None:
        if self._program:
            self._program.is_over(seconds)
        else:
            time.sleep(seconds)
        self._take_signals()

    def _take_signals(self) -> None:
        while taken := signal.sigtimedwait(PASSED_ON, 0):
            if signal.getsignal(taken.si_signo) == signal.SIG_IGN:
                continue  # as under nohup
            if self._program is None:
                raise _Signalled(taken.si_signo)
            self._interrupted |= taken.si_signo in (signal.SIGINT, signal.SIGTERM)
            if taken.si_code != _FROM_THE_TERMINAL:
                self._program.signal(taken.si_signo)

    def _tell(self, line: str) -> None:
        if line != self._said:
            self._said = line
            self.say(line)


def _describe(held: Reservation) -> str:
    low, high = (format_mhz(edge or 0) for edge in (held.low_hz, held.high_hz))
    arfcn = f", ARFCN {held.arfcn}" * (held.arfcn is not None)
    uplink = f", with its uplink at {format_mhz(held.uplink_center_hz or 0)}"
    where = f"{low} to {high}{arfcn}{uplink * bool(held.uplink_center_hz)}"
    band = f" of {held.band}" * (held.band != PLAN_BAND)
    return f"{held.name} holds {describe_channels(held.channels)}{band}, {where}"
