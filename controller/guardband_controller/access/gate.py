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
        server.zap_domain = b"guardband"

    def answer_handshakes(self) -> None:
        for version, request, _domain, address, _routing_id, _curve, key in waiting(self.zap):
            key = z85.encode(key)
            verdict = [b"200", b"OK"] if key in self._enrolled else [b"400", b"Unknown key"]
            self.zap.send_multipart([version, request, *verdict, key, b""])
            if key not in self._enrolled and key not in self._strangers:
                self._strangers.add(key)
                log.warning("refused %s: key %s is not enrolled", address.decode(), key.decode())

    def reload(self) -> list[Identity]:
        """Reads the allow-list again if it has changed. Returns those who lost their key."""
        self._strangers.clear()
        if (stamps := self._folder_stamps()) == self._stamps:
            return []
        before, self._stamps, self._enrolled = self._enrolled, stamps, self._keys.enrolled()
        return [holder for key, holder in before.items() if self._enrolled.get(key) != holder]

    def check(self, frame: zmq.Frame, message: FromNode | FromOperator) -> Caller:
        """Checked for each message, so that a revoked key loses its open connections too."""
        holder = self._enrolled.get(str(frame.get("User-Id")).encode())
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

    def _folder_stamps(self) -> list[tuple[str, int]]:
        stamps = []
        for path in sorted(self._keys.path.glob("*/*.key")):
            with suppress(OSError):  # revoked just now
                stamps.append((str(path), path.stat().st_ctime_ns))
        return stamps
