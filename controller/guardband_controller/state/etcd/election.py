"""Who leads, as a state machine: it yields calls to etcd, and is sent the answers.

At most one controller serves at any time, so to the testbed a change of leader is a restart, and
the quiet start keeps the old leader's leases safe. etcd's lease only says when to try: etcd may
end one early, and prolongs them all when its own leader changes.

1. Fence. Every write, of the state or of `PULSE`, is a transaction on `LEADER` holding the term.
2. Trust. The leader serves for `TRUST_S` from when it *sent* a pulse that passed the fence.
3. Wait. A standby campaigns only once `LEADER` is gone and it has seen `PULSE` stand still for
   longer than that, and wins only if both still hold.
4. A leader that has stopped serving for good resigns, which spares its successor the wait.
"""

from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from math import inf

from guardband_controller.config import longest_lease_s
from guardband_controller.state.etcd.calls import (
    ABSENT,
    Answer,
    Call,
    GrantLease,
    Put,
    RenewLease,
    RevokeLease,
    Transaction,
    only,
    under,
)
from guardband_controller.state.seat import Standing

LEADER, PULSE, CONTROLLERS = "leader", "pulse", "controllers"
ALIVE, RESIGNED = b"alive", b"resigned"
ROUND_S = 0.25
TRUST_S = 1.5
TTL_S = 2
"""The least that etcd grants with its default election timeout."""
SHORTEST_LEASE_S = 5.0
"""The shortest `lease_s` that keeps links on the air through a change of leader."""

Steps = Generator[Call, Answer, None]

_SURVEY = (only(LEADER), only(PULSE), under(CONTROLLERS))


def fence(term: str) -> dict[str, bytes | int]:
    return {LEADER: term.encode()}


class Election:
    def __init__(self, name: str, clock: Callable[[], float], new_number: Callable[[], int]):
        """`new_number` never gives a number twice, here or in any other controller."""
        self._name = name
        self._clock = clock
        self._new_number = new_number
        self._lease = 0
        self._given_up: str | None = None
        self._pulse = -1
        """The pulse's revision. Not its value, which a late copy of a write can bring back."""
        self._pulse_seen_at = inf
        self._standing = Standing()

    @property
    def standing(self) -> Standing:
        standing = self._standing  # once, as another thread may run the rounds
        return Standing() if standing.term and standing.term == self._given_up else standing

    def round(self) -> Steps:
        """To be run every `ROUND_S`. One that is dropped halfway does no harm."""
        if not (self._lease and (yield RenewLease(self._lease)).succeeded):
            self._standing = Standing(trouble=self._standing.trouble)
            yield from self._enrol()
        if term := self.standing.term:
            yield from self._claim(term, fence(term))
            return
        answer = yield Transaction(reads=_SURVEY)
        self._observe(answer)
        holder = answer.values.get(LEADER, b"").decode(errors="replace")
        if _seat_of(holder) == self._seat:  # also after a campaign that won, but got no answer
            yield _resignation(holder)
        elif not holder and self._may_campaign(answer.values.get(PULSE)):
            term = f"{self._seat}/{self._new_number():x}"
            vacancy = {LEADER: ABSENT, PULSE: self._pulse}
            yield from self._claim(term, vacancy, Put(LEADER, term.encode(), self._lease))

    def give_up(self, term: str) -> None:
        self._given_up = term

    def unanswered(self, trouble: str) -> None:
        self._standing = replace(self.standing, trouble=trouble)

    def leave(self) -> Steps:
        term, self._standing = self._standing.term, Standing()
        if term:
            yield _resignation(term)
        if self._lease:
            yield RevokeLease(self._lease)

    @property
    def _seat(self) -> str:
        return f"{CONTROLLERS}/{self._lease:x}"

    def _enrol(self) -> Steps:
        self._lease, lease = 0, self._new_number()
        yield GrantLease(lease, TTL_S)
        yield Transaction(puts=[Put(f"{CONTROLLERS}/{lease:x}", self._name.encode(), lease)])
        self._lease = lease

    def _may_campaign(self, pulse: bytes | None) -> bool:
        return pulse == RESIGNED or self._clock() >= self._pulse_seen_at + longest_lease_s(TRUST_S)

    def _claim(self, term: str, expects: Mapping[str, bytes | int], *puts: Put) -> Steps:
        sent_at = self._clock()
        answer = yield Transaction(expects, [*puts, Put(PULSE, ALIVE)], reads=_SURVEY)
        self._observe(answer, term if answer.succeeded else None, sent_at + TRUST_S)

    def _observe(self, answer: Answer, term: str | None = None, until: float = -inf) -> None:
        values = answer.values
        if (pulse := answer.written_at.get(PULSE, ABSENT)) != self._pulse:
            self._pulse, self._pulse_seen_at = pulse, self._clock()
        names = {
            key: name.decode(errors="replace")
            for key, name in values.items()
            if key.startswith(CONTROLLERS)
        }
        leader = names.pop(_seat_of(values.get(LEADER, b"").decode(errors="replace")), None)
        standbys = tuple(sorted({*names.values()} - {leader or ""}))
        self._standing = Standing(term, until if term else -inf, leader, standbys)


def _seat_of(term: str) -> str:
    return term.rpartition("/")[0]


def _resignation(term: str) -> Transaction:
    return Transaction(fence(term), [Put(PULSE, RESIGNED)], deletes=[only(LEADER)])
