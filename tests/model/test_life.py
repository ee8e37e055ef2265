"""The model's table is the controller's. This needs no Spin, so it runs with the quick tests."""

import re

import pytest

from guardband_controller.ledger import life
from guardband_controller.ledger.life import TRANSITIONS, State, Trigger
from tests.model.life_table import LIFE, rows_by_line


def test_the_states_are_the_same():
    numbers = re.findall(r"^#define (\w+) (\d+)$", LIFE, re.MULTILINE)

    assert numbers == [(state.name, str(number)) for number, state in enumerate(State)]


def test_the_triggers_are_the_same():
    assert re.findall(r"^inline on_(\w+)", LIFE, re.MULTILINE) == [each.name for each in Trigger]


def test_the_rows_are_the_same():
    rows = [
        (before.name, trigger.name, after.name)
        for before, afters in TRANSITIONS.items()
        for trigger, after in afters.items()
    ]

    assert sorted(rows_by_line().values()) == sorted(rows)


def test_a_trigger_takes_a_row_or_fails_the_search():
    bodies = re.findall(r"^inline .*?\{(.*?)^\}", LIFE, re.MULTILINE | re.DOTALL)

    assert len(bodies) == len(Trigger)
    for body in bodies:
        assert re.fullmatch(r"\s+if(\s+:: ROW\(\w+, \w+\))+\s+:: NO_ROW\s+fi\s+", body)
    assert "#define NO_ROW else -> assert(false)\n" in LIFE


@pytest.mark.parametrize("name", ["TOLD_ITS_CHANNELS", "LEASED"])
def test_the_same_states_are(name):
    (condition,) = re.findall(rf"^#define {name}\(state\) \((.*)\)$", LIFE, re.MULTILINE)

    assert set(condition.split(" || ")) == {f"state == {each.name}" for each in getattr(life, name)}
