"""Runs searches, and keeps them from holding the controller's loop.

1. A search runs in the loop only for as long as the allowance of that step lasts. A longer one, and
   any plugin, goes to another process as a `Job`.
2. Whoever gets `Pending` asks again later, as if for the first time, and then finds the answer.
3. The band changes meanwhile, so an answer counts only if it stands in the band as it is then.
4. A solver has one job at a time, so that each answer builds on the one before.
5. An order whose answer was overtaken goes before other orders, so that it ends.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from math import inf
from typing import Protocol, Self, TypeVar, cast

from guardband_controller.assign.plugins import Overdue, blame
from guardband_controller.assign.steps import UNLIMITED, Allowance, TooLong
from guardband_controller.causes import AwaitsPlugin, Reason
from guardband_controller.effects import Job, Planner
from guardband_controller.events import WaitEnded
from guardband_controller.testbed import NotYet, Testbed
from guardband_protocol.errors import GuardbandError

INLINE_STEPS = 80_000
"""Enough for a batch's joint search. benchmarks/stalls.py shows how long that takes."""

_SLICE_STEPS = INLINE_STEPS // 2
_ATTEMPTS = 3
_UNCLAIMED_S = 1.0  # operators ask again five times a second
_BACK_OFF_S = 60.0

T = TypeVar("T")


class Search(Protocol[T]):
    """Plain data, which can be sent to another process."""

    def solve(self, allowance: Allowance = UNLIMITED) -> T: ...

    def stands(self, outcome: T | GuardbandError, asked: Self) -> bool:
        """Whether the outcome of an earlier search holds for this one too."""


class Pending(NotYet):
    """Another process is at work on it."""


@dataclass
class _Task:
    solver: str
    attempt: int
    sent: object = None
    """The search, once the solver has it."""
    outcome: list[object] = field(default_factory=list)


@dataclass
class _Asker:
    tasks: dict[Hashable, _Task] = field(default_factory=dict)
    forgotten_at: float = inf


class AlgorithmBroker:
    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self.inline_steps = INLINE_STEPS
        self.allowance = Allowance(self.inline_steps)
        self._askers: dict[Hashable, _Asker] = {}
        self._working: dict[str, tuple[Hashable, _Task]] = {}
        """By solver, until the answer is claimed."""
        self._overdue: dict[str, tuple[Overdue, float]] = {}
        self._asking: list[Hashable] = []
        """More than one where an order asks for each leg of a duplex pair."""

    def begin_slice(self) -> None:
        """For a tick, an order or an answer. A heartbeat gets only what those have left."""
        self.allowance.left = self.inline_steps

    @property
    def has_time(self) -> bool:
        """Whether to begin more of what can wait for the next tick."""
        return self.inline_steps - self.allowance.left < _SLICE_STEPS

    def charge(self, steps: int) -> None:
        """For work outside searches."""
        self.allowance.left -= steps

    @contextmanager
    def asking(self, asker: Hashable) -> Iterator[None]:
        """One attempt, of any number of searches. Their answers are kept only if it is pending."""
        is_pending = False
        self._asking.append(asker)
        try:
            yield
        except Pending:
            is_pending = True
            raise
        finally:
            self._asking.pop()
            if asker in self._askers and is_pending:
                self._askers[asker].forgotten_at = self._testbed.now + _UNCLAIMED_S
            elif asker in self._askers:
                self._forget(asker)

    def keeps_waiting(self, asker: Hashable) -> bool:
        """Whether to ask again now would only get `Pending`. It counts as asking."""
        if (waiter := self._askers.get(asker)) is None:
            return False
        waiter.forgotten_at = self._testbed.now + _UNCLAIMED_S
        answered = any(whose == asker and task.outcome for whose, task in self._working.values())
        open_tasks = (task for task in waiter.tasks.values() if not task.outcome)
        return not answered and any(
            task.solver in self._working and not self.lately_overdue(task.solver)
            for task in open_tasks
        )

    def lately_overdue(self, algorithm: str) -> Overdue | None:
        error, until = self._overdue.get(algorithm, (None, -inf))
        return error if self._testbed.now < until else None

    def solve(self, asker: Hashable, step: Hashable, solver: str, search: Search[T]) -> T:
        """`step` tells one asker's searches apart."""
        task, attempt = None, 1
        if asker in self._askers:
            self._free_solvers_of(asker)
            task = self._askers[asker].tasks.get(step)
        if task and task.outcome:
            outcome = cast(T | GuardbandError, task.outcome[0])
            if search.stands(outcome, cast(Search[T], task.sent)):
                if isinstance(outcome, GuardbandError):
                    raise outcome
                return outcome
            if (attempt := task.attempt + 1) > _ATTEMPTS:
                raise _overtaken(solver)
            task = None
        if task is None:
            if solver is Planner.ORDERS and self._must_yield(asker):
                raise Pending(Reason.PLANNING)
            if isinstance(solver, Planner):
                with suppress(TooLong):
                    return search.solve(self.allowance)
            task = self._askers.setdefault(asker, _Asker()).tasks[step] = _Task(solver, attempt)
        if solver not in self._working:
            self._working[solver], task.sent = (asker, task), search
            self._testbed.effects.jobs.append(Job(solver, search))
        raise Pending(Reason.PLANNING if isinstance(solver, Planner) else AwaitsPlugin(solver))

    def hear(self, solver: str, outcome: object) -> None:
        asker, task = self._working[solver]
        task.outcome.append(outcome)
        if asker in self._askers and any(t is task for t in self._askers[asker].tasks.values()):
            self._askers[asker].forgotten_at = self._testbed.now + _UNCLAIMED_S
        else:
            del self._working[solver]
        self._overdue.pop(solver, None)
        if isinstance(outcome, Overdue):
            self._overdue[solver] = outcome, self._testbed.now + _BACK_OFF_S
        self._testbed.events.emit(WaitEnded(asker))

    def expire(self) -> None:
        """Drops what was kept for those who have stopped asking."""
        at_work = {asker for asker, task in self._working.values() if not task.outcome}
        for key, asker in list(self._askers.items()):
            if asker.forgotten_at <= self._testbed.now and key not in at_work:
                self._forget(key)

    def _must_yield(self, asker: Hashable) -> bool:
        ours = {asker, *self._asking}
        others = (each.tasks.values() for key, each in self._askers.items() if key not in ours)
        return any(t.attempt > 1 and t.solver is Planner.ORDERS for each in others for t in each)

    def _forget(self, asker: Hashable) -> None:
        self._free_solvers_of(asker)
        del self._askers[asker]

    def _free_solvers_of(self, asker: Hashable) -> None:
        for solver, (whose, task) in list(self._working.items()):
            if whose == asker and task.outcome:
                del self._working[solver]
                self._testbed.events.emit(WaitEnded())


def _overtaken(solver: str) -> GuardbandError:
    fault = f"was overtaken by changes in the band {_ATTEMPTS} times"
    if isinstance(solver, Planner):
        return GuardbandError(f"The search for a place {fault}; ask again.")
    return blame(solver, fault)
