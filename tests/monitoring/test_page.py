"""The dashboard in headless Chromium, on a simulation of real processes."""

import re
import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from guardband import BadInput
from tests.support.commands import needs
from tests.support.cue import cue
from tests.support.programs import a_third_of_real_time, program, sending
from tests.support.rack import SMALL_PLAN, until
from tests.support.web import metric

OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
CONFIG = {"plan": SMALL_PLAN}
MARKUP = "<img src=icon.svg id=injected>"
GRANTED, INCUMBENT = [0x5E, 0xEA, 0xD4], [0xFF, 0x8A, 0x5C]
RESERVED = [0xBE, 0xF2, 0x64]
PIXEL = """(canvas, [x, y]) => {
    return [...canvas.getContext("2d").getImageData(x * canvas.width, y, 1, 1).data].slice(0, 3);
}"""
STRIP_Y, NEWEST_ROW_Y = 86, 112

expect.set_options(timeout=60_000)


@pytest.fixture
def page():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    needs(chromium, "chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield browser.new_page(viewport={"width": 1100, "height": 800}, timezone_id="Asia/Kolkata")
        browser.close()


def pixel(page, channel, y):
    return page.locator("#waterfall").evaluate(PIXEL, [across(channel), y])


def across(channel):
    return 0.04 + 0.955 * (channel + 0.5) / SMALL_PLAN["channels"]


def start_dashboard(rack, port):
    return rack.daemons.start("dashboard", "dashboard", "--controller", rack.url, "--port", port)


@pytest.mark.slow
def test_the_page_follows_a_link_and_says_when_it_is_stale(rack, page, monkeypatch):
    incumbent = {"channels": "1-2", "start_s": 0.01}
    rack.start_controller(**CONFIG)
    rack.start_air("--wait-for-cue", controller=CONFIG, incumbents=[incumbent])
    for name in "ab":
        rack.start_agent(name)
    dashboard = start_dashboard(rack, 0)
    url, errors, requested = dashboard.address(), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requested.append(request.url))
    page.goto(url)
    links, events = page.locator("#links tbody tr"), page.locator("#events")
    stale = page.locator("#stale")
    rack.await_nodes("a", "b")
    expect(page.locator("#nodes-online")).to_have_text("2 of 2")
    expect(links).to_have_count(0)
    expect(stale).to_be_hidden()

    # A link appears, in the table and, with its power, in the waterfall.
    assert rack.client.request("a", "b", 4).channels == [0, 1, 2, 3]
    expect(links.locator("td")).to_contain_text(["a-b", "a → b", "active", "0-3", "kbit/s"])
    until(lambda: pixel(page, 1, STRIP_Y) == GRANTED, "the grant to be drawn")
    until(lambda: sum(pixel(page, 1, NEWEST_ROW_Y)) > 300, "the link's power to be drawn")
    until(lambda: sum(pixel(page, 10, NEWEST_ROW_Y)) < 100, "an idle channel to be dark")

    # It moves for an incumbent.
    cue(rack.air_url)
    expect(events).to_contain_text("as an incumbent is on")
    expect(links).to_contain_text("4-7")
    until(lambda: pixel(page, 1, STRIP_Y) == INCUMBENT, "the incumbent to be drawn")
    until(lambda: pixel(page, 6, STRIP_Y) == GRANTED, "the new grant to be drawn")
    waterfall = page.locator("#waterfall")
    waterfall.hover(position={"x": across(6) * waterfall.bounding_box()["width"], "y": 150})
    expect(page.locator("#readout")).to_contain_text("Channel 6 at 915.0146 MHz: a-b")
    assert metric(url, "guardband_moves_total") >= 1
    assert metric(url, "guardband_link_packets_received_total", link="a-b") > 0

    # A user's text stays text, and nothing spills out of a phone's screen.
    with pytest.raises(BadInput):
        rack.client.request("b", "a", 1, mcs=MARKUP)
    expect(events).to_contain_text(MARKUP)
    assert page.locator("#injected").count() == 0
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    # A reservation, a booking, an ignored node and a stop, whose reason is a user's text too.
    monkeypatch.setattr("guardband.talk._login_name", lambda: MARKUP)
    held = rack.client.reserve("30k", name="lte", priority=2, until="+1h")
    rack.client.request("b", "a", 1, name="later", at="2035-01-05T12:00Z", duration="90m")
    expect(page.locator("#reservations td")).to_contain_text(["lte", "priority 2", "active"])
    until(lambda: pixel(page, held.channels[0], STRIP_Y) == RESERVED, "it to be drawn")
    expect(page.locator("#calendar td")).to_contain_text(
        ["2035-01-05 17:30 +05:30", "2035-01-05 19:00 +05:30", "later", MARKUP, "link b → a"]
    )
    rack.client.ignore_node("b")
    expect(page.locator("#nodes tbody tr").first).to_contain_text("ignored")
    expect(page.locator("#incumbents td")).to_have_text(["1-2", "a"])
    rack.client.stop(MARKUP * 9)
    expect(page.locator("#stopped")).to_contain_text([f"STOPPED by {MARKUP} since"])
    expect(events).to_contain_text(f"{MARKUP} (ordered by {MARKUP})")
    assert page.locator("#injected").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    rack.client.resume()
    expect(page.locator("#stopped")).to_be_hidden()

    # The link goes.
    rack.client.release("a-b")
    expect(links).to_have_count(0)
    expect(events).to_contain_text("released")

    # The controller stops and returns, and then the dashboard's own server does.
    rack.daemons.stop([rack.controller])
    expect(stale).to_contain_text("No controller answers")
    expect(stale).to_contain_text("Stale")
    assert (metric(url, "guardband_up"), metric(url, "guardband_moves_total")) == (0, None)
    rack.start_controller(**CONFIG)
    expect(stale).to_be_hidden()
    rack.daemons.stop([dashboard])
    expect(stale).to_contain_text("server does not answer")
    start_dashboard(rack, urlsplit(url).port)
    rack.client.block([11])
    expect(events).to_contain_text("channel 11")
    expect(stale).to_be_hidden()

    assert errors == []
    assert all(each.startswith(url) for each in requested)


@pytest.mark.slow
def test_each_band_has_a_tab_in_megahertz_with_the_nodes_windows(rack, page):
    narrow = {"channel_width": 31_250, "sample_rate_hz": 5e5}
    bands = {"ism": {"range": "902M:905M", **narrow}, "cbrs": {"range": "3400M:3500M"}}
    rack.start_controller(bands=bands)
    rack.start_air(controller={"bands": bands}, incumbents=[{"range": "902M:903M"}])
    for name in "ab":
        rack.start_agent(name, bands=["ism"])
    dashboard = start_dashboard(rack, 0)
    rack.await_nodes("a", "b")
    rack.client.request("a", "b", 4)
    rack.client.reserve("20M", center="3450M", name="cell")

    page.goto(dashboard.address())

    expect(page.locator("#links")).to_contain_text("903.031\u2013903.156")
    expect(page.locator("#nodes")).to_contain_text("903.031\u2013903.406")
    expect(page.locator("#reservations")).to_contain_text("3440\u20133460")
    page.get_by_role("link", name="cbrs").click()
    expect(page.locator("#plan")).to_contain_text("cbrs: 3200 channels")
    until(lambda: page.locator("#waterfall").evaluate(PIXEL, [0.48, STRIP_Y]) == RESERVED)
    assert (
        metric(dashboard.address(), "guardband_band_channels", band="cbrs", state="reserved") == 640
    )


@pytest.mark.slow
def test_the_page_says_when_the_air_is_slow(rack, page):
    sluggish = program(sample_rate_hz=5e5, ends=["tx"])
    rack.start_controller(**CONFIG)
    rack.start_air(controller=CONFIG, programs={"sluggish": sluggish})
    rack.start_agent("a")

    with sending(sluggish["tx"], a_third_of_real_time()):
        page.goto(start_dashboard(rack, 0).address())
        expect(page.locator("#warnings")).to_contain_text(re.compile(r"Slow air: \d+% of real"))
