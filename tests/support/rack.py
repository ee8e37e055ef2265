"""A testbed that a test starts piece by piece, and may break."""

import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import tomli_w

from guardband import Client
from guardband.sim.processes import Daemons, wait_for

ANY_PORT = "tcp://127.0.0.1:0"
SMALL_PLAN = {"channels": 12, "fft_size": 256, "sample_rate_hz": 5e5}
"""The default plan's timing, for a quarter of the work."""


def until(probe, what="the condition", timeout_s=120):
    return wait_for(probe, what, timeout_s)


class Rack:
    def __init__(self, daemons, folder):
        self.daemons = daemons
        self.folder = folder
        self.url = ANY_PORT
        self.air_url = None
        self.client = None
        self.agents = {}
        self.prefixes = {}
        """For a node that lives elsewhere, the command that runs its agent there."""

    def toml(self, name, settings):
        path = self.folder / f"{name}.toml"
        path.write_text(tomli_w.dumps(settings))
        return path

    def start_air(self, *flags, **scenario):
        self.air = self.daemons.start(
            "air",
            *("air", "--listen", self.air_url or ANY_PORT),
            *("--scenario", self.toml("scenario", scenario), *flags),
        )
        self.air_url = self.air.address()

    def start_controller(self, *flags, **config):
        """Started again, it takes the same port and the same state file."""
        self.controller = self.daemons.start(
            "controller",
            *("controller", "--listen", self.url, "--state", self.folder / "state.db"),
            *("--config", self.toml("controller", config), *flags),
        )
        self.url = self.controller.address()
        self.client = self.client or Client(self.url, keys=config.get("keys"), timeout_s=60)

    def start_agent(self, name, *flags, radio=None, **config):
        agent = self.agents[name] = self.daemons.start(
            f"agent {name}",
            *("agent", "--name", name, "--controller", self.url),
            *("--radio", radio or f"sim:{self.air_url}"),
            *("--config", self.toml(f"agent-{name}", config), *flags),
            prefix=self.prefixes.get(name, ()),
        )
        return agent

    def await_nodes(self, *names):
        """Until they are online, the band is sensed, and the controller grants."""

        def ready():
            for name in names:
                self.agents[name].check_running()
            status = self.client.status()
            online = {node.name for node in status.nodes if node.online}
            return status.granting and "?" not in status.map and online >= set(names)

        until(ready, f"nodes {names}")

    def link(self, name):
        return next(link for link in self.client.status().links if link.name == name)

    def await_link(self, name, condition):
        return until(lambda: (link := self.link(name)) and condition(link) and link, f"link {name}")

    def close(self):
        if self.client:
            self.client.close()


@contextmanager
def scratch_rack(parent=None):
    """A rack with its own daemons and temporary folder, for use outside a single test."""
    with (
        tempfile.TemporaryDirectory(dir=parent) as folder,
        Daemons(Path(folder)) as daemons,
        closing(Rack(daemons, Path(folder))) as rack,
    ):
        yield rack
