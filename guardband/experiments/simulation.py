"""One run of a scenario in simulated time."""

import os
import traceback
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import guardband
import guardband_controller
from guardband.experiments.engine import ASK_AGAIN_S, Air, Engine
from guardband.experiments.levels import LevelAir
from guardband.experiments.record import Record, Result
from guardband.sim.incumbents import capture_of
from guardband.sim.preflight import check_files
from guardband.sim.scenario import Action, Scenario, load_scenario
from guardband.sim.script import Script
from guardband_controller.assign import AlgorithmError, check_algorithm
from guardband_controller.assign.plugins import Plugin
from guardband_controller.assign.problem import counted
from guardband_controller.assign.questions import Question
from guardband_controller.effects import Job
from guardband_controller.events import Decision
from guardband_protocol.codec import Order
from guardband_protocol.errors import BadInput, GuardbandError, quoted
from guardband_protocol.masks import fragments_of
from guardband_protocol.node_messages import Masks
from guardband_protocol.operator_messages import Block, Release, Resize
from guardband_protocol.refusal import Refusal
from guardband_protocol.settings import settings_of
from guardband_protocol.sharing_messages import Book

AIRS = "levels", "samples"

_WARM_UP_S = 0.5  # in which the nodes join and find their floors
_PATIENCE_S = 20.0
_POLICY = "given"  # the controller's name for a function
_OURS = tuple(f"{each.__path__[0]}{os.sep}" for each in (guardband, guardband_controller))


def simulate(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    *,
    seed: int = 0,
    air: Literal["levels", "samples"] = "levels",
    algorithm: str | Plugin | None = None,
) -> Result:
    """Runs the real controller and agents in simulated time. The same seed gives the same result.

    `scenario` is a file's name, or a dict with the same keys. `seed` and `algorithm` take the place
    of its own. An algorithm is a name, or a function shaped like a plugin. If that raises or
    answers wrongly, the run ends with a GuardbandError that names the seed.
    """
    result = run(checked_scenario(scenario, air), checked_seed(seed), air, algorithm)
    if doubt := doubt_about(result):
        warnings.warn(doubt, stacklevel=2)
    return result


def doubt_about(result: Result) -> str | None:
    """A mistake in a scenario would pass for a crowded band."""
    odd = [e for e in result.events if e["kind"] == "refused" and e["cause"] != "no-room"]
    if not odd:
        return None
    return (
        f"Seed {result.summary['seed']} had {counted(len(odd), 'refusal')} with another cause than "
        f"a lack of room, and any refused request counts as blocking. The first: {odd[0]['reason']}"
    )


def checked_scenario(
    source: object, air: object, warn: Callable[[str], None] = warnings.warn
) -> Scenario:
    if air not in AIRS:
        raise BadInput(f"There is no air {quoted(air)}; choose {' or '.join(AIRS)}.")
    if isinstance(source, Mapping):
        scenario = settings_of(dict(source), Scenario, "The scenario")
    elif isinstance(source, str | os.PathLike):
        scenario = load_scenario(Path(source))
    else:
        raise BadInput(f"Give a scenario as a file's name or as a dict, not {quoted(source)}.")
    if not scenario.nodes:
        raise BadInput("The scenario has no node; add a table such as [nodes.a].")
    if scenario.addresses() or any(node.traffic for node in scenario.nodes.values()):
        raise BadInput(
            "Other programs cannot follow simulated time; leave out the scenario's programs and "
            "traffic, or run it as processes, with plain 'guardband sim'."
        )
    check_files(scenario, warn)
    for capture in (capture_of(each, scenario) for each in scenario.incumbents if each.file):
        if air == "levels" and not capture.is_a_sweep():
            raise capture.error("levels cannot play an IQ recording; take the air of samples")
    return scenario


def checked_seed(seed: object) -> int:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= int(seed) < 2**63:
        raise BadInput(f"A seed must be a whole number from 0 to 2^63 - 1, not {quoted(seed)}.")
    return int(seed)


def name_of(algorithm: str | Plugin) -> str:
    if callable(algorithm):
        return str(getattr(algorithm, "__name__", _POLICY))
    check_algorithm(str(algorithm))
    return str(algorithm)


def run(scenario: Scenario, seed: int, air: str, algorithm: str | Plugin | None) -> Result:
    algorithm = scenario.controller.algorithm if algorithm is None else algorithm
    name, policy = name_of(algorithm), algorithm if callable(algorithm) else None
    config = scenario.controller.model_copy(update={"algorithm": _POLICY if policy else name})
    scenario = scenario.model_copy(update={"seed": seed, "controller": config})
    simulation = _Simulation(scenario, _air_of(air, scenario), policy)
    try:
        simulation.play()
    except GuardbandError as error:
        when = f"Seed {seed} ended at {max(0, simulation.now):.1f} s{_origin(error)}"
        raise GuardbandError(f"{when}: {str(error)[:1].lower()}{str(error)[1:]}") from error
    return simulation.record.result(name)


def _origin(error: GuardbandError) -> str:
    """Where a policy has raised: the last line that ran of the file that it was called in."""
    frames = traceback.extract_tb(error.__cause__.__traceback__ if error.__cause__ else None)
    theirs = [each for each in frames if not each.filename.startswith(_OURS)]
    if not theirs:
        return ""
    last = [each for each in theirs if each.filename == theirs[0].filename][-1]
    return f", in line {last.lineno} of {quoted(Path(last.filename).name)}"


def _air_of(air: str, scenario: Scenario) -> Air:
    if air == "levels":
        return LevelAir(scenario, -_WARM_UP_S)
    from guardband.experiments.samples import SampleAir  # which takes seconds to import

    return SampleAir(scenario)


class _Simulation(Engine):
    def __init__(self, scenario: Scenario, air: Air, policy: Plugin | None) -> None:
        super().__init__(scenario, air, -_WARM_UP_S)
        self.record, self._script, self._policy = Record(self), Script(scenario), policy

    def play(self) -> None:
        """One order at a time, as an action may build on the one before."""
        script, end_s = self._script, self.scenario.seconds
        while self.now < end_s:
            if script.due_s <= self.now:
                self._act(script.take())
            else:
                self._step_to(script.due_s)

    def note(self, decisions: list[Decision]) -> None:
        for decision in decisions:
            self.record.decide(decision)

    def publish(self, node: str, masks: Masks) -> None:
        self.record.tell(masks)
        super().publish(node, masks)

    def solve(self, job: Job) -> object:
        """A testbed falls back on `exact` for a faulty policy, which would spoil a comparison."""
        if self._policy and isinstance(job.search, Question):
            job = job._replace(search=replace(job.search, policy=self._policy))
        if isinstance(outcome := super().solve(job), AlgorithmError):
            raise outcome
        return outcome

    def _act(self, action: Action) -> None:
        order = _order_of(action, self.scenario, self.new_token())
        self.record.ask(action)
        asks_at, gives_up_at = self.now, self.now + _PATIENCE_S
        while order.id not in self.answers:
            if self.now >= self.scenario.seconds:
                return
            if self.now >= gives_up_at:
                reason = f"It had no answer within {_PATIENCE_S:g} s."
                self.answers[order.id] = Refusal(code="failed", reason=reason)
            elif self.now >= asks_at:
                asks_at = self.now + ASK_AGAIN_S
                self.ask(order)
            else:
                self._step_to(asks_at)
        if isinstance(answer := self.answers.pop(order.id), Refusal):
            self.record.refuse(action, answer)
        elif action.request:
            self._script.granted(action, answer.links[0].name)

    def _step_to(self, at_s: float) -> None:
        end_s = self.scenario.seconds
        self.step(min(at_s, self.record.row_due_s, end_s))
        while self.record.row_due_s <= min(self.now, end_s):
            self.record.add_row()


def _order_of(action: Action, scenario: Scenario, order_id: str) -> Order:
    if request := action.request:
        return Book(id=order_id, demands=(request.demand(),), band=request.band)
    if action.resize:
        return Resize(id=order_id, **action.resize.model_dump())
    if action.release:
        return Release(id=order_id, link=action.release)
    setting = action.block or action.unblock or ()
    grid = scenario.grid_for(setting, action.band)
    runs = tuple((run[0], run[-1]) for run in fragments_of(grid.channels_in(setting)))
    return Block(
        id=order_id, channels=(), runs=runs, band=grid.name, blocked=action.block is not None
    )
