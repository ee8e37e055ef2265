"""Numbered datagrams through a link, as fast as it takes them."""

import socket
import threading
from contextlib import closing, suppress

from tests.support.rack import until

PACKET_BYTES = 200
_IN_FLIGHT = 100


def udp_socket():
    udp = socket.socket(type=socket.SOCK_DGRAM)
    udp.bind(("127.0.0.1", 0))
    return udp


def address_of(udp):
    return "{}:{}".format(*udp.getsockname())


def free_udp_address():
    with closing(udp_socket()) as udp:
        return udp.getsockname()


class Flow:
    """From node a to node b, whose agents take `flags`."""

    def __init__(self):
        self._udp = udp_socket()
        self._udp.settimeout(0.05)
        self._inlet = free_udp_address()
        self.flags = {
            "a": ["--udp-in", "b={}:{}".format(*self._inlet)],
            "b": ["--udp-out", f"a={address_of(self._udp)}"],
        }
        self.sent = 0
        self.received = []
        self._sending = self._open = True
        self._thread = threading.Thread(target=self._pump)

    def start(self):
        self._thread.start()
        self.await_more()

    def await_more(self, count=1):
        wanted = len(self.received) + count
        until(lambda: len(self.received) >= wanted, "packets")

    def assert_nothing_lost(self):
        self._sending = False
        until(lambda: self.received[-1] == self.sent - 1, "the last packet")
        assert self.received == list(range(self.sent))

    def close(self):
        self._open = False
        if self._thread.is_alive():
            self._thread.join(10)
        self._udp.close()

    def _pump(self):
        while self._open:
            while self._sending and self.sent - len(self.received) < _IN_FLIGHT:
                self._udp.sendto(self.sent.to_bytes(PACKET_BYTES), self._inlet)
                self.sent += 1
            with suppress(TimeoutError):
                self.received.append(int.from_bytes(self._udp.recv(2048)))
