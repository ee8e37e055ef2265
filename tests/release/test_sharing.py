"""The first release knows no roles and no times. That gains it no right, and loses no limit."""

import json

import pytest

from guardband import Client, ControllerError
from guardband.live.follower import Follower
from guardband_protocol.keys import Identity, KeyFolder
from tests.release.mixed_rack import PLAN
from tests.release.versions import TODAY
from tests.support.rack import until

pytestmark = pytest.mark.slow


def test_released_clients_and_agents_keep_to_their_keys(first_release, rack):
    """Each operator has a folder of their own, as on a laptop."""
    hub = KeyFolder(rack.folder / "keys")
    for holder in (["controller"], ["operator", "old"], ["node", "a"], ["node", "b"]):
        assert first_release.guardband("keys", "new", *holder, "--keys", hub.path).returncode == 0
    for role in ("user", "viewer"):
        laptop = KeyFolder(rack.folder / role)
        laptop.create(holder := Identity("operator", role, role))
        hub.enrol(holder, next(iter(laptop.enrolled())))
        (laptop.path / "controller.key").write_text((hub.path / "controller.key").read_text())
    limits = {"channels": 4, "duration": "1h", "nodes": ["a", "b"]}
    rack.start_controller(plan=PLAN, keys=str(hub.path), limits=limits, lease_s=1.5)
    rack.start_air(controller={"plan": PLAN})
    for name in "ab":
        rack.of(first_release).start_agent(name, keys=str(hub.path))
    rack.await_nodes("a", "b")

    def old(folder, line):
        keys = rack.folder / folder
        return first_release.guardband(*line.split(), "--controller", rack.url, "--keys", keys)

    assert old("keys", "request b a --channels 6").returncode == 0
    assert old("user", "request a b --channels 2").returncode == 0
    admins, users = rack.link("b-a"), rack.link("a-b")
    assert (admins.owner, admins.ends_at) == ("old", None)
    assert (users.owner, users.priority) == ("user", 0)
    assert users.ends_at == pytest.approx(users.starts_at + 3600, abs=0.01)
    for role, line, words in [
        ("user", "request a b --channels 3 --name more", "4 channels at once"),
        ("user", "resize a-b --channels 5", "4 channels at once"),
        ("user", "request a c --channels 1", "only the nodes a, b"),
        ("user", "release b-a", "belongs to old"),
        ("user", "block 3", "Only an admin"),
        ("viewer", "release a-b", "Only a user or an admin"),
    ]:
        done = old(role, line)
        assert (done.returncode, words in done.stderr) == (4, True), done.stderr

    rack.client.reserve("60k")
    rack.client.request("a", "b", 1, at="+1h")
    rack.await_delivery("a-b")
    rack.client.stop()
    assert "stopped" in old("keys", "request a b --channels 1 --name more").stderr
    links = json.loads(old("viewer", "status --json").stdout)["links"]
    assert [(link["state"], link["channels"]) for link in links] == [("suspended", [])] * 2
    rack.daemons.stop([rack.agents["a"]])
    rack.of(first_release).start_agent("a", keys=str(hub.path))
    rack.await_nodes("a")
    assert (rack.link("a-b").channels, rack.link("a-b").packets_sent) == ([], 0)
    rack.client.resume()
    rack.await_delivery("a-b")
    assert old("keys", "release a-b").returncode == 0


def test_a_released_controller_refuses_each_new_order_and_holds_nothing(first_release, rack):
    rack.of(first_release).start_controller(plan=PLAN, lease_s=1.5)
    rack.start_air(controller={"plan": PLAN})
    for name in "ab":
        rack.of(TODAY).start_agent(name)
    rack.await_nodes("a", "b")

    for line in (
        *(f"request a b --channels 1 {flag}" for flag in ("--for 1m", "--at +1h", "--priority 1")),
        *("reserve --width 1k", f"run --width 1k touch {rack.folder / 'ran'}"),
        *("extend a-b --for 1m", "schedule", "stop", "resume", "node ignore a"),
    ):
        done = TODAY.guardband(*line.split(), "--controller", rack.url)
        assert (done.returncode, done.stdout) == (ControllerError.exit_code, ""), line
        (sentence,) = done.stderr.splitlines()
        assert "of an earlier release" in sentence
    assert not (rack.client.status().links or (rack.folder / "ran").exists())

    rack.client.request("a", "b", 1)
    with Follower(Client(rack.url)) as follower:
        snapshot = until(lambda: follower.latest)
    assert ([link.name for link in snapshot.status.links], snapshot.bookings) == (["a-b"], ())
