"""Who may connect, and what each may say."""

import logging
from contextlib import suppress

import zmq
from zmq.utils import z85

from guardband_controller.access.roles import check_role
from guardband_controller.effects import Caller
from guardband_protocol.address import Socket
from guardband_protocol.codec import FromNode, FromOperator
from guardband_protocol.connection import waiting
from guardband_protocol.errors import ControllerError
from guardband_protocol.keys import CONTROLLER, Identity, KeyFolder

_MOST_STRANGERS_LOGGED = 16  # in a second
_KEY_BYTES = 32
# In a ZAP reply, this overrides the routing id that a peer asks for, and lets ZeroMQ choose one.
_NO_ROUTING_ID = b"\x08Identity" + bytes(4)

log = logging.getLogger(__name__)


class Gate:
    """CURVE with an allow-list. It answers ZAP in the server's own loop, so it needs no lock."""

    def __init__(self, context: zmq.Context[Socket], keys: KeyFolder) -> None:
        self._keys = keys
        self._secret = keys.secret(CONTROLLER)
        self._stamps = self._folder_stamps()
        self._enrolled = keys.enrolled()
        self._strangers: set[bytes] = set()
        self.zap = context.socket(zmq.REP)
        self.zap.bind("inproc://zeromq.zap.01")

    def guard(self, server: Socket) -> None:
        server.curve_secretkey = self._secret
        server.curve_server = True

    def answer_handshakes(self) -> None:
        for request in waiting(self.zap):
            match request:
                case [_, number, _, address, _, b"CURVE", key] if len(key) == _KEY_BYTES:
                    self._answer(number, address.decode(errors="replace"), z85.encode(key))
                case _:  # a REP must answer before it can read again
                    self._refuse(b"".join(request[1:2]))

    def reload(self) -> list[Identity]:
        """Reads the allow-list again if it has changed. Returns those who lost their key."""
        self._strangers.clear()
        try:
            if (stamps := self._folder_stamps()) == self._stamps:
                return []
            enrolled = self._keys.enrolled()
        except OSError as error:  # a burst of connections may have taken every descriptor
            log.warning("cannot read %s just now: %s", self._keys.path, error.strerror)
            return []
        before, self._stamps, self._enrolled = self._enrolled, stamps, enrolled
        return [holder for key, holder in before.items() if self._enrolled.get(key) != holder]

    def check(self, key: str | None, message: FromNode | FromOperator) -> Caller:
        """Checked for each message, so that a revoked key loses its open connections too."""
        holder = self._enrolled.get((key or "").encode())
        if holder is None:
            raise ControllerError("This key has been revoked; ask for a new one.")
        if isinstance(message, FromNode):
            if holder != Identity("node", message.node):
                raise ControllerError(f"The key of {holder} cannot speak for node {message.node}.")
        elif holder.role != "operator":
            raise ControllerError(f"Only an operator's key may do that, not that of {holder}.")
        else:
            check_role(holder, message)
        return Caller(holder.name, is_admin=holder.access == "admin")

    def _answer(self, number: bytes, address: str, key: bytes) -> None:
        if key in self._enrolled:
            self.zap.send_multipart([b"1.0", number, b"200", b"OK", key, _NO_ROUTING_ID])
            return
        self._refuse(number)
        if key not in self._strangers and len(self._strangers) < _MOST_STRANGERS_LOGGED:
            self._strangers.add(key)
            log.warning("refused %s: key %s is not enrolled", address, key.decode())

    def _refuse(self, number: bytes) -> None:
        self.zap.send_multipart([b"1.0", number, b"400", b"Unknown key", b"", b""])

    def _folder_stamps(self) -> list[tuple[str, int]]:
        stamps = []
        for path in sorted(self._keys.path.glob("*/*.key")):
            with suppress(OSError):  # revoked just now
                stamps.append((str(path), path.stat().st_ctime_ns))
        return stamps
