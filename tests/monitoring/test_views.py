"""What the commands show of a shared testbed."""

import io
import time

import pytest
from rich.console import Console

from guardband.cli.schedule import schedule_text
from guardband.cli.views import decision_line, status_view
from guardband_protocol.operator_messages import Decision
from guardband_protocol.sharing import Entry, Schedule
from tests.monitoring.test_screen import crowded, frame
from tests.support.statuses import NOON, shared_status

HOSTILE = "\x1b[2J[bold]"


@pytest.fixture(autouse=True)
def in_berlin():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def once(status):
    file = io.StringIO()
    Console(file=file, width=80, color_system=None).print(status_view(status, 80))
    return file.getvalue().splitlines()


def squeezed(lines):
    return {" ".join(line.split()) for line in lines}


def booking(number, owner="student"):
    start = NOON + 7200 * number
    link = {"kind": "link", "source": "a", "destination": "b", "channels": [3, 4]}
    times = {"state": "booked", "starts_at": start, "ends_at": start + 5400}
    return Entry(name=f"a-b-{number}", owner=owner, priority=1, **link, **times)


@pytest.mark.parametrize("view", [once, frame])
def test_both_views_show_the_stop_the_reservation_and_who_hears_what(view):
    assert squeezed(view(shared_status())) >= {
        "STOPPED by student since 2027-01-05 13:00 +01:00: student hears us",
        "##-AAA-==#-.....",
        "incumbents heard by b: 9",
        "incumbents heard by a, b: 0-1",
        "lte: a signal is in its guard",
        "ignored: c",
    }


def test_owners_priorities_and_ends(monkeypatch):
    assert squeezed(once(shared_status())) >= {
        "A a-b student a > b active 3-5 155 kbit/s 900 800 25 dB",
        "a-b: priority 2, until 2027-01-05 14:00 +01:00",
        "= lte student active 7-8 914.874023 to 914.936523 MHz reserve",
    }
    monkeypatch.setattr(time, "time", lambda: NOON + 90)
    assert squeezed(frame(shared_status())) >= {
        "A a-b student a > b active 3-5 2 58m30s 155 kbit/s 12% 25 dB",
        "= lte student reserve active 7-8",
    }


def test_long_names_and_reasons_crowd_out_no_figure():
    status, shared = crowded(1000), shared_status("x" * 500)
    terms = {"owner": "o" * 64, "priority": 1_000_000, "ends_at": time.time() + 3e8}
    links = [link.model_copy(update=terms) for link in status.links]
    lines = frame(status.model_copy(update={"links": links, "stopped": shared.stopped}))
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80
    for part in ("STOPPED", "suspended", "1000000", "online: ", "for reason 49"):
        assert part in "\n".join(lines)


@pytest.mark.parametrize("view", [once, frame])
def test_a_users_text_stays_text(view):
    shown = "\n".join(view(shared_status(HOSTILE)))
    assert r"STOPPED by \x1b[2J[bold] since" in shown
    assert "\x1b" not in shown


def test_a_decision_has_its_zone_and_who_ordered_it():
    fields = {"number": 1, "kind": "released", "subject": "a-b", "reason": "on request"}
    line = decision_line(Decision(time=NOON + 180 * 86_400, by=HOSTILE, **fields), "%H:%M")
    assert line.plain == r"14:00 +02:00  a-b released: on request (ordered by \x1b[2J[bold])"


def test_a_long_calendar_has_a_whole_booking_on_each_line():
    bookings = [*map(booking, range(9_999)), booking(9_999, HOSTILE * 6)]
    calendar = Schedule(current=[], bookings=bookings)
    _, first, *others, last = schedule_text(calendar).splitlines()
    assert first == "a-b-0     student  link a > b  1     3-4       2027-01-05 13:00 +01:00  1h30m"
    assert [len(line) for line in others] == [len(first)] * 9_998
    assert "\x1b" not in last

    *shown, _, hint = schedule_text(calendar, 30).splitlines()
    assert (len(shown), "--all" in hint) == (31, True)
