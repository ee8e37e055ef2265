"""An order's id stands for that order, from that caller."""

import pytest

from guardband import BadInput, Infeasible
from guardband_protocol.operator_messages import Block, Demand, Release, Request, Resize
from guardband_protocol.sharing_messages import Extend, Stop
from tests.support.lab import ALICE, BOB, Lab


def demands(name="first", channels=3):
    return [Demand(source="a", destination="b", channels=channels, name=name)]


OTHERS = {
    "another link": (Request, {"demands": demands("second")}),
    "another size": (Request, {"demands": demands(channels=4)}),
    "a resize": (Resize, {"link": "first", "channels": 5}),
    "a release": (Release, {"link": "first"}),
    "an extension": (Extend, {"link": "first", "for_s": 60}),
    "a block": (Block, {"channels": [19], "blocked": True}),
    "a stop": (Stop, {}),
}


@pytest.fixture(params=["running", "restarted"])
def lab(request):
    lab = Lab()
    lab.order(Request, ALICE, id="once", demands=demands())
    if request.param == "restarted":
        lab.restart()
        lab.run(4)
    return lab


@pytest.mark.parametrize("other", OTHERS)
def test_another_order_under_it_is_refused_and_a_retry_is_still_answered(lab, other):
    (kind, fields), before = OTHERS[other], lab.schedule()
    with pytest.raises(BadInput):
        lab.order(kind, ALICE, id="once", **fields)

    assert lab.order(Request, ALICE, id="once", demands=demands()).links[0].name == "first"
    assert lab.schedule() == before and len(lab.story("granted")) == 1


def test_the_same_order_from_another_caller_is_refused(lab):
    with pytest.raises(BadInput):
        lab.order(Request, BOB, id="once", demands=demands())

    assert lab.entry("first").owner == "alice"


def test_the_id_of_a_refused_order_does_not_pass_its_refusal_on():
    lab = Lab()
    lab.ask("wide", 18)
    with pytest.raises(Infeasible):
        lab.order(Request, id="once", demands=demands())

    with pytest.raises(BadInput):
        lab.order(Release, id="once", link="wide")
    with pytest.raises(Infeasible):
        lab.order(Request, id="once", demands=demands())


def test_an_order_that_still_waits_for_its_radios_keeps_its_answer():
    lab = Lab()
    lab.nodes["b"].confirms = False
    lab.send("operator", Request(id="once", demands=demands()))
    with pytest.raises(BadInput):
        lab.order(Block, id="once", channels=[19], blocked=True)

    lab.nodes["b"].confirms = True
    lab.run(0.5)
    assert [link.name for link in lab.answers["once"].links] == ["first"]
