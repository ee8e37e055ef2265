"""A scenario's air, controller and agents as real processes on free loopback ports."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import tomli_w
import zmq
from pydantic import BaseModel

from guardband.client import Client
from guardband.sim.notices import Notice
from guardband.sim.processes import START_S, Daemon, Daemons, wait_for
from guardband.sim.scenario import Scenario
from guardband_agent.config import AgentConfig
from guardband_protocol.address import Socket
from guardband_protocol.errors import GuardbandError

_ANY_PORT = "tcp://127.0.0.1:0"
_AIR_TIMEOUT_MS = 20_000


@dataclass
class SimulatedTestbed:
    daemons: Daemons
    agents: dict[str, Daemon]
    air_url: str
    controller_url: str
    client: Client
    _air: Socket

    def cue(self, halt_s: float) -> None:
        """Starts the scenario's clock. The air halts when it reaches `halt_s`."""
        self._ask_air(b"cue", repr(halt_s).encode())

    def clock_s(self) -> float:
        self.daemons.check_running()
        return float(self._ask_air(b"clock"))

    def notices(self, after: int) -> list[Notice]:
        return [Notice(*each) for each in json.loads(self._ask_air(b"notices", b"%d" % after))]

    def _ask_air(self, *frames: bytes) -> bytes:
        self._air.send_multipart(frames)
        if not self._air.poll(_AIR_TIMEOUT_MS):
            raise GuardbandError("The simulated air has stopped answering.")
        return self._air.recv_multipart()[1]


@contextmanager
def start_testbed(
    scenario: Scenario,
    record: Path | None = None,
    air_url: str | None = None,
    rtl_tcp: str | None = None,
) -> Iterator[SimulatedTestbed]:
    """Yields when every node senses and the controller grants. Leaves nothing behind.

    With `air_url`, the scenario's air is already running there, and waits for its cue.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="guardband-")))
        daemons = stack.enter_context(Daemons(folder))
        controller = daemons.start(
            "controller",
            *("controller", "--listen", _ANY_PORT, "--state", folder / "state.db"),
            *("--config", _save(scenario.controller, folder / "controller.toml")),
        )
        air_url = (
            air_url
            or daemons.start(
                "air",
                *("air", "--listen", _ANY_PORT, "--wait-for-cue"),
                *("--scenario", _save(scenario, folder / "scenario.toml")),
                *(("--rtl-tcp", rtl_tcp) if rtl_tcp else ()),
            ).address()
        )
        controller_url = controller.address()
        agents: dict[str, Daemon] = {}
        stack.callback(daemons.stop, agents.values())  # first, so that they see no fault
        for name in scenario.nodes:
            config = _save(_agent_config(scenario, name), folder / f"node-{name}.toml")
            agents[name] = daemons.start(
                f"agent of node {name}",
                *("agent", "--name", name, "--controller", controller_url),
                *("--radio", f"sim:{air_url}", "--config", config),
                *(("--record", record) if record else ()),
            )
        conductor: Socket = stack.enter_context(zmq.Context.instance().socket(zmq.DEALER))
        conductor.linger = 0
        conductor.connect(air_url)
        client = stack.enter_context(Client(controller_url, keys=""))
        testbed = SimulatedTestbed(daemons, agents, air_url, controller_url, client, conductor)
        wait_for(lambda: _is_ready(testbed, scenario), "the nodes to come up", START_S)
        yield testbed


def _is_ready(testbed: SimulatedTestbed, scenario: Scenario) -> bool:
    testbed.daemons.check_running()
    status = testbed.client.status()
    ready = {
        node.name
        for node in status.nodes
        if node.online and (node.sensing or not scenario.nodes[node.name].sensing.enabled)
    }
    return status.granting and ready == scenario.nodes.keys()


def _agent_config(scenario: Scenario, name: str) -> AgentConfig:
    radios = {"sim": {"duplex": scenario.flaws(name).duplex or "full"}}
    return AgentConfig(**dict(scenario.nodes[name].behaviour()), radios=radios)


def _save(settings: BaseModel, path: Path) -> Path:
    path.write_text(tomli_w.dumps(settings.model_dump(mode="json", exclude_none=True)))
    return path
