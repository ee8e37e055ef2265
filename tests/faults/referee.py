"""What must hold, judged from outside the state machines and without their arithmetic."""

from dataclasses import replace
from itertools import combinations
from math import inf

from guardband_controller.specs import UPLINK
from guardband_protocol.masks import channels_of
from guardband_protocol.operator_messages import Release, Request
from guardband_protocol.sharing_messages import Extend
from guardband_protocol.waveform import FIRST_MCS_NAMES
from tests.faults.deliveries import Deliveries
from tests.faults.doors import Doors
from tests.faults.promises import Promises
from tests.faults.runs import Command
from tests.faults.world import LEASE_S, Violation

_TOLERATED_CHANNELS = 1 / 4
_OVER_THE_EDGE = 1 / 16  # of a channel, for crystals that their operators claim too much of
# A link that was granted just before an incumbent came may start as planned.
_NOTICE_S = 1.1
_PAUSE_S = 1.0
_STALE_S = 0.1
# For so long after a link has left, what is heard on its channels may still be that link.
_ECHO_S = 0.7


class Referee:
    def __init__(self, world):
        self._world = world
        self._guard = world.plan.guard
        self.promises = Promises(world)
        self.doors = Doors(world)
        self._committed, self._ignored = set(), frozenset()
        self._reports, self._verdicts, self._leased_until = {}, {}, {}
        self._told, self._left_at, self._records = {}, {}, {}
        self.forget_orders()
        self.forget_reports()

    def forget_reports(self):
        """A controller cannot be blamed for what only its forerunner was told."""
        self._witnesses = {}
        self.deliveries = Deliveries(self._world)

    def forget_orders(self):
        """What a lost or older state file excuses. It does not excuse a collision."""
        self._expected, self._released, self._may_go, self._orders = set(), set(), set(), set()

    def check_the_air(self, air):
        self.promises.check_the_air(signals := air.signals())
        tally = self._world.tally
        for source, grant, _, _ in signals if self._world.is_wide else ():
            self._check_the_range(source, grant)
        for first, second in combinations(signals, 2):
            (one, ours, _, _), (other, theirs, _, _) = first, second
            has_command, has_sounding = type(other) is Command, ours.sounding or theirs.sounding
            tally["pairs of links checked on the air"] += 1
            if has_command or has_sounding:
                tally[f"of those, with a {'command' if has_command else 'sounding'}"] += 1
            if not has_command and 0 < abs(one.first - other.first) < one.plan.channels:
                tally["of those, in windows that overlap in part"] += 1
            if one is not other and one.name == other.name:
                raise Violation(f"twins: two agents transmit as {one.name}")
            shift = 0 if has_command or one is other else other.off_channels() - one.off_channels()
            gap = _gap(ours.channels, theirs.channels, shift)
            if gap >= self._guard - _TOLERATED_CHANNELS:
                continue
            if has_command or has_sounding or not self.doors.may_share(air, first, second):
                raise Violation(
                    f"collision{' with a command' * has_command}: {one.name} sends {ours}, "
                    f"{other.name} sends {theirs}, {gap:.2f} channels apart"
                )
            tally["of those, sharing channels"] += 1

    def _check_the_range(self, source, grant):
        off = source.off_channels()
        for true in (grant.channels[0] + off, grant.channels[-1] + off):
            bands = self._world.spectrum.channels.values()
            if not any(b.start - _OVER_THE_EDGE < true < b[-1] + _OVER_THE_EDGE for b in bands):
                raise Violation(f"out of range: {source.name} sends {grant}, {off:.2f} higher")

    def left(self, grant):
        """Called when its source is told to leave, and again when its radio really has."""
        self._left_at |= dict.fromkeys(grant.channels + grant.guards, self._world.now)

    def _has_long_been_left(self, channel):
        return self._left_at.get(channel, -inf) < self._world.now - _ECHO_S

    def reported(self, agent, heartbeat, sensed):
        now, channels = self._world.now, channels_of(sensed.incumbents)
        plain = set(filter(self._has_long_been_left, channels))
        self._reports[agent, heartbeat.sequence] = heartbeat, now, plain, sensed.intruders

    def leased(self, agent, lease, air):
        """A lease shows that its heartbeat has arrived. It is judged by what was known then."""
        now = self._world.now
        if report := self._reports.pop((agent, lease.sequence), None):
            heartbeat, sent_at, incumbents, intruders = report
            self.deliveries.heard(heartbeat)
            if agent.name in self._ignored:
                incumbents = intruders = ()
            if self._world.config.spatial_reuse:
                for link in intruders:
                    self.doors.noticed(link, agent.name, sent_at - _STALE_S, air)
                for each in heartbeat.hearings if heartbeat.clock_s else ():
                    self.doors.noticed(each.link, agent.name, sent_at - 2 * each.age_s, air)
            witness, heard_at, since = self._witnesses.get(agent.name, (None, -inf, {}))
            since = since if witness is agent and now - heard_at < LEASE_S else {}
            self._witnesses[agent.name] = agent, now, {c: since.get(c, now) for c in incumbents}
        busy = {
            name: {channel for channel, start in since.items() if heard_at - start > _NOTICE_S}
            for name, (_, heard_at, since) in self._witnesses.items()
            if since and now - heard_at < _NOTICE_S
        }
        self._verdicts[id(lease)] = lease, busy

    def renewed(self, agent, lease, permits):
        _, busy = self._verdicts[id(lease)]
        now = agent.clock()
        for grant, until in ((agent.true(g), until) for g, until in permits if not g.sounding):
            channels = [(agent, grant.link, channel) for channel in grant.channels]
            fresh = {
                key[2] for key in channels if self._leased_until.get(key, -inf) < now - _PAUSE_S
            }
            self._leased_until |= dict.fromkeys(channels, until)
            self._world.tally["starts of links checked"] += bool(fresh)
            # An agent of the first release cannot say that it has been silent.
            for name in () if agent.is_first_release else (agent.name, grant.peer):
                if hit := set(filter(self._has_long_been_left, fresh & busy.get(name, set()))):
                    raise Violation(f"intrusion: {grant} starts, though {name} reports {hit} busy")

    def restored(self, state):
        self._records = dict(state.links)
        self.promises.restored(replace(state, links=self._world.spectrum.of_records(state.links)))

    def _in_true_channels(self, change):
        records = self._records = {n: r for n, r in (self._records | change.links).items() if r}
        for name, record in records.items():
            if record.carrier and record.carrier.duplex_hz:
                other = records.get(name.removesuffix(UPLINK) + UPLINK * (UPLINK not in name))
                self._world.tally["legs of duplex pairs checked"] += 1
                if not other or bool(other.channels) != bool(record.channels):
                    raise Violation(f"half a pair: {record} is stored beside {other}")
        true = self._world.spectrum.of_records(records)
        names = (name.removesuffix(UPLINK) for name in change.links)
        return replace(change, links={name: true.get(name) for name in names})

    def committed(self, change, notes):
        if self._world.is_wide and change.links:
            change = self._in_true_channels(change)
        self.promises.committed(change, notes)
        self.deliveries.committed(change, notes)
        if change.terms:
            self._ignored = change.terms.ignored
            self._witnesses = {n: w for n, w in self._witnesses.items() if n not in self._ignored}
        for name, record in change.links.items():
            if record:
                self._committed.add((name, channels_of(record.channels)))

    def expelled(self, node):
        """What it has reported counts no more."""
        self._witnesses.pop(node, None)

    def told(self, agent, masks):
        transmit = tuple(map(agent.true, masks.transmit))
        for grant in {*self._told.get(agent, ())} - {*transmit}:
            self.left(grant)
        self._told[agent] = transmit
        for grant in (*transmit, *map(agent.true, masks.receive)):
            if grant.mcs not in (*FIRST_MCS_NAMES, *agent.schemes):
                raise Violation(f"unknown scheme: {agent.name} is sent {grant}")
            if grant.sounding:
                continue  # which the quiet start covers
            if grant.channels and (grant.link, grant.channels) not in self._committed:
                raise Violation(f"not durable: an agent holds {grant}, which no commit has")

    def ordered(self, order):
        self._orders.add(order.id)
        self.promises.ordered(order)
        if isinstance(order, Release | Extend):
            self._may_go.add(order.link)

    def confirmed(self, order):
        if order.id in self._orders and isinstance(order, Request):
            if not (order.by and self._world.config.limits_of(order.by).duration):
                self._expected.update(demand.name for demand in order.demands if demand.name)
        # A name that the controller has made up may be made up again.
        elif order.id in self._orders and isinstance(order, Release) and "-" not in order.link:
            self._released.add(order.link)

    def check_the_record(self, status, *, after_loss):
        names = {link.name for link in status.links}
        if lost := self._expected - self._may_go - names:
            raise Violation(f"not durable: the confirmed links {lost} are gone")
        # Without the state file, a late copy of a request looks new.
        if not after_loss and (back := self._released & names):
            raise Violation(f"granted twice: the released links {back} are back")


def _gap(ours, theirs, shift):
    apart = max(theirs[0] + shift - ours[-1], ours[0] - theirs[-1] - shift)
    return (apart if apart > 0 else min(abs(b + shift - a) for a in ours for b in theirs)) - 1
