"""Times that make no sense, through the real commands. test_run.py has commands that do not."""

import os
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest

from tests.support.commands import guardband
from tests.support.rack import until

BERLIN = "CET-1CEST,M3.5.0,M10.5.0/3"


def last_sunday(month):
    days = (date(date.today().year + 1, month, day) for day in range(25, 32))
    return next(day for day in days if day.isoweekday() == 7)


BAD = [
    ("--at", "2020-01-05 14:00", "2020-01-05 14:00 +01:00 is in the past"),
    ("--until", "2020-07-05T14:00Z", "2020-07-05 16:00 +02:00 is in the past"),
    ("--until", f"{last_sunday(10)} 02:30", "add the zone, +02:00 or +01:00"),
    ("--at", f"{last_sunday(3)} 02:30", "as the clocks go forward"),
    ("--for", "0s", "more than 0s"),
]
COMMANDS = [
    ("request a b --channels 1", ""),
    ("reserve --width 1k", ""),
    ("run --width 1k", "-- touch ran"),
    ("extend held", ""),
]


@pytest.mark.slow
def test_each_gets_one_sentence_and_nothing_is_held(rack):
    def attempt(command, flag, value, tail=""):
        arguments = [*command.split(), flag, value, "--controller", rack.url, *tail.split()]
        return guardband(*arguments, env=os.environ | {"TZ": BERLIN}, cwd=rack.folder)

    def check(command, tail, flag, value, words):
        done = attempt(command, flag, value, tail)
        assert (done.returncode, done.stdout) == (2, ""), done.stderr
        (sentence,) = done.stderr.splitlines()
        assert words in sentence
        assert ". " not in sentence

    rack.start_controller(lease_s=0.3, heartbeat_s=0.1)
    until(lambda: rack.client.status().granting)
    rack.client.reserve("1k", name="held", duration="1h")
    before = rack.client.schedule(), rack.client.history()
    cases = [(*command, *bad) for command in COMMANDS for bad in BAD]
    cases = [case for case in cases if (case[0], case[2]) != ("extend held", "--at")]
    cases.append(("run --width 1k", "-- no-such-command", "--for", "1m", "There is no command"))
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda case: check(*case), cases))

    assert (rack.client.schedule(), rack.client.history()) == before
    assert not (rack.folder / "ran").exists()
    mended = attempt("reserve --width 1k", "--at", f"{last_sunday(10)} 02:30 +01:00")
    assert f"from {last_sunday(10)} 02:30 +01:00" in mended.stdout
