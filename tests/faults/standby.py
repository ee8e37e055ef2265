"""A lab with two controllers, which run the real election on an etcd that fails them."""

import itertools
from contextlib import suppress

from guardband_controller.state.etcd import election
from guardband_controller.state.etcd.calls import Put, Transaction
from guardband_controller.state.etcd.election import LEADER, PULSE, RESIGNED, ROUND_S, Election
from guardband_protocol.node_messages import CLOCK_TOLERANCE
from tests.faults.etcd import PaperEtcd
from tests.faults.lab import Lab
from tests.faults.processes import ControllerProcess, Crash
from tests.faults.world import LEASE_S, Process, Violation

_TIMEOUT_S, _PATIENCE_S = 0.7, 4.0


class Host(Process):
    """One `guardband controller`, as `server.py` and `seat.py` run it."""

    def __init__(self, lab, name):
        super().__init__(lab.world, 1 - CLOCK_TOLERANCE * lab.world.rng.randrange(2))
        self._lab, self.name = lab, name
        self.election = Election(name, self.clock, lab.numbers.__next__)
        self.leader = None
        self._term = None
        self.begin_round()

    def begin_round(self):
        self._resume(self.election.round(), None)

    def receive(self, sender, message):
        if self.leader and self.leader.serves():
            self.leader.when_running(self.leader.receive, sender, message)

    def give_up(self, term):
        """The real server has one thread, so it gives up no term after the next has begun."""
        if term == self._term:
            self.election.give_up(term)

    def kill(self):
        self.alive = False
        self._end_term()

    def stop(self):
        self.kill()
        with suppress(StopIteration):
            steps, answer = self.election.leave(), None
            while self._lab.reaches_etcd(self) and (call := steps.send(answer)):
                answer = self._lab.ask_etcd(call)

    def _resume(self, steps, answer):
        try:
            call = steps.send(answer)
        except StopIteration:
            self.world.after(ROUND_S, self.when_running, self.begin_round)
            call = None
        self._follow_the_election()
        if call and self.alive:
            self._send(steps, call)

    def _send(self, steps, call):
        world, lab = self.world, self._lab
        chance = world.rng.random
        if not lab.reaches_etcd(self) or (world.faulty and chance() < world.loss / 4):
            # The call is lost, or its answer is, or it arrives long after.
            if wait_s := world.rng.choice([0, 0, 1e-3, chance() * 2 * LEASE_S]):
                world.after(wait_s, lab.ask_etcd, call)
            world.tally["calls to etcd without an answer"] += 1
            world.after(_TIMEOUT_S, self.when_running, self.begin_round)
        elif (answer := lab.ask_etcd(call)) is None:
            world.after(ROUND_S, self.when_running, self.begin_round)
        elif world.faulty and chance() < 0.2:
            world.after(chance() ** 3 * _TIMEOUT_S, self.when_running, self._resume, steps, answer)
        else:
            self._resume(steps, answer)

    def _follow_the_election(self):
        term = self.election.standing.term
        if term != self._term:
            self._end_term()
            self._term = term
            if term and self._lab.reaches_etcd(self) and self._lab.passes_the_fence(term):
                self.leader = Leader(self._lab, self, term)
                self._lab.follow(self.leader)
            elif term:
                self.election.give_up(term)

    def _end_term(self):
        if self.leader:
            self.leader.alive, self.leader = False, None


class Leader(ControllerProcess):
    """One term. Its host's freeze is its own."""

    def __init__(self, lab, host, term):
        self.host, self.term = host, term
        super().__init__(lab)

    def serves(self):
        serves = self.host.election.standing.serves(self.host.clock())
        self.world.tally["turns of a leader that is out of trust"] += not serves
        return serves

    def when_running(self, action, *arguments):
        if not self.alive or self.world.now < self.host.frozen_until:
            self.frozen_until = self.host.frozen_until
            super().when_running(action, *arguments)
        elif self.serves():
            self._lab.check_that_it_leads(self)
            action(*arguments)
        else:  # a tick, or a plugin's answer
            self.world.after(0.1, self.when_running, action, *arguments)

    def commit(self, change, notes):
        lab = self._lab
        if change and not lab.reaches_etcd(self.host):
            self.world.tally["commits without an answer"] += 1
            if self.world.rng.random() < 0.5:
                lab.held_up.append((self, change, notes))
            elif lab.passes_the_fence(self.term):
                super().commit(change, notes)
            self._depose(self.world.rng.choice([0, _PATIENCE_S]))
        if change and not lab.passes_the_fence(self.term):
            self.world.tally["commits fenced off"] += 1
            self._depose(0)
        super().commit(change, notes)

    def crash(self):
        if self.alive:
            self._lab.kill_host(self.host)

    def _depose(self, after_s):
        self.alive = False
        self.world.after(after_s, self.host.when_running, self.host.give_up, self.term)
        raise Crash


class StandbyLab(Lab):
    """`controller` is the latest to have begun a term. A message goes to both hosts."""

    def start_controller(self):
        self.loses_state = False
        self.numbers = itertools.count(1)
        self.held_up = []
        self._etcd = PaperEtcd()
        self._etcd.answer(Transaction(puts=[Put(PULSE, RESIGNED)]), 0)
        self._hosts = {}
        faulty, self.world.faulty = self.world.faulty, False
        for name in ("one", "two"):
            self._start_host(name)
        self.world.faulty = faulty

    def follow(self, leader):
        self.world.tally["terms"] += 1
        self.controller = leader
        self.referee.forget_reports()
        self.referee.check_the_record(leader.core.status(), after_loss=False)
        while self.held_up:  # the worst time for them
            self.world.after(self._a_while(), self._commit_late, *self.held_up.pop())

    def check_that_it_leads(self, leader):
        if leader is not self.controller:
            raise Violation(f"two leaders: {leader.term} acts after {self.controller.term} began")

    def reaches_etcd(self, host):
        world = self.world
        return not world.faulty or world.now >= world.cut_until.get((host.name, "etcd"), 0)

    def ask_etcd(self, call):
        return self._etcd.answer(call, self.world.now)

    def passes_the_fence(self, term):
        return self.ask_etcd(Transaction(election.fence(term))).succeeded

    def kill_controller(self):
        self.kill_host(self.controller.host)

    def kill_host(self, host):
        if host.alive:
            host.kill()
            self.world.after(self._a_while(), self._start_host, host.name)

    def _start_host(self, name):
        self._hosts[name] = Host(self, name)

    def _deliver(self, sender, message):
        world = self.world
        for host in self._hosts.values():
            if not world.faulty or world.now >= world.cut_until.get((sender.name, host.name), 0):
                host.when_running(host.receive, sender, message)

    def _commit_late(self, leader, change, notes):
        if self.passes_the_fence(leader.term):
            self.check_that_it_leads(leader)
            self.disk.write(change)
        else:
            self.world.tally["commits fenced off"] += 1

    def _split_the_nodes(self, for_s):
        """Each reaches only one of the two, so that both have someone to lead."""
        for name in self.names:
            self.world.cut_until[name, self.rng.choice([*self._hosts])] = self.world.now + for_s

    def _controller_pauses(self, agent):
        host = self.rng.choice([self.controller.host, *self._hosts.values()])
        host.frozen_until = self.world.now + self._a_while()

    def _leader_stops(self, agent):
        if (host := self.controller.host).alive and self.world.now >= host.frozen_until:
            host.stop()
            self.world.after(self._a_while(), self._start_host, host.name)

    def _standby_crashes(self, agent):
        self.kill_host(self._hosts["two" if self.controller.host.name == "one" else "one"])

    def _leader_is_cut_off_from_etcd(self, agent):
        for_s = self.rng.uniform(0, 2 * LEASE_S)
        self.world.cut_until[self.controller.host.name, "etcd"] = self.world.now + for_s
        if self.rng.random() < 0.5:
            self._etcd.revoke_lease_of(LEADER)
        if self.rng.random() < 0.5:
            self._split_the_nodes(for_s + 2 * LEASE_S)

    def _etcd_loses_its_quorum(self, agent):
        until_s = self.world.now + self._a_while()
        self.world.cut_until |= {(name, "etcd"): until_s for name in self._hosts}
        self._etcd.prolong_leases(until_s)

    def _etcd_ends_a_lease_early(self, agent):
        self._etcd.revoke_lease_of(LEADER)

    _FAULTS = (
        *(fault for fault in Lab._FAULTS if fault is not Lab._controller_pauses),
        _controller_pauses,
        _leader_stops,
        _standby_crashes,
        *[_leader_is_cut_off_from_etcd] * 3,
        _etcd_loses_its_quorum,
        _etcd_ends_a_lease_early,
    )
