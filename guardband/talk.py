"""One question at a time to a controller, repeated under its id until it is answered."""

import getpass
import os
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import zmq
from pydantic import ValidationError

from guardband_protocol.address import DEFAULT_CONTROLLER, Address
from guardband_protocol.codec import FromOperator, ToOperator, decode
from guardband_protocol.connection import Connection, Route, waiting
from guardband_protocol.errors import BadInput, ControllerError, quoted
from guardband_protocol.fields import MAX_NAME_LENGTH, Value
from guardband_protocol.keys import KeyFolder
from guardband_protocol.operator_messages import Calibrate, Working
from guardband_protocol.refusal import Refusal
from guardband_protocol.settings import explain
from guardband_protocol.sharing_messages import Stop

Model = TypeVar("Model", bound=Value)
Answer = TypeVar("Answer", bound=ToOperator)

_REPEAT_S = 0.2
_CONNECT_NEAR_S, _CONNECT_FAR_S = 2.0, 10.0


class EarlierRelease(ControllerError):
    """The controller does not know the message."""


def build(model: type[Model], **fields: Any) -> Model:
    """A message under a new id, and signed if it is an order."""
    try:
        return model(id=secrets.token_hex(8), by=_login_name(), **fields)
    except ValidationError as error:
        raise BadInput(explain(error)) from None


class Talk:
    def __init__(
        self,
        url: str | None,
        keys: str | Path | None,
        operator: str | None,
        insecure: bool,
        timeout_s: float,
    ) -> None:
        address = Address.parse(url or os.environ.get("GUARDBAND_CONTROLLER") or DEFAULT_CONTROLLER)
        credentials = None
        if keys := os.environ.get("GUARDBAND_KEYS") if keys is None else keys:
            folder = KeyFolder(Path(keys).expanduser())
            identity = folder.operator(operator or os.environ.get("GUARDBAND_OPERATOR"))
            credentials = folder.credentials(identity)
        self._route = Route(address, credentials, insecure)
        self.timeout_s = timeout_s
        self._connection: Connection | None = None

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def ask(
        self,
        question: FromOperator,
        kind: type[Answer],
        *,
        timeout_s: float | None = None,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> Answer:
        try:
            return self._repeat(question, kind, timeout_s or self.timeout_s, meanwhile)
        except (ControllerError, KeyboardInterrupt):
            self.close()  # so that no queued copy arrives after the caller has given up
            raise

    def _repeat(
        self,
        question: FromOperator,
        kind: type[Answer],
        timeout_s: float,
        meanwhile: Callable[[], None],
    ) -> Answer:
        connection = self._connection or Connection(zmq.Context.instance(), self._route)
        self._connection, address = connection, self._route.address
        connect_s = _CONNECT_NEAR_S if address.loopback else _CONNECT_FAR_S
        started, progress, repeat_at = time.monotonic(), None, 0.0
        while (waited_s := time.monotonic() - started) < timeout_s:
            meanwhile()
            if waited_s >= repeat_at:
                connection.send(question)
                repeat_at = waited_s + _REPEAT_S
            if not connection.socket.poll(round(_REPEAT_S * 1000)):
                connection.check_handshake()
                if not connection.ever_connected and waited_s > connect_s:
                    break
            for frames in waiting(connection.socket):
                match decode(frames[-1]):
                    case Refusal(id=None) as refusal if quoted(question.type) in refusal.reason:
                        raise EarlierRelease(
                            f"The controller at {address} is of an earlier release, which takes "
                            f"no {question.type} message; upgrade it."
                        )
                    case Refusal(id=None | question.id) as refusal:
                        raise refusal.error()
                    case Working(id=question.id) as working:
                        # These take as long as there are nodes to sound, or as a lease lasts.
                        moved_on = isinstance(question, Calibrate) and working.reason != progress
                        if moved_on or isinstance(question, Stop):
                            started, repeat_at = time.monotonic(), _REPEAT_S
                        progress = working.reason
                    case answer if isinstance(answer, kind) and answer.id == question.id:
                        return answer
        if progress:
            raise ControllerError(
                f"After {timeout_s:g} s, {progress}; 'guardband status' shows what stands."
            )
        raise ControllerError(
            f"No controller answers at {address}; start one with 'guardband controller', "
            "or give its address with --controller."
        )


def _login_name() -> str | None:
    with suppress(KeyError, OSError):  # a user id without a name, as in a container
        return "".join(filter(str.isprintable, getpass.getuser()))[:MAX_NAME_LENGTH] or None
    return None
