"""Reads model/life.pml without Spin."""

import re
from pathlib import Path

MODEL = Path(__file__).parents[2] / "model"
LIFE = (MODEL / "life.pml").read_text()


def rows_by_line():
    """Each as the names of its state, its trigger and its next state."""
    rows, trigger = {}, None
    for number, line in enumerate(LIFE.splitlines(), 1):
        if heading := re.fullmatch(r"inline on_(\w+)\(life\) \{", line):
            trigger = heading[1]
        elif row := re.fullmatch(r" +:: ROW\((\w+), (\w+)\)", line):
            rows[number] = row[1], trigger, row[2]
    return rows
