"""A real controller, and an algorithm plugin that hangs or crashes."""

import time

import pytest

from guardband import GuardbandError
from guardband_protocol.node_messages import FOREIGN
from tests.support.algorithm_plugins import plugin_folder
from tests.support.commands import has_ended
from tests.support.paper_nodes import PaperNodes
from tests.support.rack import until


@pytest.fixture
def mood(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(plugin_folder(tmp_path_factory)), prepend=":")
    monkeypatch.setenv("MOOD", str(path := tmp_path / "mood"))
    path.write_text("fine")
    return path


def turn(mood, to):
    mood.with_suffix(".pid").unlink(missing_ok=True)
    mood.write_text(to)


def plugin_process(mood):
    note = mood.with_suffix(".pid")
    return until(lambda: note.exists() and note.read_text(), "the plugin to be called")


def test_a_plugin_that_hangs_holds_up_no_other_link_and_no_stop(rack, mood):
    rack.start_controller(lease_s=1.5, algorithm_timeout_s=300)
    with PaperNodes(rack.url, "abcd") as nodes:
        assert rack.client.request("a", "b", 2, algorithm="moody").channels == [48, 49]
        assert rack.client.request("c", "d", 2).channels == [0, 1]
        turn(mood, "hang")

        nodes["b"].hears(FOREIGN, 0, 49)

        pid = plugin_process(mood)
        until(lambda: nodes["c"].sends(time.monotonic()) == {"c-d": [2, 3]}, timeout_s=20)
        until(lambda: not nodes["a"].sends(time.monotonic()))
        rack.controller.process.terminate()
        assert rack.controller.process.wait(20) == 0
    until(lambda: has_ended(pid))


@pytest.mark.slow
def test_a_plugin_that_fails_is_named_and_replaced_and_outlives_no_controller(rack, mood):
    rack.start_controller(lease_s=1.5, algorithm="moody", algorithm_timeout_s=1)
    with PaperNodes(rack.url, "ab") as nodes:
        turn(mood, "crash")
        with pytest.raises(GuardbandError, match="'moody' has crashed"):
            rack.client.request("a", "b", 2)
        turn(mood, "fine")
        assert rack.client.request("a", "b", 2).channels == [48, 49]

        turn(mood, "hang")
        nodes["b"].hears(FOREIGN, 49)
        pid = plugin_process(mood)
        rack.controller.process.kill()
        rack.controller.process.wait()
        until(lambda: has_ended(pid))

        rack.start_controller(lease_s=1.5, algorithm="moody", algorithm_timeout_s=1)
        rack.await_link("a-b", lambda link: link.state == "active" and link.channels == [0, 1])
    (fall,) = [each for each in rack.client.history() if each.kind == "fell-back"]
    assert "'moody' did not answer within 1 s" in fall.reason
