"""The ledger: who holds which channels. It alone applies the table in `life`.

It decides nothing. It takes each step so that the rules there hold, tells the nodes, stores the
record, and emits an event.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import count

from guardband_controller.causes import Cause, Reason
from guardband_controller.events import BandEvents, Decision, Kind
from guardband_controller.ledger.holdings import (
    Allocation,
    Amended,
    Hold,
    Holding,
    HoldsEnded,
    Link,
    Reservation,
    Sounding,
    Transition,
    receiver_of,
)
from guardband_controller.ledger.life import (
    LEASED,
    TOLD_ITS_CHANNELS,
    TRANSITIONS,
    WAITING,
    Move,
    Pause,
    State,
    Suspension,
    Trigger,
)
from guardband_controller.nodes.endpoints import Endpoint, Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.specs import Spec, record_of
from guardband_controller.testbed import Testbed
from guardband_controller.unions import ChannelIndex
from guardband_protocol.bands import BandGrid
from guardband_protocol.masks import channels_of, guards_of, widen
from guardband_protocol.node_messages import Grant
from guardband_protocol.waveform import DEFAULT_MCS, FIRST_MCS_NAMES

_SOUNDING_MCS = "bpsk-1/2"
_AWAITING_READY = (State.STARTING, State.SWITCHING)


class Ledger:
    def __init__(self, grid: BandGrid, testbed: Testbed, roster: Roster) -> None:
        self.grid = grid
        self.plan = grid.plan
        """The shape of a window."""
        self.events = BandEvents(testbed.events, grid)
        self._testbed = testbed
        self._roster = roster
        self._serials = count(1)
        self.allocations: dict[str, Allocation] = {}
        """Oldest first."""
        self.links: dict[str, Link] = {}
        self.reservations: dict[str, Reservation] = {}
        self.links_at: defaultdict[str, list[Link]] = defaultdict(list)
        """By either end."""
        self.waiting: dict[Allocation, None] = {}
        self.released: dict[Holding, None] = {}
        """Those that still have holds."""
        self.occupied = ChannelIndex[Holding]()
        self.claimed = ChannelIndex[Allocation]()
        """Only by those that have no channels."""
        self.priorities: Counter[int] = Counter()
        self.due: dict[Holding, None] = {}
        """Those for which `advance` may have a step."""
        self._unfinished: defaultdict[Endpoint, dict[Holding, None]] = defaultdict(dict)

    def widen(self, mask: int, by: int) -> int:
        return widen(mask, by, self.grid.channels) if by else mask

    def with_guards(self, mask: int) -> int:
        return widen(mask, self.plan.guard, self.grid.channels)

    def add(self, holding: Allocation) -> None:
        """To be followed by `restore`, `grant` or `suspend`."""
        self.allocations[holding.name], holding.serial = holding, next(self._serials)
        self.priorities[holding.spec.priority] += 1
        if isinstance(holding, Link):
            self.links[holding.name] = holding
            for node in holding.spec.pair:
                self.links_at[node].append(holding)
                self._roster.nodes[node].link_count += 1
        else:
            self.reservations[holding.name] = holding

    def restore(self, holding: Allocation, channels: int) -> None:
        """Its source may be on the air."""
        if channels:
            self._apply(holding, Trigger.RESTORE, channels=channels)
        else:
            self._apply(holding, Trigger.SUSPEND, Suspension(Reason.RESTARTED, must_lapse=True))

    def grant(self, holding: Holding, channels: int) -> None:
        if channels == holding.channels:
            return
        data = holding.state_data
        if self.grid.tunes and not isinstance(holding, Reservation):
            self._enter_window(holding, channels)
        if not isinstance(holding, Sounding):
            holding.claim = channels if holding.spec.keeps_claim else 0
        self._apply(holding, Trigger.GRANT, data if isinstance(data, Pause) else None, channels)
        if isinstance(data, Suspension) and data.must_lapse:
            self.lapse(holding)

    def break_off(self, holding: Allocation) -> None:
        self._apply(holding, Trigger.BREAK_OFF)

    def lapse(self, holding: Holding) -> None:
        self._apply(holding, Trigger.LAPSE)

    def clear(self, holding: Allocation) -> None:
        self._apply(holding, Trigger.CLEAR)

    def pause(self, link: Link, *, for_sounding: bool) -> None:
        self._apply(link, Trigger.PAUSE, Pause(for_sounding, link.state is State.LAPSED))

    def unpause(self, link: Link) -> None:
        pause = link.state_data
        self._apply(link, Trigger.UNPAUSE)
        if isinstance(pause, Pause) and pause.must_lapse:
            self.lapse(link)

    def evict(self, holding: Allocation, cause: Cause, *, to: int = 0) -> None:
        """With `to`, it gets a claim on those channels, and goes on there once they are clear."""
        holding.claim = to or holding.claim
        move = Move(cause, holding.channels, bool(to), self._testbed.operator if to else None)
        self._apply(holding, Trigger.EVICT, move, channels=0)

    def suspend(
        self,
        holding: Allocation,
        cause: Cause,
        *,
        left: int = 0,
        must_lapse: bool = False,
        keeps_channels: bool = False,
    ) -> None:
        """One that is suspended already gets the new cause, which the history is spared."""
        holding.claim = (keeps_channels and holding.channels) or holding.claim
        before, is_news = holding.state_data, holding.state is not State.SUSPENDED
        must_lapse |= isinstance(before, Suspension) and before.must_lapse
        self._apply(holding, Trigger.SUSPEND, Suspension(cause, left, must_lapse), channels=0)
        if is_news:
            self.events.emit(Decision(Kind.SUSPENDED, holding.name, cause))

    def release(self, holding: Holding) -> None:
        if not isinstance(holding, Sounding):
            del self.allocations[holding.name]
            self.priorities[holding.spec.priority] -= 1
            if not self.priorities[holding.spec.priority]:
                del self.priorities[holding.spec.priority]
            self._testbed.effects.change.links[holding.name] = None
        if isinstance(holding, Link):
            del self.links[holding.name]
            for node in holding.spec.pair:
                self.links_at[node].remove(holding)
                self._roster.nodes[node].link_count -= 1
        elif isinstance(holding, Reservation):
            del self.reservations[holding.name]
        holding.claim = 0
        self._apply(holding, Trigger.RELEASE, channels=0)

    def amend(
        self, holding: Allocation, spec: Spec | None = None, claim: int | None = None
    ) -> None:
        """A new spec may differ only in its size, its end and its carrier's centre."""
        if spec:
            assert type(spec) is type(holding.spec)
            holding.spec = spec
        holding.claim = holding.claim if claim is None else claim
        self._store(holding)
        self._index(holding)
        self.events.emit(Amended(holding))

    def confirm(self, endpoint: Endpoint, epoch: int) -> None:
        if endpoint.applied < epoch <= endpoint.epoch:
            endpoint.applied = epoch
            self.due.update(self._unfinished.get(endpoint, ()))

    def recheck(self, holding: Holding) -> None:
        """What kept it from starting has passed."""
        self.due[holding] = None

    def recheck_holds(self, source: Endpoint | None = None) -> None:
        """Has `advance` look at the holds of that source, or without one at all."""
        for holdings in [self._unfinished.get(source, {})] if source else self._unfinished.values():
            self.due |= holdings

    def advance(self, may_start: Callable[[Holding], bool]) -> None:
        """Takes the steps that confirmations and time allow."""
        while self.due:
            due, self.due = self.due, {}
            for holding in due:
                if self._is_ready(holding) and may_start(holding):
                    self._apply(holding, Trigger.READY)
                if holding.holds:
                    self._end_holds(holding)

    def engages(self, node: Node) -> bool:
        """Whether it has channels, or something of its own may still be on the air."""
        return node in self._unfinished or node.has_channels

    def withheld(self, node: Node) -> tuple[str, ...]:
        """What it has been told to send, and its leases must leave out."""
        told = (each for each in node.transmit if isinstance(each, Link | Sounding))
        return tuple(
            each.name for each in told if each.source_channels and each.state not in LEASED
        )

    def _apply(
        self,
        holding: Holding,
        trigger: Trigger,
        data: Suspension | Move | Pause | None = None,
        channels: int | None = None,
    ) -> None:
        """One step of the table. `channels` are its new ones, 0 for none; None leaves them be.

        The order matters: the source is told, so that the hold knows the epoch which ends it, and
        then the destination, which is also told of that hold.
        """
        before, had, was_told = holding.state, holding.channels, holding.source_channels
        holding.state = state = TRANSITIONS[before][trigger]
        holding.state_data, holding.channels = data, had if channels is None else channels
        if state is not State.SWITCHING:
            holding.source_channels = holding.channels if state in TOLD_ITS_CHANNELS else 0

        if holding.source_channels != was_told or not holding.channels:
            epoch = self._tell_source(holding)
            holding.source_epoch = (
                epoch if holding.source_channels != was_told else holding.source_epoch
            )
        if was_told and holding.source_channels != was_told:
            cause = data.cause if isinstance(data, Suspension | Move) else None
            # Leases from now on name the new epoch, so none can outlast those already given.
            until = holding.source.silent_by
            hold = Hold(was_told, holding.source_epoch, until, before in LEASED, cause)
            holding.holds += (hold,)
        if channels is not None or holding.source_channels != was_told:
            epoch = self._tell_receiver(holding)
            holding.destination_epoch = holding.destination_epoch if channels is None else epoch

        if holding.channels != had and trigger is not Trigger.RESTORE:
            self._store(holding)
        self._index(holding)
        self.due[holding] = None
        source, is_let_go = holding.source, state in LEASED and before not in LEASED
        if is_let_go and isinstance(source, Node) and source.applied >= holding.source_epoch:
            self._roster.renew_early(source)  # or it would wait for its next heartbeat
        self.events.emit(Transition(holding, trigger, before, was_told))

    def _enter_window(self, holding: Link | Sounding, channels: int) -> None:
        window, ends = holding.source.window, (holding.source, receiver_of(holding))
        # An agent would take the numbers for those of its own window.
        assert window.grid is self.grid and not channels & ~window.mask
        assert all(isinstance(end, Node) and end.is_tuned_to(window) for end in ends)
        if isinstance(holding, Link):
            holding.spec = replace(holding.spec, window_hz=window.plan.center_hz)

    def _is_ready(self, holding: Holding) -> bool:
        return holding.state in _AWAITING_READY and (
            isinstance(holding, Sounding)
            or receiver_of(holding).applied >= holding.destination_epoch
        )

    def _end_holds(self, holding: Holding) -> None:
        ended, remaining = 0, []
        for hold in holding.holds:
            if self._is_over(hold, holding.source):
                ended |= hold.channels
            else:
                remaining.append(hold)
        if ended:
            holding.holds = tuple(remaining)
            self._tell_receiver(holding)
            self._index(holding)
            self.events.emit(HoldsEnded(holding, ended))

    def _is_over(self, hold: Hold, source: Endpoint) -> bool:
        has_run_out = self._testbed.now >= hold.until or not source.online
        return has_run_out or source.applied >= hold.source_epoch

    def _store(self, holding: Holding) -> None:
        if not isinstance(holding, Sounding) and holding.state is not State.RELEASED:
            record = record_of(holding.spec, holding.channels, holding.claim)
            self._testbed.effects.change.links[holding.name] = record

    def _index(self, holding: Holding) -> None:
        self.occupied.set(holding, holding.occupied)
        if not isinstance(holding, Sounding):
            self.claimed.set(holding, 0 if holding.channels else holding.claim)
            if holding.state in WAITING:
                self.waiting[holding] = None
            else:
                self.waiting.pop(holding, None)
        if holding.state is State.RELEASED and holding.holds:
            self.released[holding] = None
        else:
            self.released.pop(holding, None)
        for endpoint in (holding.source, receiver_of(holding)):
            if holding.holds or holding.state in _AWAITING_READY:
                self._unfinished[endpoint][holding] = None
            elif holding in self._unfinished.get(endpoint, ()):
                del self._unfinished[endpoint][holding]
                if not self._unfinished[endpoint]:
                    del self._unfinished[endpoint]

    def _tell_source(self, holding: Holding) -> int:
        """Returns the epoch that carries what it is told."""
        if isinstance(holding, Reservation):
            return holding.source.tell(holding, holding.source_channels)
        grant = self._grant(holding, receiver_of(holding), holding.source_channels, [])
        return self._roster.tell(holding.source, holding, grant, as_source=True)

    def _tell_receiver(self, holding: Holding) -> int:
        """A destination decodes the old channels too, until they are off the air."""
        if not isinstance(holding, Link):
            return holding.source.epoch
        previous = {holding.source_channels, *(hold.channels for hold in holding.holds)}
        previous -= {0, holding.channels}
        grant = self._grant(holding, holding.source, holding.channels, sorted(previous))
        return self._roster.tell(holding.destination, holding, grant, as_source=False)

    def _grant(
        self, holding: Link | Sounding, peer: Endpoint, channels: int, previous: list[int]
    ) -> Grant | None:
        if holding.state is State.RELEASED:
            return None
        mcs = holding.spec.mcs if isinstance(holding, Link) else _SOUNDING_MCS
        first = holding.source.window.first  # both ends have one window while it has channels
        channels, previous = channels >> first, [each >> first for each in previous]
        return Grant(
            link=holding.name,
            peer=peer.name,
            channels=channels_of(channels),
            guards=channels_of(guards_of(channels, self.plan.guard, self.plan.channels)),
            # A link may be silent just because this agent lacks its scheme.
            mcs=mcs if channels or mcs in FIRST_MCS_NAMES else DEFAULT_MCS,
            previous=tuple(map(channels_of, previous)),
            sounding=isinstance(holding, Sounding),
        )
