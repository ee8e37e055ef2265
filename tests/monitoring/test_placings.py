"""Which decision `explain` cites."""

import pytest

from guardband import Client
from guardband_protocol.operator_messages import Decision
from tests.support.statuses import link_on, status_of


class Scripted(Client):
    """Each status is followed at once by the decisions that are listed with it."""

    def __init__(self, kinds, *statuses):
        self.decisions, self.statuses = [], list(statuses)
        self.decide(kinds)

    def decide(self, kinds):
        for kind in kinds.split():
            number = len(self.decisions) + 1
            for subject in ("a-b", "other"):
                fields = {"time": 0, "kind": kind, "subject": subject, "reason": ""}
                self.decisions.append(Decision(number=number, **fields))
                number += 1

    def history(self, *, after=0, last=None):
        return self.decisions[after:]

    def status(self):
        channels, kinds = self.statuses.pop(0)
        self.decide(kinds)
        return status_of("....", [link_on(channels)])


@pytest.mark.parametrize(
    ("kinds", "channels", "cited"),
    [
        ("granted turned extended warned recovered squeezed refused", [1], "granted"),
        ("granted moved extended", [1], "moved"),
        ("granted extended moved", [1], "moved"),
        ("granted moved resized", [1], "resized"),
        ("granted suspended resized resumed", [1], "resumed"),
        ("booked resized began resumed", [1], "resumed"),
        ("granted suspended resized", [], "suspended"),
        ("granted released booked began", [], "began"),
        ("granted suspended expired booked resized began", [], "began"),
        ("granted suspended released", [], None),
        ("granted released", [1], None),
        ("granted", [], None),  # on its way to other channels
        ("", [1], None),
    ],
)
def test_it_cites_what_gave_this_link_its_channels_or_left_it_without(kinds, channels, cited):
    placed = Scripted(kinds, (channels, "")).explain("a-b").placed
    assert (placed and (placed.subject, placed.kind)) == (cited and ("a-b", cited))


def test_a_move_between_two_questions_is_not_cited_for_the_old_channels():
    explanation = Scripted("granted", ([1], "moved"), ([3], "")).explain("a-b")
    assert (explanation.link.channels, explanation.placed.kind) == ([3], "moved")


def test_nothing_is_cited_for_a_link_that_never_rests():
    assert Scripted("granted", *[([1], "moved")] * 9).explain("a-b").placed is None
