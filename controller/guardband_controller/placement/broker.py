"""Asking for channels. A built-in algorithm answers at once; a plugin answers later, if at all.

1. A plugin has one question at a time, so that each answer builds on the one before.
2. The band changes meanwhile, so an answer counts only if it fits the band as it is then.
3. Whoever gets `Pending` asks again later, as if for the first time.
"""

from dataclasses import dataclass
from math import inf

from guardband_controller.assign import BUILT_IN
from guardband_controller.assign.plugins import Overdue, blame
from guardband_controller.assign.questions import Choice, Question
from guardband_controller.effects import Effects
from guardband_protocol.errors import GuardbandError, Infeasible, quoted

_ATTEMPTS = 3
_UNCLAIMED_S = 1.0
_DISGRACE_S = 60.0


class NotYet(Exception):
    """It may well succeed in a moment."""


class Pending(NotYet):
    """The plugin is at work."""


@dataclass
class _Turn:
    asker: object
    question: Question
    attempt: int
    outcome: Choice | GuardbandError | None = None
    ends_at: float = inf


class Advice:
    def __init__(self, effects: Effects) -> None:
        self._effects = effects
        self._turns: dict[str, _Turn] = {}
        self._overdue: dict[str, tuple[Overdue, float]] = {}

    def choose(self, asker: object, question: Question, *, urgent: bool = False) -> Choice:
        """If it is `urgent`, a plugin that has lately missed its deadline gets no second chance."""
        name = question.algorithm
        if name in BUILT_IN:
            return question.solve()
        turn, attempt = self._turns.get(name), 1
        if turn and turn.asker == asker and turn.outcome:
            del self._turns[name]
            if _stands(turn.outcome, turn.question, question):
                if isinstance(turn.outcome, Choice):
                    return turn.outcome
                raise turn.outcome
            if (attempt := turn.attempt + 1) > _ATTEMPTS:
                raise blame(name, f"was overtaken by changes in the band {_ATTEMPTS} times")
        question.check_room()
        if urgent and name in self._overdue:
            raise self._overdue[name][0]
        if name not in self._turns:
            self._turns[name] = _Turn(asker, question, attempt)
            self._effects.questions.append(question)
        raise Pending(f"the algorithm {quoted(name)} has yet to answer")

    def hear(self, algorithm: str, outcome: Choice | GuardbandError, now: float) -> None:
        turn = self._turns[algorithm]
        turn.outcome, turn.ends_at = outcome, now + _UNCLAIMED_S
        self._overdue.pop(algorithm, None)
        if isinstance(outcome, Overdue):
            self._overdue[algorithm] = outcome, now + _DISGRACE_S

    def expire(self, now: float) -> bool:
        """Drops answers that nobody wants any more. Says whether that has freed a plugin."""
        self._overdue = {name: late for name, late in self._overdue.items() if late[1] > now}
        unclaimed = [name for name, turn in self._turns.items() if turn.ends_at <= now]
        for name in unclaimed:
            del self._turns[name]
        return bool(unclaimed)


def _stands(outcome: Choice | GuardbandError, asked: Question, present: Question) -> bool:
    if isinstance(outcome, Choice):
        return present.allows(outcome, asked)
    return not isinstance(outcome, Infeasible) or present.is_no_easier_than(asked)
