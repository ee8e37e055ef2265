"""The table that life.py prints for its readers is what the code does."""

import re

from guardband_controller.ledger import life
from guardband_controller.ledger.life import LEASED, TOLD_ITS_CHANNELS, WAITING, State


def row_of(state):
    has_channels = state not in (*WAITING, State.RELEASED)
    told = "its channels" if state in TOLD_ITS_CHANNELS else "nothing"
    return [
        state.name,
        "yes" if has_channels else "no",
        "its old channels" if state is State.SWITCHING else told,
        "yes" if state in LEASED else "no",
    ]


def test_the_printed_table_agrees_with_the_sets():
    (table,) = re.findall(r"^ *state {2,}.*?(?=\n\n)", life.__doc__, re.MULTILINE | re.DOTALL)
    heading, *rows = (re.split(" {2,}", line.strip()) for line in table.splitlines())

    assert heading == ["state", "has channels", "its source is told", "leases cover it"]
    assert rows == [row_of(state) for state in State]
