"""A small testbed, a stretch of faults, and then calm."""

from guardband_controller.core import Controller
from guardband_protocol.errors import BadInput
from guardband_protocol.sharing_messages import GetSchedule
from tests.faults.agents import AgentProcess, Stranger
from tests.faults.air import Air
from tests.faults.operators import Operator
from tests.faults.processes import ControllerProcess, Disk
from tests.faults.recovery import Recovery
from tests.faults.referee import Referee
from tests.faults.weather import Weather
from tests.faults.world import LEASE_S, Violation

_ORDERS_FROM_S, _FAULTS_FROM_S, _FAULTS_UNTIL_S = 0.1, 1.0, 12.0
_STEADY_UNTIL_S = 16.0
# Long enough for a node's distrust to end, and for measurements to go stale.
_LONG_S, _DRIFT_UNTIL_S = 45.0, 320.0
_WATCH_S = 0.25
_RECOVERY_S = 10 * LEASE_S
_FORGETTING_S = 75.0  # until an incumbent that nobody senses any more is off a wide band's map


class Lab:
    def __init__(self, world):
        self.world, self.rng = world, world.rng
        self.names = ["a", "b", "c", "d"][
            : 4 if world.config.spatial_reuse else self.rng.randint(2, 4)
        ]
        self.air = Air(world, self.names)
        self.referee = Referee(world)
        self.disk = Disk()
        self.loses_state = self.rng.random() < 0.4
        self._backups, self._equipment = [], {}
        self.start_controller()
        self.agents = [AgentProcess(self, name) for name in self.names]
        self.operator = Operator(self)
        self.weather = Weather(self)
        self.runs = []

    def start_controller(self):
        self.controller = ControllerProcess(self)

    @property
    def records(self):
        return self.world.spectrum.of_records(self.disk.state.links)

    def equipment(self, name):
        """The plan that a node's config pins, and the bands that it names. It is seldom edited."""
        if self.world.is_wide and (name not in self._equipment or self.rng.random() < 0.05):
            grid = self.rng.choice(list(self.world.spectrum.grids.values()))
            pinned = grid.window(self.rng.randrange(grid.channels)).plan
            self._equipment[name] = self.rng.choice([()] * 10 + [(pinned,), (None, (grid.name,))])
        return self._equipment.get(name, ())

    def retuning(self, agent):
        """It has just tuned, and its peer may not have. Chance alone seldom strikes then."""
        if self.world.faulty and not self.world.is_steady and self.rng.random() < 0.04:
            self.world.tally["faults in the midst of a retune"] += 1
            crashes = [Lab._agent_crashes, Lab._controller_crashes, Lab._partitions]
            victim = self.rng.choice([agent, *(each for each in self.agents if each.alive)])
            self.world.after(self.rng.uniform(0, 0.1), self.rng.choice(crashes), self, victim)

    def draw_config(self):
        """Now and then it was edited before a restart."""
        edits = [{"spatial_reuse": False}]
        edits += [] if self.loses_state else [{"lease_s": 2.4, "heartbeat_s": 0.8}]
        is_edited = self.world.now and self.rng.random() < 0.1
        return self.world.config.model_copy(update=self.rng.choice(edits) if is_edited else {})

    def run(self):
        world, rng = self.world, self.rng
        until_s = self._draw_length_s()
        # Each schedule leaves some faults out, so that the others get further.
        faults = rng.sample(self._FAULTS, rng.randint(1, len(self._FAULTS)))
        for _ in range(rng.randint(0, 2) if world.is_steady else rng.randint(3, 12)):
            world.after(rng.uniform(_FAULTS_FROM_S, until_s), self._strike, faults)
        for _ in range(rng.randint(1, 5) if world.is_steady else rng.randint(6, 20)):
            world.after(rng.uniform(_ORDERS_FROM_S, until_s), self.operator.give_order)
        if world.is_steady or rng.random() < 0.5:
            world.after(_ORDERS_FROM_S, self.operator.set_up_links)
        for action in rng.choices([self.look_at_the_status, self._stranger_comes], [5, 1], k=2):
            world.after(rng.uniform(0, until_s), action)
        self.weather.plan(3 if world.is_steady else _FAULTS_FROM_S, until_s)
        if not world.is_steady and rng.random() < 0.3:
            world.after(
                rng.uniform(_FAULTS_FROM_S + 1, until_s - LEASE_S), self._covet_a_lost_source
            )
        if self.loses_state:
            for _ in range(12):
                world.after(rng.uniform(_ORDERS_FROM_S, until_s), self._back_up)
            world.after(rng.uniform(until_s / 2, until_s), self._lose_state_behind_a_source)
        for _ in range(3 * (world.config.spatial_reuse and not world.is_steady)):
            world.after(rng.uniform(_ORDERS_FROM_S, until_s), self._sound_past_a_frozen_node)
        if world.is_shared:
            self._plan_sharing(until_s)
        world.run_until(_FAULTS_FROM_S)
        shares = [0, 0, 0.02] if world.is_steady else [0, 0.05, 0.3]
        world.loss, world.repeats, world.stragglers = rng.choices(shares, k=3)
        world.run_until(until_s)
        world.faulty = False
        self.weather.clear()
        self._await_recovery()
        return world.tally

    def to_controller(self, sender, message):
        self.world.carry((sender.name, "out"), self._deliver, sender, message)

    def let_all_listen(self):
        for agent in self.agents:
            if agent.alive:
                agent.look_up()

    def look_at_the_status(self):
        self.controller.when_running(self._check_the_views, self.controller)

    def kill_controller(self):
        if self.controller.alive:
            self.controller.alive = False
            self.world.after(self._a_while(), self._restart_controller)

    def _draw_length_s(self):
        world, luck = self.world, self.rng.random()
        if world.has_crystals and luck < (0.03 if world.is_steady else 0.002):
            return _DRIFT_UNTIL_S if world.config.spatial_reuse or luck < 0.002 else _LONG_S
        return _STEADY_UNTIL_S if world.is_steady else _FAULTS_UNTIL_S

    def _check_the_views(self, controller):
        core, records = controller.core, self.records
        status, schedule = core.status(), core.schedule(GetSchedule(id="q"))
        self.referee.deliveries.check(status)
        shown = {each.name: each.channels for each in (*status.links, *status.reservations)}
        if shown != {each.name: each.channels for each in schedule.current}:
            raise Violation(f"views differ: the status has {shown}, and {schedule!r}")
        if {*shown, *(each.name for each in schedule.bookings)} != records.keys():
            raise Violation(f"not durable: {schedule!r} is shown, and {records} stored")
        for first in schedule.bookings[:1]:
            page = core.schedule(GetSchedule(id="q", after=(first.starts_at, first.name), limit=1))
            if page.bookings != schedule.bookings[1:2]:
                raise Violation(f"views differ: {page!r} does not continue {schedule!r}")
        if any(path.age_s < 0 for path in core.paths(controller.clock())):
            raise Violation("views differ: a path was measured in the future")

    def _stranger_comes(self):
        Stranger(self, self.rng.choice([*self.names, "stranger"]))

    def _start_with_another_plan(self):
        """That must fail while links are on record."""
        config = self.world.config
        bands = {name: each.model_copy(update={"guard": 3}) for name, each in config.bands.items()}
        plan = config.plan.model_copy(update={"guard": 3})
        other = config.model_copy(update={"bands": bands} if bands else {"plan": plan})
        try:
            Controller(other, self.disk.state, 0, self.world.token)
        except BadInput:
            self.world.tally["starts refused for their band plan"] += 1
        else:
            raise Violation("let in: a controller has started on the links of another band plan")

    def _plan_sharing(self, until_s):
        world, rng = self.world, self.rng
        for action, count in (
            (self.operator.share, rng.randint(2, 6) if world.is_steady else rng.randint(8, 24)),
            (self.operator.stop, rng.choice([0, 0, 0, 1] if world.is_steady else [0, 1, 2])),
            (self._set_wall_clock, rng.choice([0, 1, 3])),
            (self._strike_a_run, rng.choice([0, 3, 8])),
        ):
            for _ in range(count):
                world.after(rng.uniform(_ORDERS_FROM_S, until_s), action)
        self._watch_the_air()

    def _watch_the_air(self):
        """Nothing changes at the moment when a signal has stayed too long."""
        self.referee.promises.check_the_air(self.air.signals())
        self.world.after(_WATCH_S, self._watch_the_air)

    def _set_wall_clock(self):
        by_s = self.rng.uniform(-1, 1) * self.rng.choice([3, 15, 3600])
        self.world.tally[f"wall clocks set {'forward' if by_s > 0 else 'back'}"] += 1
        self.world.set_wall_clock(by_s)
        self.controller.read_wall_clock()

    def _strike_a_run(self):
        if runs := [run for run in self.runs if run.alive]:
            run = self.rng.choice(runs)
            fate = self.rng.choice(["killed", "finished", "frozen", "cut off", "cut off"])
            self.world.tally[f"runs {fate}"] += 1
            if fate == "killed":
                run.kill()
            elif fate == "finished":
                run.finish()
            elif fate == "frozen":
                run.frozen_until = self.world.now + self._a_while()
            else:
                self._partitions(run)

    def _deliver(self, sender, message):
        self.controller.when_running(self.controller.receive, sender, message)

    def _restart_controller(self, chance_of_loss=0.5):
        if self.loses_state and self.rng.random() < chance_of_loss:
            older = self.rng.choice([None, *self._backups * 4])
            self.world.tally[
                f"restarts {'with an older' if older else 'without the'} state file"
            ] += 1
            replaced = self.disk
            # Agents of the first release are safe only with `guardband restore`.
            marked = self.world.is_mixed or self.rng.random() < 0.5
            self.disk = older.copy(marked=marked) if older else Disk()
            self.disk.keep_stop_of(replaced)
            self.referee.forget_orders()
            self.referee.restored(self.disk.state)
        if self.disk.state.links and self.rng.random() < 0.05:
            self._start_with_another_plan()
        if self.rng.random() < 0.1:
            self._stranger_comes()
        self.referee.forget_reports()
        self.start_controller()
        self.referee.check_the_record(self.controller.core.status(), after_loss=self.loses_state)

    def _await_recovery(self):
        deadline_s = self.world.now + _RECOVERY_S + _FORGETTING_S * self.world.is_wide
        while hindrance := self._hindrance():
            if self.world.now > deadline_s:
                raise Violation(f"no recovery: {hindrance}")
            self.world.run_until(self.world.now + 1)
        self.referee.check_the_record(self.controller.core.status(), after_loss=self.loses_state)

    def _hindrance(self):
        if not self.controller.alive or self.operator.unanswered:
            return f"the controller is down, or has not answered {self.operator.unanswered}"
        status, records = self.controller.core.status(), self.records
        if status.stopped:
            self.operator.resume()
            return "the testbed is stopped"
        holders = {record.holder for record in records.values()} - {None}
        if holders != (running := {run.name for run in self.runs if run.alive}):
            return f"{running} are running, and {holders} have reservations"
        self.referee.deliveries.check(status)
        if ignored := [node.name for node in status.nodes if node.ignored]:
            self.operator.trust(ignored[0])
            return f"{ignored} are ignored"
        states = [agent.radio.state for agent in self.agents if agent.alive and agent.radio]
        if not all(state.transmits and state.receives for state in states):
            return "a radio is yet to be put right"
        return Recovery(self.world).hindrance(status, records, self.air)

    def _strike(self, faults):
        fault = self.rng.choice(faults)
        self.world.tally[fault.__name__.strip("_").replace("_", " ")] += 1
        fault(self, self.rng.choice([agent for agent in self.agents if agent.alive] or self.agents))

    def _a_while(self):
        return self.rng.random() * self.rng.choice([0.3, LEASE_S, 2 * LEASE_S])

    def _start_agent(self, name):
        self.agents.append(AgentProcess(self, name))

    def _back_up(self):
        self._backups.append(self.disk.copy(marked=False))

    def _lose_state_behind_a_source(self):
        """The worst moment, which chance alone seldom finds."""
        if self.controller.alive and (signals := self.air.signals()):
            source, _, mask, _ = self.rng.choice(signals)
            self.world.cut_until[source.name, "in"] = self.world.now + LEASE_S
            self._backups = [
                backup
                for backup in self._backups
                for link in self.world.spectrum.of_records(backup.state.links).values()
                if link.source != source.name and link.channels & mask
            ]
            self.controller.alive = False
            self.world.after(0.1, self._restart_controller, 1)
            for _ in range(3):
                self.world.after(self.rng.uniform(0.5, 1.5), self.operator.ask_for_links)

    def _covet_a_lost_source(self):
        """Others ask for room just as its lease runs out."""
        if signals := self.air.signals():
            world, (source, _, _, _) = self.world, self.rng.choice(signals)
            world.cut_until[source.name, "out"] = world.now + 1.5 * LEASE_S
            for _ in range(3):
                world.after(self.rng.uniform(0.5, 1) * LEASE_S, self.operator.ask_for_links)

    def _sound_past_a_frozen_node(self):
        """Its silence must not pass for isolation."""
        pairs = [(a, b) for a in self.names[:2] for b in self.names[2:]]
        doors = [pair for pair in pairs if self.air.connects(*pair)]
        source, listener = self.rng.sample(self.rng.choice(doors or pairs), 2)
        for agent in self.agents:
            if agent.name == listener:
                agent.frozen_until = max(agent.frozen_until, self.world.now + 0.8 * LEASE_S)
        self.operator.calibrate(source)
        for _ in range(3):
            self.world.after(self.rng.uniform(1, 2), self.operator.ask_for_links)

    def _partitions(self, agent):
        until_s = self.world.now + self._a_while()
        for way in self.rng.choice([["in"], ["out"], ["in", "out"]]):
            self.world.cut_until[agent.name, way] = until_s

    def _agent_pauses(self, agent):
        agent.frozen_until = self.world.now + self._a_while()
        agent.listen()

    def _agent_crashes(self, agent):
        agent.alive = False
        self.world.after(self._a_while(), self._start_agent, agent.name)

    def _agent_stops(self, agent):
        agent.when_running(agent.stop)
        self.world.after(self._a_while(), self._start_agent, agent.name)

    def _twin_agents(self, agent):
        self._start_agent(agent.name)

    def _controller_pauses(self, agent):
        self.controller.frozen_until = self.world.now + self._a_while()

    def _controller_crashes(self, agent):
        if self.rng.random() < 0.5:
            self.kill_controller()
        else:
            self.controller.crashes_in = self.rng.randrange(6)

    def _radio_swaps(self, agent):
        abilities = self.rng.choice([{}, {}, {}, {"transmits": False}, {"receives": False}])
        agent.when_running(lambda: agent.lose_radio(self._a_while(), **abilities))

    def _keys_revoked(self, agent):
        """It gets a new one after a while."""
        self.world.cut_until[agent.name, "out"] = self.world.now + self._a_while()
        self.controller.when_running(self._expel, self.controller, agent.name)

    def _expel(self, controller, name):
        self.referee.expelled(name)
        controller.expel(name)

    _FAULTS = (
        _partitions,
        _agent_pauses,
        _agent_crashes,
        _agent_stops,
        _twin_agents,
        _controller_pauses,
        _controller_crashes,
        _radio_swaps,
        _keys_revoked,
    )
