"""A link's warning and the age of its SNR, in every view."""

import io
import json

import pytest
from playwright.sync_api import expect
from rich.console import Console

from guardband.cli import budgets, holdings
from guardband.cli.story import _Narrator
from guardband.client import Explanation
from guardband.dashboard.feed import Feed
from guardband.live.follower import Snapshot
from guardband.sim.run import Event
from guardband_protocol.operator_messages import Decision, LinkBudget, RadioPath
from tests.monitoring.test_metrics import scrape
from tests.monitoring.test_page import page, start_dashboard  # noqa: F401
from tests.monitoring.test_screen import crowded, frame
from tests.monitoring.test_views import HOSTILE, once, squeezed
from tests.support.statuses import link_on, status_of

WARNING = (
    "It delivers nothing: node d has heard none of its frames for 12 s. "
    "Check the antennas, cables and gains of nodes c and d."
)
BUDGET = LinkBudget(signal_db=26, sinr_db=25, needed_db=6, margin_db=18, interferers=[])
FRESH = link_on([0, 1], measured_age_s=0.4, budget=BUDGET)
IDLE = link_on([3, 4], "idle", goodput_bps=0, measured_age_s=200, budget=BUDGET)
DEAD = link_on(
    [6, 7],
    "c-d",
    source="c",
    destination="d",
    goodput_bps=0,
    snr_db=None,
    warning=WARNING,
    measured_age_s=12.5,
)
STATUS = status_of("." * 12, [FRESH, IDLE, DEAD])


def row_of(name, lines):
    return next(line for line in squeezed(lines) if line[2:].startswith(f"{name} "))


def explained(link):
    return list(budgets._lines(Explanation(link, None)))


@pytest.mark.parametrize("view", [once, frame])
def test_both_tables_mark_the_link_and_give_its_warning(view):
    lines = view(STATUS)
    assert " active! " in row_of("c-d", lines) and " active " in row_of("a-b", lines)
    assert any(line.startswith(f"c-d: {WARNING[:60]}") for line in lines)


@pytest.mark.parametrize("view", [once, frame])
@pytest.mark.parametrize(
    ("age_s", "shown"),
    [
        (None, "25 dB"),
        (5, "25 dB"),
        (5.5, "25 dB 5s ago"),
        (200, "25 dB 3m ago"),
        (9000, "25 dB 2h ago"),
        (1e6, "25 dB 11d ago"),
    ],
)
def test_an_old_snr_comes_with_its_age(view, age_s, shown):
    status = status_of("....", [link_on([1], measured_age_s=age_s)])
    assert row_of("a-b", view(status)).endswith(f" {shown}")


def test_a_warning_is_not_crowded_out_of_80_by_24():
    status = crowded(1000)
    old = [link.model_copy(update={"measured_age_s": 100}) for link in status.links]
    lines = frame(status.model_copy(update={"links": [*old, DEAD]}))
    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    for part in ("active!", "c-d: It delivers nothing", "100s ago"):
        assert part in "\n".join(lines)


def test_a_warning_cannot_steer_the_terminal(capsys):
    link = link_on([1], warning=HOSTILE)
    holdings.show(link, as_json=False)
    status = status_of("....", [link])
    for text in ("".join(once(status)), "".join(frame(status)), capsys.readouterr().out):
        assert "[bold]" in text and "\x1b" not in text


def test_explain_gives_the_warning_and_the_age():
    assert explained(DEAD)[1:] == [
        f"warning: {WARNING}",
        "It has no budget, as d last measured it 12s ago.",
    ]
    assert "SINR 25.0 dB predicted, 25.1 measured 3m ago" in squeezed(explained(IDLE))
    assert "SINR 25.0 dB predicted, 25.1 measured" in squeezed(explained(FRESH))


def test_the_story_tells_of_a_warning_and_of_its_end():
    file = io.StringIO()
    narrator = _Narrator(Console(file=file, width=200, color_system=None))
    narrator.hear(Event(12, "warned", "c-d", WARNING))
    narrator.hear(Event(15, "recovered", "c-d", "it delivers again"))
    assert file.getvalue().splitlines() == [
        f" 12.00 s  c-d warned: {WARNING}",
        " 15.00 s  c-d recovered: it delivers again",
    ]


def test_prometheus_has_the_warning_and_the_age():
    metrics = scrape(STATUS)
    assert metrics["link_warning", "c", "c-d", "d"] == 1
    assert metrics["link_warning", "a", "a-b", "b"] == 0
    assert metrics["link_measured_age_seconds", "a", "b", "idle"] == 200
    never = scrape(status_of("....", [link_on([1])]))
    assert "link_measured_age_seconds" not in {name for name, *_ in never}


@pytest.mark.slow
@pytest.mark.parametrize("width", [1100, 390])
def test_the_page_puts_a_warned_link_first_and_dates_old_snrs(rack, page, width):  # noqa: F811
    paths = [
        RadioPath(source="a", destination="b", snr_db=25, age_s=1),
        RadioPath(source="c", destination="d", snr_db=30, age_s=600),
    ]
    warned = Decision(number=1, time=0, kind="warned", subject="c-d", reason=WARNING)
    snapshot, feed = Snapshot(STATUS, [warned], {"c-d": 1.0}, paths), Feed()
    feed.add(snapshot)
    news = json.dumps(feed.news(snapshot, None, after=0))
    page.route("**/news?*", lambda route: route.fulfill(body=news))
    page.set_viewport_size({"width": width, "height": 800})
    rack.start_controller()
    page.goto(start_dashboard(rack, 0).address())

    expect(page.locator("#warnings")).to_have_text(f"c-d: {WARNING}")
    expect(page.locator("#warnings")).to_be_visible()
    expect(page.locator("#links tbody tr").first).to_contain_text("active!")
    expect(page.locator("#links .measured")).to_have_text(["\u2013", "25 dB", "25 dB (3 min ago)"])
    expect(page.locator("#nodes td:last-child")).to_contain_text(
        ["a 25 dB", "c 30 dB (10 min ago)"]
    )
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.locator("#links .scroll").evaluate("box => box.scrollWidth <= box.clientWidth")
