"""Programs that are pointed at a test's own controller by mistake. Each takes a loopback port."""

import http.client
import random
import socket
import ssl
import struct
import urllib.request
from contextlib import suppress

import zmq

from guardband_protocol.codec import encode
from guardband_protocol.operator_messages import GetStatus

STATUS = encode(GetStatus(id="foreign"))
SIGNATURE = b"\xff" + bytes(8) + b"\x7f"
_PATIENCE_S = 0.3  # for an answer that may never come


def greeting(mechanism=b"NULL", version=b"\x03\x01"):
    return (SIGNATURE + version + mechanism).ljust(64, b"\0")


def frame(body, flags=0):
    if len(body) < 256:
        return bytes([flags, len(body)]) + body
    return bytes([flags | 2]) + len(body).to_bytes(8) + body


def ready(kind=b"DEALER", properties=None):
    pairs = {b"Socket-Type": kind, **(properties or {})}.items()
    listed = b"".join(bytes([len(key)]) + key + len(text).to_bytes(4) + text for key, text in pairs)
    return frame(b"\x05READY" + listed, flags=4)


def connect(port):
    return socket.create_connection(("127.0.0.1", port), timeout=30)


def shake_hands(port, kind=b"DEALER", properties=None):
    """ZeroMQ drops a peer whose data is ahead of its own READY, so this waits for that."""
    tcp, heard = connect(port), b""
    tcp.sendall(greeting() + ready(kind, properties))
    while b"READY" not in heard and (more := tcp.recv(1000)):
        heard += more
    return tcp


def reset(tcp):
    tcp.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    tcp.close()


def is_hung_up_on(tcp):
    with suppress(ConnectionError):
        while tcp.recv(1000):
            pass
    return True


def say(port, *pieces):
    with connect(port) as tcp, suppress(OSError):
        for piece in pieces:
            tcp.sendall(piece)
        tcp.shutdown(socket.SHUT_WR)
        tcp.settimeout(_PATIENCE_S)
        is_hung_up_on(tcp)


def a_browser(port):
    headers = {"User-Agent": "Mozilla/5.0 (X11; Linux x86_64)", "Accept": "text/html," * 40}
    request = urllib.request.Request(f"http://127.0.0.1:{port}/", headers=headers)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(OSError, http.client.HTTPException):
        direct.open(request, timeout=_PATIENCE_S).close()


def a_tls_client(port):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    for _ in range(10):  # its hello is partly random, and so is what ZeroMQ makes of it
        with connect(port) as tcp, suppress(OSError):
            tcp.settimeout(_PATIENCE_S)
            context.wrap_socket(tcp, server_hostname="localhost").close()


def an_ssh_client(port):
    offers = b"curve25519-sha256,ecdh-sha2-nistp256," * 30
    say(port, b"SSH-2.0-OpenSSH_9.2p1\r\n", len(offers).to_bytes(4) + offers)


def zmtp_1(port):
    message = bytes([len(STATUS) + 1, 0]) + STATUS
    say(port, b"\x01\x00", message)
    say(port, SIGNATURE + b"\x00\x05", b"\x01\x00", message)


def zmtp_2(port):
    say(port, SIGNATURE + b"\x01\x05", frame(b""), frame(STATUS))


def other_mechanisms_and_versions(port):
    for mechanism in (b"NULL", b"PLAIN", b"CURVE", b"GSSAPI", b"\xff" * 20):
        for version in (b"\x02\x00", b"\x03\x00", b"\x09\x09"):
            say(port, greeting(mechanism, version), ready(), frame(STATUS))


def half_handshakes(port):
    for mechanism, command in ((b"NULL", ready()), (b"CURVE", frame(b"\x05HELLO\1\0" * 25, 4))):
        whole = greeting(mechanism) + command
        for length in (0, 1, 9, 10, 11, 12, 63, 64, 65, 70, len(whole) - 1, len(whole)):
            for leave in (socket.socket.close, reset):
                tcp = connect(port)
                tcp.sendall(whole[:length])
                leave(tcp)


def odd_metadata_and_commands(port):
    names = (b"__fd", b"Peer-Address", b"User-Id", b"Identity")
    commands = (b"", b"\xff", b"\x04PING", b"\x04PONG", b"\x09SUBSCRIBE", b"\x05ERROR\x09")
    for kind in (b"DEALER", b"SUB"):
        for command in commands:
            with suppress(OSError), shake_hands(port, kind, dict.fromkeys(names, b"\xff")) as tcp:
                tcp.sendall(frame(command, flags=4) + frame(b"\xc1") + frame(STATUS))


def other_socket_types(port):
    kinds = (zmq.REQ, zmq.REP, zmq.DEALER, zmq.ROUTER, zmq.PAIR)
    kinds += (zmq.PUB, zmq.SUB, zmq.XPUB, zmq.XSUB, zmq.PUSH, zmq.PULL)
    ends = zmq.Event.HANDSHAKE_SUCCEEDED | zmq.Event.DISCONNECTED
    with zmq.Context() as context:
        for kind in kinds:
            with context.socket(kind) as peer, peer.get_monitor_socket(ends) as events:
                peer.linger = 100
                peer.connect(f"tcp://127.0.0.1:{port}")
                assert events.poll(30_000)
                with suppress(zmq.ZMQError):  # not each kind sends
                    peer.send(STATUS, zmq.NOBLOCK)
                peer.disable_monitor()


def random_bytes(port):
    draw = random.Random(0)
    for _ in range(20):
        for start in (b"", SIGNATURE, greeting(), greeting(b"CURVE")):
            say(port, start + draw.randbytes(draw.choice([3, 100, 3000])))
        for kind in (b"DEALER", b"SUB"):
            with suppress(OSError), shake_hands(port, kind) as tcp:
                sizes = draw.choices([0, 1, 5, 300], k=6)
                tcp.sendall(b"".join(frame(draw.randbytes(n), draw.randrange(8)) for n in sizes))


FOREIGNERS = [
    a_browser,
    a_tls_client,
    an_ssh_client,
    zmtp_1,
    zmtp_2,
    other_mechanisms_and_versions,
    half_handshakes,
    odd_metadata_and_commands,
    other_socket_types,
    random_bytes,
]
