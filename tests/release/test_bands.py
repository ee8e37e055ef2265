"""What was released before there were bands works with them, or is refused with the cause."""

import json

import pytest

from guardband import ControllerError
from tests.release.versions import TODAY
from tests.support.cue import cue
from tests.support.rack import until

pytestmark = pytest.mark.slow

ISM = {"ism": {"range": "433M:436M", "channel_width": 31_250, "sample_rate_hz": "1M"}}
BANDS = ISM | {"tv": {"range": "470M:870M"}}


def test_a_released_agent_is_retuned_by_reopening_its_plugin(release, rack):
    old, new = release.with_plugins_of(release), TODAY.with_plugins_of(release)
    cable = {"radio": f"cable:{rack.folder / 'cable'}", "radios": {"cable": {"loss_db": 60}}}
    rack.of(new).start_controller(bands=ISM, algorithm="first-fit")
    rack.of(old).start_agent("a", **cable)
    rack.of(new).start_agent("b", **cable)
    until(lambda: sum(node.sensing for node in rack.client.status().nodes) == 2, timeout_s=120)
    assert rack.client.request("a", "b", 3).high_hz < 434e6
    rack.await_delivery("a-b")

    rack.client.block("433M:435M")

    rack.await_link("a-b", lambda link: link.state == "active" and link.low_hz > 435e6)
    rack.await_delivery("a-b")
    assert "fell-back" not in {decision.kind for decision in rack.client.history()}


def test_a_released_agent_on_an_air_with_bands_says_why_it_cannot_be_there(release, rack):
    rack.start_air("--wait-for-cue", controller={"bands": ISM})
    rack.start_controller(bands=ISM)
    rack.of(release).start_agent("a")
    cue(rack.air_url)

    until(lambda: any("upgrade its agent" in (n.fault or "") for n in rack.client.status().nodes))


def test_a_released_client_gets_true_answers_or_the_cause(later_release, rack):
    rack.start_controller(bands=BANDS)

    def order(*arguments):
        return later_release.guardband(*arguments, "--controller", rack.url)

    held = json.loads(order("reserve", "--width", "200M", "--name", "wide", "--json").stdout)
    (today,) = rack.client.status().reservations
    assert (held["low_hz"], held["high_hz"]) == (today.low_hz, today.high_hz) == (470e6, 670e6)
    assert "wide" in order("schedule").stdout and "reserved" in order("history").stdout
    status, block = order("status"), order("block", "3")
    assert (status.returncode, "upgrade" in status.stderr) == (4, True), status.stderr
    assert (block.returncode, "--band" in block.stderr) == (2, True), block.stderr
    assert order("release", "wide").returncode == 0


def test_the_first_releases_client_is_told_why_it_has_no_status(first_release, rack):
    rack.start_controller(bands=BANDS)

    status = first_release.guardband("status", "--controller", rack.url)

    assert (status.returncode, "upgrade" in status.stderr) == (4, True), status.stderr


def test_a_released_controller_refuses_a_band_or_a_centre_and_does_not_pass_over_it(release, rack):
    rack.of(release).start_controller()
    client = rack.client

    for order in (
        lambda: client.request("a", "b", 2, band="ism"),
        lambda: client.reserve("100k", center="915M"),
        lambda: client.block([1], band="ism"),
    ):
        with pytest.raises(ControllerError, match="release"):
            order()
    client.block("915M:915.01M")
    assert client.status().blocked == [25]


def test_a_released_controller_refuses_state_with_bands_and_leaves_it_whole(later_release, rack):
    rack.start_controller(bands=BANDS)
    rack.client.reserve("1M", name="kept")
    rack.daemons.stop([rack.controller])

    done = later_release.guardband("controller", "--state", rack.folder / "state.db")

    assert (done.returncode, "newer" in done.stderr) == (2, True), done.stderr
    rack.start_controller(bands=BANDS)
    assert [each.name for each in rack.client.status().reservations] == ["kept"]
