from contextlib import closing, nullcontext
from unittest.mock import Mock

import pytest

from guardband_controller import term as module
from guardband_controller.calibration.paths import Paths
from guardband_controller.config import ControllerConfig
from guardband_controller.solvers import Solvers
from guardband_controller.state.seat import SoleSeat
from guardband_protocol.codec import encode
from guardband_protocol.operator_messages import GetPaths, PathsReply, Working


@pytest.fixture
def ports():
    return Mock(masks_address=Mock(port=1))


@pytest.fixture
def term(ports, tmp_path, monkeypatch):
    monkeypatch.setattr(module, "TICK_S", 0)
    seat = SoleSeat(tmp_path / "state.db", nullcontext)
    with closing(module.Term("sole", seat, ControllerConfig(), ports, Solvers(1))) as term:
        yield term


@pytest.mark.parametrize("count", [0, 19, 20, 70])
def test_paths_are_listed_in_slices_as_they_were_when_asked_for(term, ports, count, monkeypatch):
    monkeypatch.setattr(module, "_PATHS_PER_TICK", 20)
    paths = Paths()
    for number in range(count):
        paths.measure(f"n{number % 11}", f"n{number % 13}", number, at=0)
    whole = list(paths.listed(1))
    assert whole == sorted(whole, key=lambda path: (path.source, path.destination))
    monkeypatch.setattr(term.core, "paths", lambda now: paths.listed(1))

    term.handle(b"first", GetPaths(id="a"), None)
    paths.forget(["n9"])
    for _ in range(count // 20):
        ports.send.assert_not_called()
        term.handle(b"second", GetPaths(id="b"), None)
        term.advance(True, serves=True)
        assert isinstance(ports.reply.call_args.args[1], Working)

    ports.send.assert_called_once_with(b"first", encode(PathsReply(id="a", paths=whole)))
