"""Everything that an operator can send, against every kind of key, on a real controller."""

import secrets
import time
from typing import get_args

import pytest

from guardband import Client, ControllerError
from guardband_protocol.codec import FromOperator
from guardband_protocol.keys import CONTROLLER, Identity, KeyFolder
from guardband_protocol.node_messages import Hello
from guardband_protocol.refusal import Refusal
from tests.support.commands import guardband, guardband_json
from tests.support.rack import scratch_rack, until
from tests.support.wire import wire

HOLDERS = {
    "admin": Identity("operator", "admin"),
    "user": Identity("operator", "user", "user"),
    "viewer": Identity("operator", "viewer", "viewer"),
    "node": Identity("node", "user"),  # a namesake gains nothing
}
LINK = {"demands": [{"source": "a", "destination": "b", "channels": 1}]}
# What to send, and who may. "own" is a reservation of the sender, or else of the user.
TABLE = {
    "get-status": ({}, "admin user viewer"),
    "get-history": ({}, "admin user viewer"),
    "get-paths": ({}, "admin user viewer"),
    "get-schedule": ({}, "admin user viewer"),
    "request": (LINK, "admin user"),
    "book": (LINK | {"for_s": 60}, "admin user"),
    "reserve": ({"width": 1000, "name": "new"}, "admin user"),
    "keep": ({"holder": "nobody"}, "admin user"),
    "resize": ({"link": "own", "channels": 2}, "admin user"),
    "extend": ({"link": "own", "for_s": 1}, "admin user"),
    "release": ({"link": "own"}, "admin user"),
    "calibrate": ({}, "admin user"),
    "stop": ({}, "admin user"),
    "resume": ({}, "admin"),
    "baseline": ({"forget": True}, "admin"),
    "defragment": ({"dry_run": True}, "admin"),
    "block": ({"channels": [40], "blocked": True}, "admin"),
    "treat-node": ({"node": "a", "treatment": "ignore"}, "admin"),
    "get-backup": ({}, "admin"),
}
MODELS = {model.model_fields["type"].default: model for model in get_args(FromOperator)}


@pytest.fixture(scope="module")
def lab():
    with scratch_rack() as rack:
        rack.keys = KeyFolder(rack.folder / "keys")
        for holder in (CONTROLLER, *HOLDERS.values()):
            rack.keys.create(holder)
        rack.start_controller("--keys", rack.keys.path, lease_s=0.3, heartbeat_s=0.1)
        rack.client = client_of(rack, "admin")
        until(lambda: rack.client.status().granting)
        yield rack


@pytest.fixture(autouse=True)
def tidy(lab):
    yield
    lab.client.resume()
    lab.client.unblock([40])
    for held in lab.client.status().reservations:
        lab.client.release(held)


def client_of(lab, operator):
    return Client(lab.url, keys=lab.keys.path, operator=operator)


def send(lab, role, kind, **fields):
    """Always in the admin's name, which must count for nothing."""
    message = MODELS[kind](id=secrets.token_hex(8), by="admin", **fields)
    with wire(lab.url, lab.keys.credentials(HOLDERS[role])) as line:
        return line.ask(message)


def is_forbidden(answer):
    return isinstance(answer, Refusal) and answer.code == "refused"


def standing(lab):
    return lab.client.status().model_dump(include={"reservations", "blocked", "stopped"})


@pytest.mark.parametrize("role", HOLDERS)
@pytest.mark.parametrize("kind", MODELS)
def test_every_message_against_every_role(lab, kind, role):
    fields, allowed = TABLE[kind]
    with client_of(lab, "admin" if role == "admin" else "user") as owner:
        owner.reserve(1000, name="own", duration="1h")
    if kind == "resume":
        lab.client.stop()
    before = standing(lab), lab.client.history(last=1)

    answer = send(lab, role, kind, **fields)

    assert is_forbidden(answer) == (role not in allowed.split()), answer
    if is_forbidden(answer):
        assert answer.reason.startswith("Only a")
        assert (standing(lab), lab.client.history(last=1)) == before


@pytest.mark.parametrize("kind", [kind for kind in MODELS if "link" in MODELS[kind].model_fields])
def test_only_an_admin_changes_what_is_anothers(lab, kind):
    fields = TABLE[kind][0]
    lab.client.reserve(1000, name="own", duration="1h")
    before = standing(lab)
    assert "belongs to admin" in send(lab, "user", kind, **fields).reason
    assert standing(lab) == before

    lab.client.release("own")
    assert send(lab, "user", "reserve", name="own", width=1000).reservations[0].owner == "user"
    assert not is_forbidden(send(lab, "admin", kind, **fields))


@pytest.mark.parametrize("role", ["admin", "user", "viewer"])
def test_no_operator_speaks_for_a_node(lab, role):
    with wire(lab.url, lab.keys.credentials(HOLDERS[role])) as line:
        assert is_forbidden(line.ask(Hello(node=role, instance="i")))


def test_a_change_of_role_reaches_an_open_connection(lab):
    def keys(*arguments):
        done = guardband("keys", *arguments, "--keys", lab.keys.path)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def refusal(order):
        try:
            order()
        except ControllerError as error:
            return str(error)
        return ""

    keys("new", "operator", "guest", "--role", "viewer")
    listed = guardband_json("keys", "list", "--keys", lab.keys.path)
    assert {each["name"]: each["access"] for each in listed}["guest"] == "viewer"
    with client_of(lab, "guest") as guest:
        until(lambda: "guest is a viewer" in refusal(guest.resume))
        assert keys("role", "guest", "admin") == "operator guest is enrolled, as admin\n"
        until(lambda: not refusal(guest.resume))
        keys("role", "guest", "user")
        until(lambda: "guest is a user" in refusal(guest.resume))
        assert guest.reserve(1000, until=time.time() + 60).owner == "guest"
