"""Messages to bytes and back: one msgpack map with a version and a type."""

from collections.abc import Sequence
from typing import Any, get_args

import msgpack
from pydantic import ValidationError

from guardband_protocol.errors import ControllerError, quoted
from guardband_protocol.node_messages import (
    Goodbye,
    Heartbeat,
    Hello,
    Lease,
    Masks,
    Rejoin,
    Welcome,
)
from guardband_protocol.operator_messages import (
    BackupReply,
    Block,
    Calibrate,
    Defragment,
    Done,
    GetBackup,
    GetHistory,
    GetPaths,
    GetStatus,
    HistoryReply,
    PathsReply,
    RadioPath,
    Release,
    Request,
    Resize,
    StatusReply,
    TakeBaseline,
    Working,
)
from guardband_protocol.refusal import Refusal
from guardband_protocol.settings import explain
from guardband_protocol.sharing_messages import (
    Book,
    Extend,
    GetSchedule,
    Keep,
    Kept,
    Reserve,
    Resume,
    ScheduleReply,
    Stop,
    TreatNode,
)

VERSION = 1
MAX_REQUEST_BYTES = 64 * 1024
MAX_REPLY_BYTES = 16 * 1024 * 1024
MAX_NESTING = 8

FromNode = Hello | Heartbeat | Goodbye
Order = (
    Request
    | Resize
    | Release
    | Block
    | Calibrate
    | TakeBaseline
    | Defragment
    | Book
    | Reserve
    | Extend
    | Stop
    | Resume
    | TreatNode
)
Question = GetStatus | GetHistory | GetPaths | GetSchedule | GetBackup
FromOperator = Order | Question | Keep
ToNode = Welcome | Masks | Lease | Rejoin | Refusal
ToOperator = (
    Working
    | Done
    | StatusReply
    | HistoryReply
    | PathsReply
    | ScheduleReply
    | BackupReply
    | Kept
    | Refusal
)
Message = FromNode | FromOperator | ToNode | ToOperator

_OPEN_NO_MAP_OR_ARRAY = bytes({*range(256)} - {*range(0x80, 0xA0), *range(0xDC, 0xE0)})
_SHORT_BYTES = 256
_CONTAINERS = frozenset({dict, tuple})
_MODELS: dict[str, type[Message]] = {
    kind: model
    for model in get_args(Message)
    for kind in get_args(model.model_fields["type"].annotation)
}


class BadMessage(ControllerError):
    """Bytes that are no message of this protocol version."""


def encode(message: Message) -> bytes:
    return _pack({"v": VERSION, **vars(message)})


class PathsEncoder:
    """Encodes a `PathsReply` in pieces, as the largest takes too long to make at once."""

    def __init__(self, question: GetPaths) -> None:
        self._head = encode(PathsReply(id=question.id, paths=[])).removesuffix(_pack([]))
        self._pieces: list[bytes] = []
        self._count = 0

    def add(self, paths: Sequence[RadioPath]) -> None:
        self._pieces.append(_pack(paths).removeprefix(_array_header(len(paths))))
        self._count += len(paths)

    def encoded(self) -> bytes:
        return b"".join((self._head, _array_header(self._count), *self._pieces))


def decode(data: bytes, limit: int = MAX_REPLY_BYTES) -> Message:
    """Raises `BadMessage`, and nothing else, whatever `data` holds."""
    fields = _unpack(data, limit)
    version, kind = fields.get("v"), fields.get("type")
    if kind != "refusal" and (type(version) is not int or version != VERSION):
        raise BadMessage(
            f"A message in protocol version {quoted(version)} reached a program that speaks "
            f"version {VERSION}; install the same release of guardband on both sides."
        )
    if not isinstance(kind, str) or kind not in _MODELS:
        raise BadMessage(f"There is no message of type {quoted(kind)}.")
    try:
        return _MODELS[kind].model_validate(fields)
    except ValidationError as error:
        raise BadMessage(f"Malformed {kind} message: {explain(error)}") from None


def _pack(value: object) -> bytes:
    # A model's attributes are its fields, so `model_dump` would only copy them all first.
    data: bytes = msgpack.packb(value, default=vars)
    return data


def _array_header(length: int) -> bytes:
    header: bytes = msgpack.Packer().pack_array_header(length)
    return header


def _unpack(data: bytes, limit: int) -> dict[str, Any]:
    if len(data) > limit:
        raise BadMessage(f"A message of {len(data)} bytes is over the limit of {limit}.")
    try:
        fields = msgpack.unpackb(data, use_list=False)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise BadMessage("A message is not valid msgpack.") from None
    if not isinstance(fields, dict):
        raise BadMessage("A message is not a msgpack map.")
    if _too_deep(data, fields):
        raise BadMessage(f"A message is nested more than {MAX_NESTING} deep.")
    return fields


def _too_deep(data: bytes, fields: dict[str, Any]) -> bool:
    # Each level needs a byte that opens it, and a short message may have too few of those in all.
    if len(data) < _SHORT_BYTES and len(data.translate(None, _OPEN_NO_MAP_OR_ARRAY)) <= MAX_NESTING:
        return False
    layer: list[Any] = [fields]
    for _ in range(MAX_NESTING):
        layer = [
            inner
            for outer in layer
            for inner in (outer.values() if type(outer) is dict else outer)
            if type(inner) in _CONTAINERS
        ]
        if not layer:
            return False
    return True
