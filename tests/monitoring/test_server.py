import json
import socket
import threading
import time
from contextlib import ExitStack, closing, suppress
from urllib.parse import urlsplit

import pytest
import zmq
from typer.testing import CliRunner

from guardband import BadInput
from guardband.cli.app import app
from guardband.live.follower import POLL_S
from tests.support.commands import guardband
from tests.support.rack import scratch_rack, until
from tests.support.web import fetch, metric


class Relay(threading.Thread):
    """Stands before a controller, and counts what one client asks of it."""

    def __init__(self, controller_url):
        super().__init__()
        self.questions, self.open, self.mute = 0, True, False
        self._front, self._back = (zmq.Context.instance().socket(zmq.DEALER) for _ in "fb")
        self.url = f"tcp://127.0.0.1:{self._front.bind_to_random_port('tcp://127.0.0.1')}"
        self._back.connect(controller_url)
        self.start()

    def run(self):
        while self.open:
            for source in zmq.select([self._front, self._back], [], [], 0.05)[0]:
                self.questions += source is self._front
                message, target = (
                    source.recv(),
                    self._back if source is self._front else self._front,
                )
                if not self.mute:
                    with suppress(zmq.Again):
                        target.send(message, zmq.NOBLOCK)

    def close(self):
        self.open = False
        self.join()
        self._front.close(0)
        self._back.close(0)


@pytest.fixture(scope="module")
def rack():
    with scratch_rack() as rack:
        rack.start_controller()
        yield rack


def start_dashboard(rack, controller_url, *flags):
    daemon = rack.daemons.start(
        "dashboard", "dashboard", "--controller", controller_url, "--port", 0, *flags
    )
    until(lambda: metric(daemon.address(), "guardband_up"), "the dashboard")
    return daemon


@pytest.fixture(scope="module")
def url(rack):
    return start_dashboard(rack, rack.url, "--allow-host", "Rack.example.org").address()


def test_metrics_follow_the_controller(rack, url):
    rack.client.block("3-5")
    until(lambda: metric(url, "guardband_channels", state="blocked") == 3)
    assert fetch(url, "/metrics").headers["Content-Type"].startswith("text/plain; version=0.0.4")


def test_a_page_gets_each_row_once(url):
    def rows(after):
        return json.loads(fetch(url, f"/news?after={after}").text)["rows"]

    latest = rows(0)[-1]["time"]
    assert min(row["time"] for row in until(lambda: rows(latest))) > latest
    assert fetch(url, "/news?after=soon").status == 400


@pytest.mark.parametrize("path", ["/", "/news", "/metrics"])
def test_it_answers_only_to_its_own_names(url, path):
    for host in ("localhost:9000", "127.0.0.1", "[::1]:8570", "rack.example.org.:80"):
        assert fetch(url, path, Host=host).status == 200, host
    for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example:80", ""):
        answer = fetch(url, path, Host=host)
        assert (answer.status, "--allow-host" in answer.text) == (400, True), host


def test_it_is_read_only_and_serves_nothing_but_its_page(url):
    assert urlsplit(url).hostname == "127.0.0.1"
    assert {fetch(url, path, "POST").status for path in ("/", "/news", "/metrics")} == {405}
    assert fetch(url, "/../web.py").status == 404
    assert "default-src 'self'" in fetch(url, "/").headers["Content-Security-Policy"]


def test_no_browser_slows_the_controller_or_another_browser(rack):
    with ExitStack() as stack:
        relay = stack.enter_context(closing(Relay(rack.url)))
        dashboard = start_dashboard(rack, relay.url)
        url = dashboard.address()
        started, asked_before = time.monotonic(), relay.questions
        # One stops in mid-request, and the others ask for far more than they ever read.
        request = b"GET /waterfall.js HTTP/1.1\r\nHost: localhost\r\n\r\n"
        for requests in (request[:20], request * 700, request * 700):
            browser = stack.enter_context(socket.socket())
            browser.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            browser.connect(("127.0.0.1", urlsplit(url).port))
            browser.sendall(requests)
        relay.mute = True  # so an answer can only come from memory
        for _ in range(200):
            assert {fetch(url, path).status for path in ("/news", "/metrics")} == {200}
        relay.mute = False

        rack.client.block([40])
        until(lambda: "channel 40" in fetch(url, "/news").text, "news beside stalled browsers")
        polls = 1 + (time.monotonic() - started) / POLL_S
        assert 0 < relay.questions - asked_before <= 3 * polls  # status, history, and a repeat
        rack.daemons.stop([dashboard])
        assert dashboard.process.returncode == 0


def test_a_taken_port_is_named(rack, url):
    done = guardband("dashboard", "--controller", rack.url, "--port", urlsplit(url).port)
    assert done.returncode == 1
    assert f"Port {urlsplit(url).port} is taken" in done.stderr


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--host", "0.0.0.0"], "has no login"),
        (["--host", "http://localhost"], "not an address"),
        (["--port", "65536"], "no port 65536"),
        (["--allow-host", "rack:80"], "not a host name"),
    ],
)
def test_bad_flags_are_refused(rack, flags, complaint):
    command = ["dashboard", "--controller", rack.url, "--port", "0", *flags]
    with pytest.raises(BadInput, match=complaint):
        CliRunner().invoke(app, command, catch_exceptions=False)
