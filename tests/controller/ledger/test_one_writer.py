"""Only the ledger changes a holding: by the source, and by what happens in fault schedules."""

import ast
import sys
from collections import defaultdict
from dataclasses import fields

import pytest

from guardband_controller.ledger.holdings import Link, Reservation, Sounding
from guardband_controller.ledger.ledger import Ledger
from tests.controller.ledger.sources import enclosing, in_controller, in_snippet, name_of
from tests.faults.schedule import run_schedule

HOLDINGS = (Link, Reservation, Sounding)
FIELDS = {field.name for kind in HOLDINGS for field in fields(kind)}
CLASSES = {base.__name__ for kind in HOLDINGS for base in kind.__mro__[:-1]}
LEDGER = "ledger/ledger.py"


def may_be_holding(node):
    """Types are not known here, so anything may be, but the `self` of another class."""
    owner = enclosing(node, ast.ClassDef)
    if isinstance(node, ast.Name) and node.id == "self" and owner:
        return not CLASSES.isdisjoint({owner.name, *map(name_of, owner.bases)})
    return True


def may_name_field(node):
    return not isinstance(node, ast.Constant) or node.value in FIELDS


def is_only_read(namespace):
    """Compared or copied. One that is kept or passed on could be written to out of sight."""
    match namespace.parent:
        case ast.BoolOp():
            return is_only_read(namespace.parent)
        case ast.Dict(keys=keys, values=values):
            return namespace in values and keys[values.index(namespace)] is None
        case ast.Compare() | ast.keyword(arg=None) | ast.Subscript(ctx=ast.Load()):
            return True
        case ast.Attribute(attr="get" | "items" | "keys" | "values" | "copy"):
            return True
    return False


def writes_holding(node):
    match node:
        case ast.Attribute(value=owner, attr="__dict__") | ast.Call(ast.Name("vars"), [owner]):
            return may_be_holding(owner) and not is_only_read(node)
        case ast.Attribute(value=owner, attr=field, ctx=ast.Store() | ast.Del()):
            return field in FIELDS and may_be_holding(owner)
        case ast.Call(function, [owner, field, *_]) if name_of(function) in ("setattr", "delattr"):
            return may_be_holding(owner) and may_name_field(field)
        case ast.Attribute(attr="__setattr__" | "__delattr__"):
            return True
        case ast.Call(
            ast.Name("replace") | ast.Attribute(ast.Name("dataclasses" | "copy"), "replace"),
            [owner],
            changes,
        ):
            return may_be_holding(owner) and any(each.arg in {None, *FIELDS} for each in changes)
    return False


def names_table(node):
    match node:
        case ast.alias(name=name) | ast.Constant(value=name):
            return name == "TRANSITIONS"
    return name_of(node) == "TRANSITIONS"


def test_no_other_module_writes_to_a_holding():
    assert in_controller(writes_holding, but=[LEDGER]) == []
    assert in_controller(writes_holding)


def test_no_other_module_names_the_table():
    assert in_controller(names_table, but=[LEDGER, "ledger/life.py"]) == []


@pytest.mark.parametrize(
    "source",
    [
        *(f"each.{field} = 0" for field in sorted(FIELDS)),
        "self.link.channels |= 1",
        "links[name].claim: int = 0",
        "a, (link.holds, b) = c",
        "for link.state in states: pass",
        "del link.holds",
        "setattr(link, 'state', 0)",
        "setattr(link, field, 0)",
        "delattr(link, 'claim')",
        "object.__setattr__(link, 'state', 0)",
        "vars(link)['state'] = 0",
        "vars(link).update(state=0)",
        "del link.__dict__['claim']",
        "link.__dict__ |= changes",
        "kept = vars(link)",
        "replace(link, channels=0)",
        "dataclasses.replace(link, **changes)",
        "from dataclasses import replace as changed\nchanged(link, state=0)",
        "class _Holding:\n def drop(self): self.channels = 0",
        "class Relay(holdings.Link):\n def drop(self): self.channels = 0",
    ],
)
def test_a_write_is_found(source):
    assert in_snippet(writes_holding, source)


@pytest.mark.parametrize(
    "source",
    [
        "mask = link.channels",
        "offers[link.name] = 0",
        "class Search:\n def begin(self): self.channels = 0",
        "replace(link.spec, demand=1)",
        "vars(grant) != vars(before)",
    ],
)
def test_what_changes_no_holding_passes(source):
    assert not in_snippet(writes_holding, source)


@pytest.mark.parametrize(
    "source",
    [
        "from guardband_controller.ledger.life import TRANSITIONS as table",
        "life.TRANSITIONS[state]",
        "TRANSITIONS[state]",
        "getattr(life, 'TRANSITIONS')",
    ],
)
def test_a_use_of_the_table_is_found(source):
    assert in_snippet(names_table, source)


@pytest.fixture
def writers(monkeypatch):
    """The modules that change each kind of holding once it is made."""
    seen = defaultdict(set)

    def watched(change):
        def watch(holding, *arguments):
            caller = sys._getframe(1)
            if caller.f_code is not type(holding).__init__.__code__:
                seen[type(holding)].add(caller.f_globals["__name__"])
            change(holding, *arguments)

        return watch

    for kind in HOLDINGS:
        monkeypatch.setattr(kind, "__setattr__", watched(object.__setattr__))
        monkeypatch.setattr(kind, "__delattr__", watched(object.__delattr__))
    return seen


def test_no_other_module_does_so_in_fault_schedules(writers):
    # Six seeds have a standby among them. Further ones run only until each kind has come up.
    for seed in range(40):
        run_schedule(seed)
        if seed >= 5 and len(writers) == len(HOLDINGS):
            break

    assert writers == {kind: {Ledger.__module__} for kind in HOLDINGS}


@pytest.mark.parametrize(
    "change", [lambda it: setattr(it, "claim", 1), lambda it: delattr(it, "claim")]
)
def test_a_write_is_seen_as_it_happens(change, writers):
    sounding = Sounding(name="a", made_at=0.0, source=None)
    assert not writers

    change(sounding)

    assert writers == {Sounding: {__name__}}
