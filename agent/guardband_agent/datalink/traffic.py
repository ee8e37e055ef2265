"""Users' packets: where a link gets them, and where it delivers them."""

import fcntl
import os
import socket
import struct
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress

from guardband_agent.config import TrafficConfig
from guardband_protocol.address import Address, kind_of_address_error
from guardband_protocol.errors import GuardbandError
from guardband_protocol.waveform import MAX_PACKET_BYTES, RATED_PACKET_BYTES

PATTERN = b"\0guardband pattern\0".ljust(RATED_PACKET_BYTES, b"\x55")
"""What a link sends when it has no other source. It is counted, and never delivered."""

_READS_PER_STEP = 1024
_SO_RXQ_OVFL = 40
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000


class Port:
    """The traffic to and from one peer. All links to that peer share its queue."""

    def __init__(self, config: TrafficConfig, cleanup: ExitStack) -> None:
        self._limit_bytes = config.queue_bytes
        self._queue: deque[bytes] = deque()
        self._queued_bytes = 0
        self._dropped_here = self._dropped_by_kernel = 0
        self._tun = _open_tun(config.tun, cleanup) if config.tun else None
        self._inlet = _listen(config.udp_in, cleanup) if config.udp_in else None
        self._outlet = _udp(config.udp_out, cleanup) if config.udp_out else None
        self.has_source = bool(config.tun or config.udp_in)

    @property
    def dropped(self) -> int:
        return self._dropped_here + self._dropped_by_kernel

    def collect(self) -> None:
        for packet in self._arrivals():
            fits = self._queued_bytes + len(packet) <= self._limit_bytes
            if fits and 0 < len(packet) <= MAX_PACKET_BYTES:
                self._queue.append(packet)
                self._queued_bytes += len(packet)
            else:
                self._dropped_here += 1

    def next_packet(self) -> bytes | None:
        if not self._queue:
            return None
        self._queued_bytes -= len(self._queue[0])
        return self._queue.popleft()

    def deliver(self, packet: bytes) -> None:
        """Raises `OSError` if the kernel does not take the packet."""
        if self._tun is not None:
            os.write(self._tun, packet)
        elif self._outlet:
            self._outlet[0].sendto(packet, self._outlet[1])

    def _arrivals(self) -> Iterator[bytes]:
        with suppress(OSError):  # nothing more has come, or the interface is down
            for _ in range(_READS_PER_STEP if self.has_source else 0):
                if self._tun is not None:
                    yield os.read(self._tun, 65_536)
                elif self._inlet:
                    packet, notes, _, _ = self._inlet.recvmsg(65_536, socket.CMSG_SPACE(4))
                    for _, _, count in notes:
                        self._dropped_by_kernel = int.from_bytes(count, sys.byteorder)
                    yield packet


def _udp(url: str, cleanup: ExitStack) -> tuple[socket.socket, tuple[str, int]]:
    address = Address.parse(url)
    family = socket.AF_INET6 if address.ipv6 else socket.AF_INET
    try:
        host = socket.getaddrinfo(address.host, None, family)[0][4][0]
    except (OSError, UnicodeError) as error:
        kind = kind_of_address_error(error)
        raise kind(f"There is no host {address.host}; check the address {url}.") from None
    udp = cleanup.enter_context(socket.socket(family, socket.SOCK_DGRAM))
    udp.setblocking(False)
    return udp, (str(host), address.port)


def _listen(url: str, cleanup: ExitStack) -> socket.socket:
    udp, address = _udp(url, cleanup)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
    if sys.platform == "linux":  # have the kernel say how many it dropped
        udp.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
    try:
        udp.bind(address)
    except OSError as error:
        kind = kind_of_address_error(error)
        raise kind(f"Cannot take UDP on {url} ({error.strerror}); choose another.") from None
    return udp


def _open_tun(name: str, cleanup: ExitStack) -> int:
    try:
        tun = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        cleanup.callback(os.close, tun)
        fcntl.ioctl(tun, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TUN | _IFF_NO_PI))
    except OSError as error:
        raise GuardbandError(
            f"Cannot open the TUN interface {name} ({error.strerror}); "
            f"make it first with 'sudo ip tuntap add {name} mode tun user $USER'."
        ) from None
    return tun
