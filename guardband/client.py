"""A testbed's controller, from Python."""

import os
import secrets
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import zmq
from pydantic import ValidationError

from guardband_controller.state.summary import Summary
from guardband_protocol.address import DEFAULT_CONTROLLER, Address
from guardband_protocol.codec import FromOperator, decode
from guardband_protocol.connection import Connection, Route, waiting
from guardband_protocol.errors import BadInput, ControllerError, quoted
from guardband_protocol.fields import MAX_HISTORY_PAGE, Value, check_name
from guardband_protocol.keys import KeyFolder
from guardband_protocol.masks import parse_channel_setting
from guardband_protocol.operator_messages import (
    BackupReply,
    Block,
    Calibrate,
    Decision,
    Demand,
    Done,
    GetBackup,
    GetHistory,
    GetPaths,
    GetStatus,
    HistoryReply,
    Link,
    PathsReply,
    RadioPath,
    Release,
    Request,
    Resize,
    Sounding,
    Status,
    StatusReply,
    Working,
)
from guardband_protocol.plan import MAX_CHANNELS
from guardband_protocol.refusal import Refusal
from guardband_protocol.settings import explain
from guardband_protocol.waveform import DEFAULT_MCS

Model = TypeVar("Model", bound=Value)
Answer = TypeVar("Answer", Done, StatusReply, HistoryReply, PathsReply, BackupReply)

_REPEAT_S = 0.2
_CONNECT_NEAR_S, _CONNECT_FAR_S = 2.0, 10.0


class EarlierRelease(ControllerError):
    """The controller does not know the message."""


@dataclass(frozen=True)
class LinkBatch:
    links: list[Link]
    optimal: bool
    """Whether no other assignment needs fewer new guards."""


class Client:
    """Each call returns once the radios have confirmed it. A client serves one thread.

    `url`, `keys` and `operator` default to GUARDBAND_CONTROLLER, GUARDBAND_KEYS and
    GUARDBAND_OPERATOR.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        keys: str | Path | None = None,
        operator: str | None = None,
        insecure: bool = False,
        timeout_s: float = 20.0,
    ) -> None:
        address = Address.parse(url or os.environ.get("GUARDBAND_CONTROLLER") or DEFAULT_CONTROLLER)
        credentials = None
        if keys := os.environ.get("GUARDBAND_KEYS") if keys is None else keys:
            folder = KeyFolder(Path(keys).expanduser())
            identity = folder.operator(operator or os.environ.get("GUARDBAND_OPERATOR"))
            credentials = folder.credentials(identity)
        self._route = Route(address, credentials, insecure)
        self._timeout_s = timeout_s
        self._connection: Connection | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the connection. Links stay until they are released."""
        if self._connection:
            self._connection.close()
            self._connection = None

    def request(
        self,
        source: str,
        destination: str,
        channels: int | None = None,
        *,
        rate: float | str | None = None,
        name: str | None = None,
        mcs: str = DEFAULT_MCS,
        max_fragments: int | None = None,
        algorithm: str | None = None,
    ) -> Link:
        """A new one-way link of `channels`, or of enough of them for `rate` bits a second."""
        demand = {"source": source, "destination": destination, "channels": channels, "rate": rate}
        demand |= {"name": name, "mcs": mcs, "max_fragments": max_fragments}
        return self.request_batch([demand], algorithm=algorithm).links[0]

    def request_batch(
        self, demands: Iterable[Mapping[str, Any]], *, algorithm: str | None = None
    ) -> LinkBatch:
        """Several links, all or none. Each demand holds arguments of `request`."""
        checked = [_demand(demand) for demand in demands]
        done = self._ask(_build(Request, demands=checked, algorithm=algorithm), Done)
        return LinkBatch(done.links, done.optimal)

    def resize(
        self, link: Link | str, channels: int | None = None, *, rate: float | str | None = None
    ) -> Link:
        resize = _build(Resize, link=_name_of(link), channels=channels, rate=rate)
        return self._ask(resize, Done).links[0]

    def release(self, link: Link | str) -> None:
        self._ask(_build(Release, link=_name_of(link)), Done)

    def block(self, channels: Iterable[int] | str) -> None:
        """Treats channels, such as [3, 4] or "3-5,9", as busy until they are unblocked."""
        self._set_blocked(channels, True)

    def unblock(self, channels: Iterable[int] | str) -> None:
        self._set_blocked(channels, False)

    def status(self) -> Status:
        return self._ask(_build(GetStatus), StatusReply).status

    def calibrate(self, *nodes: str) -> list[Sounding]:
        """Sounds these nodes in turn, or all that can be. `status` and `paths` have the results."""
        names = [check_name(node, "node") for node in nodes]
        return self._ask(_build(Calibrate, nodes=names), Done).soundings

    def paths(self) -> list[RadioPath]:
        """Who has heard whom, and how well."""
        return self._ask(_build(GetPaths), PathsReply).paths

    def history(self, *, after: int = 0, last: int | None = None) -> list[Decision]:
        """The decisions numbered above `after`, or the `last` few of those; oldest first."""
        if last is not None and last < 1:
            raise BadInput(f"Ask for the last 1 or more decisions, not {last}.")
        if last is not None and last <= MAX_HISTORY_PAGE:
            latest = self._ask(_build(GetHistory, limit=last), HistoryReply).decisions
            return [decision for decision in latest if decision.number > after]
        decisions = list(self._decisions_after(after))
        return decisions[-last:] if last else decisions

    def backup(self, file: str | Path) -> Summary:
        """Saves the controller's state in a file on this machine, for `guardband restore`."""
        from guardband_controller.state.backup import save

        try:
            image = self._ask(_build(GetBackup), BackupReply).image
        except ControllerError as error:
            if "no message of type" not in str(error):
                raise
            raise ControllerError(
                "This controller is of a release that gives no backups; "
                "run 'guardband backup FILE --state STATE' on its machine."
            ) from None
        return save(zlib.decompress(image), "The controller's state", Path(file))

    def _set_blocked(self, channels: Iterable[int] | str, blocked: bool) -> None:
        listed = parse_channel_setting(channels, MAX_CHANNELS)
        self._ask(_build(Block, channels=listed, blocked=blocked), Done)

    def _decisions_after(self, number: int) -> Iterator[Decision]:
        while True:
            page = self._ask(_build(GetHistory, after=number), HistoryReply).decisions
            yield from page
            if len(page) < MAX_HISTORY_PAGE:
                return
            number = page[-1].number

    def _ask(self, question: FromOperator, kind: type[Answer]) -> Answer:
        try:
            return self._repeat_until_answered(question, kind)
        except (ControllerError, KeyboardInterrupt):
            self.close()  # so that no queued copy arrives after the caller has given up
            raise

    def _repeat_until_answered(self, question: FromOperator, kind: type[Answer]) -> Answer:
        connection = self._connection or Connection(zmq.Context.instance(), self._route)
        self._connection, address = connection, self._route.address
        connect_s = _CONNECT_NEAR_S if address.loopback else _CONNECT_FAR_S
        started, progress, repeat_at = time.monotonic(), None, 0.0
        while (waited_s := time.monotonic() - started) < self._timeout_s:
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
                        if isinstance(question, Calibrate) and working.reason != progress:
                            started, repeat_at = time.monotonic(), 0.0  # each node takes its time
                        progress = working.reason
                    case answer if isinstance(answer, kind) and answer.id == question.id:
                        return answer
        if progress:
            raise ControllerError(
                f"After {self._timeout_s:g} s, {progress}; 'guardband status' shows what stands."
            )
        raise ControllerError(
            f"No controller answers at {address}; start one with 'guardband controller', "
            "or give its address with --controller."
        )


def _build(model: type[Model], **fields: Any) -> Model:
    try:
        return model(id=secrets.token_hex(8), **fields)
    except ValidationError as error:
        raise BadInput(explain(error)) from None


def _name_of(link: Link | str) -> str:
    return link.name if isinstance(link, Link) else check_name(link, "link")


def _demand(fields: Mapping[str, Any]) -> Demand:
    if unknown := [key for key in fields if key not in Demand.model_fields]:
        known = ", ".join(Demand.model_fields)
        raise BadInput(f"A demand has no key {quoted(unknown[0])}; its keys are {known}.")
    for key, what in (("source", "node"), ("destination", "node"), ("name", "link")):
        if fields.get(key) is not None:
            check_name(fields[key], what)
    return _build(Demand, **fields)
