"""Agents without radios, in a thread: the real state machine and uplink, and no samples."""

import threading
import time

import zmq

from guardband_agent.control.core import RadioNews, Reading
from guardband_agent.control.uplink import Uplink
from guardband_protocol.finder import routes_to
from tests.support.bench import BenchNode


class PaperNodes:
    def __init__(self, url, names, channels=50):
        self.nodes = {name: BenchNode(name, f"i{name}", channels) for name in names}
        self._routes = routes_to(url)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self.nodes

    def __exit__(self, *exception):
        self._stop.set()
        self._thread.join()

    def _run(self):
        with zmq.Context() as context:
            now = time.monotonic()
            uplinks = {name: Uplink(context, self._routes, name, now) for name in self.nodes}
            while not self._stop.wait(0.002):
                for name, node in self.nodes.items():
                    if node.connected:
                        _step(node, uplinks[name], time.monotonic())
            for uplink in uplinks.values():
                uplink.close()


def _step(node, uplink, now):
    for message in uplink.messages(now, wait_s=0):
        node.agent.receive(message)
    reading = Reading(node.evidence, b"", now, now + 1)
    if said := node.agent.speak(RadioNews(node.radio, node.agent.masks.epoch, reading), now):
        uplink.send(said)
