"""`explain` finds where a link came by its channels from the kinds of its notes."""

import pytest

from guardband_protocol.masks import format_channels
from guardband_protocol.sharing_messages import Extend
from tests.support.lab import ALICE, Lab


def before_a_booking(in_s=None):
    """A link, on channels that another has booked from after its end."""
    lab = Lab()
    mine = lab.ask("mine", 5, ALICE, in_s=in_s, for_s=60)
    assert lab.ask("next", 5, nodes="cd", in_s=200, for_s=60).channels == mine.channels
    lab.notes.clear()
    return lab, mine.channels


@pytest.mark.parametrize("in_s", [None, 30], ids=["running", "booked"])
def test_an_extension_that_moves_a_link_notes_the_move_by_itself(in_s):
    lab, before = before_a_booking(in_s)
    after = lab.order(Extend, ALICE, link="mine", for_s=600).links[0].channels

    assert after != before
    assert sorted(note.kind for note in lab.notes) == ["extended", "moved"]
    (moved,) = lab.story("moved")
    assert (moved.subject, moved.by) == ("mine", "alice")
    assert format_channels(before) in moved.reason and format_channels(after) in moved.reason


def test_an_extension_that_moves_nothing_notes_no_move():
    lab, before = before_a_booking()

    assert lab.order(Extend, ALICE, link="mine", for_s=30).links[0].channels == before
    assert [note.kind for note in lab.notes] == ["extended"]
