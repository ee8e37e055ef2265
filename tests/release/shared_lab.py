"""A lab in which a release puts everything to use that its controller can store."""

import json
import shutil
import sqlite3
import sys
from contextlib import closing

from guardband import Client
from guardband_protocol.keys import Identity, KeyFolder
from guardband_protocol.operator_messages import Demand, Request, Working
from tests.release.mixed_rack import PLAN
from tests.support.rack import until
from tests.support.wire import wire

OLD_LEASE_S = 5.0
STUDENT = {"channels": 4, "duration": "2h", "priority": 1}
PAST_ORDER = Request(id="once", demands=[Demand(source="b", destination="a", channels=1)])
"""To carry it out again would make a second link."""

_KEYS = ["controller", "node a", "node b", "operator boss"]
_KEYS += ["operator student --role user", "operator guest --role viewer"]
_TENURE = {"name", "owner", "priority", "starts_at", "ends_at", "channels", "guards"}
_LINK = _TENURE | {"source", "destination", "demand", "mcs", "power", "held_bps"}
_RESERVATION = _TENURE | {"low_hz", "high_hz", "enforced"}


def make_keys(release, folder):
    for holder in _KEYS:
        assert release.guardband("keys", "new", *holder.split(), "--keys", folder).returncode == 0


class SharedLab:
    """The agents, the commands and `guardband run` stay those of the release throughout."""

    def __init__(self, release, rack, keys):
        self.release, self.rack = release, rack
        self.keys = shutil.copytree(keys, rack.folder / "keys")
        self.state = rack.folder / "state.db"
        self._run = None

    def start_controller(self, version, **config):
        rack, config = self.rack, {"plan": PLAN, "keys": str(self.keys), **config}
        flags = "--state", self.state, "--config", rack.toml("lab", config | {"limits": STUDENT})
        rack.of(version)
        rack.controller = rack.daemons.start(
            "controller", "controller", "--listen", rack.url, *flags
        )
        rack.url = rack.controller.address()
        rack.client = rack.client or Client(rack.url, keys=self.keys, operator="boss", timeout_s=60)

    def command(self, operator, line):
        """As an operator types it who has not upgraded."""
        version = self.release.as_operator(operator)
        return version.guardband(*line.split(), "--controller", self.rack.url, "--keys", self.keys)

    def order(self, operator, line):
        done = self.command(operator, line)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def start(self):
        rack = self.rack
        self.start_controller(self.release, lease_s=OLD_LEASE_S)
        rack.start_air(controller={"plan": PLAN}, loss_db=50)
        for name in "ab":
            rack.start_agent(name, keys=str(self.keys))
        rack.await_nodes("a", "b")

    def fill(self):
        client = self.rack.client
        client.block([11, 12])
        assert self.repeat_past_order().type == "done"
        client.release(client.request("a", "b", 1, name="brief"))
        client.request("a", "b", 2, mcs="qam64-3/4", max_fragments=1, algorithm="greedy")
        client.resize("a-b", 3)
        client.request("b", "a", 1, name="fixed", power="fixed", priority=2, duration="1h")
        client.extend("fixed", "1h")
        self.order("student", "request b a --rate 20k --mcs auto --name held --priority 1")
        self.order("student", "request a b --channels 2 --name tomorrow --at +24h --for 1h")
        client.reserve("30k", name="plain", duration="3h")
        client.reserve("60k", name="next-week", at="+168h", duration="1h", priority=3)
        self._start_run()
        client.ignore_node("b")
        self.await_service()

    def await_service(self):
        """Until all is on the air, and the held rate has found its width."""
        rack = self.rack
        rack.await_nodes("a", "b")
        for name in "a-b", "b-a", "fixed", "held":
            rack.await_delivery(name)
        rack.await_link("held", lambda link: link.scheme and link.demand == 1)
        until(lambda: [each.state for each in rack.client.status().reservations] == ["active"] * 2)
        self._run.check_running()

    def repeat_past_order(self):
        """As a client does that has missed the answer."""
        credentials = KeyFolder(self.keys).credentials(Identity("operator", "boss"))
        with wire(self.rack.url, credentials) as boss:
            return until(lambda: not isinstance(told := boss.ask(PAST_ORDER), Working) and told)

    def shown(self):
        """What a user sees of the stored state."""
        status = self.rack.client.status()
        schedule = json.loads(self.order("guest", "schedule --json"))
        return {
            "links": [link.model_dump(include=_LINK) for link in status.links],
            "reservations": [each.model_dump(include=_RESERVATION) for each in status.reservations],
            "bookings": schedule["bookings"],
            "ignored": {node.name: node.ignored for node in status.nodes},
            "blocked": status.blocked,
            "stopped": status.stopped and status.stopped.model_dump(),
        }

    def _start_run(self):
        rack = self.rack.of(self.release.as_operator("boss"))
        flags = "--width", "30k", "--name", "run", "--restart", "--keys", self.keys
        idle = sys.executable, "-c", "import time; time.sleep(170)"
        self._run = rack.daemons.start("run", "run", *flags, "--controller", rack.url, "--", *idle)
        until(lambda: self._run.check_running() or len(rack.client.status().reservations) == 2)


def tables_of(backup):
    """The rows of a backup, which is an SQLite database."""
    with closing(sqlite3.connect(f"{backup.as_uri()}?immutable=1", uri=True)) as db:
        db.row_factory = sqlite3.Row
        names = ("terms", "nodes", "links", "orders", "history")
        return {n: [*map(dict, db.execute(f"SELECT * FROM {n} ORDER BY 1"))] for n in names}
