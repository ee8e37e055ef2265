"""CURVE keys on disk, as ZeroMQ certificates in one folder that is laid out alike on every machine.

controller.key            public; every machine has it
controller.key_secret     only on the controller
nodes/NAME.key            public; on the controller, its presence is the enrolment
nodes/NAME.key_secret     only on that node
operators/NAME.key, operators/NAME.key_secret

An operator's public key may name a role in its metadata. One that names none is an admin's.
"""

import codecs
import logging
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, get_args

import zmq

from guardband_protocol.errors import BadInput
from guardband_protocol.fields import check_name

Role = Literal["controller", "node", "operator"]
Access = Literal["admin", "user", "viewer"]
ACCESSES: tuple[Access, ...] = get_args(Access)
"""The roles of operators, highest first."""

PUBLIC = ".key"
SECRET = ".key_secret"

_MAX_FILE_BYTES = 16 * 1024
_KEY_LINE = re.compile(
    rb'^\s*(public|secret)-key\s*=\s*"([\w.:+=^!/*?&<>()\[\]{}@%$#-]{40})"', re.M
)
_ROLE_NAME = re.compile(r"role|access")
_ROLE_LINE = re.compile(r"\W*role\W+(admin|user|viewer)\W*")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Identity:
    role: Role
    name: str = "controller"
    access: Access = field(default="admin", compare=False)

    def __str__(self) -> str:
        return "the controller" if self.role == "controller" else f"{self.role} {self.name}"


CONTROLLER = Identity("controller")


@dataclass(frozen=True)
class Credentials:
    """What a client needs to connect: its own pair, and the controller's public key."""

    public: bytes
    secret: bytes = field(repr=False)
    controller: bytes


class KeyFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def file(self, identity: Identity, suffix: str) -> Path:
        if identity.role == "controller":
            return self.path / f"controller{suffix}"
        return self.path / f"{identity.role}s" / (check_name(identity.name, identity.role) + suffix)

    def create(self, identity: Identity) -> None:
        public, secret = zmq.curve_keypair()
        _write(self.file(identity, SECRET), 0o600, identity.access, public=public, secret=secret)
        _write(self.file(identity, PUBLIC), 0o644, identity.access, public=public)

    def enrol(self, identity: Identity, public: bytes) -> None:
        if holder := self.enrolled().get(public):
            raise BadInput(f"That key is already enrolled, as {holder}; make a new one.")
        _write(self.file(identity, PUBLIC), 0o644, identity.access, public=public)

    def set_access(self, identity: Identity) -> None:
        public = self.file(identity, PUBLIC)
        if not public.exists():
            raise BadInput(f"No key of {identity} is enrolled in {self.path}.")
        draft = public.with_suffix(".draft")
        draft.unlink(missing_ok=True)
        _write(draft, 0o644, identity.access, public=read_key(public))
        draft.replace(public)

    def revoke(self, identity: Identity) -> None:
        public = self.file(identity, PUBLIC)
        try:
            public.rename(public.with_name(public.name + "_revoked"))
        except FileNotFoundError:
            raise BadInput(f"No key of {identity} is enrolled in {self.path}.") from None

    def enrolled(self) -> dict[bytes, Identity]:
        """Who holds each enrolled public key. A bad file shuts out its owner and nobody else.

        A key that is enrolled twice gets the lesser role.
        """
        holders: dict[bytes, Identity] = {}
        role: Role
        for role in ("operator", "node"):
            for path in sorted(self.path.glob(f"{role}s/*{PUBLIC}")):
                try:
                    key, holder = (
                        read_key(path),
                        Identity(role, check_name(path.stem, role), read_access(path)),
                    )
                    holders[key] = max(holder, holders.get(key, holder), key=_lowliness)
                except BadInput as error:
                    log.warning("%s", error)
        return holders

    def secret(self, identity: Identity) -> bytes:
        path = self.file(identity, SECRET)
        secret = read_key(path, "secret")
        if path.stat().st_mode & 0o077:
            raise BadInput(f"Other users can read the secret key {path}; run chmod 600 on it.")
        return secret

    def credentials(self, identity: Identity) -> Credentials:
        secret = self.secret(identity)
        return Credentials(
            zmq.curve_public(secret), secret, read_key(self.file(CONTROLLER, PUBLIC))
        )

    def operator(self, name: str | None) -> Identity:
        """The named operator, or else the only one whose secret key is here."""
        if name is not None:
            return Identity("operator", name)
        names = sorted(path.stem for path in self.path.glob(f"operators/*{SECRET}"))
        if not names:
            raise BadInput(
                f"{self.path} holds no operator's secret key; "
                "make one with 'guardband keys new operator NAME'."
            )
        if len(names) > 1:
            raise BadInput(
                f"{self.path} holds the keys of several operators; "
                "set GUARDBAND_OPERATOR to the name of one."
            )
        return Identity("operator", names[0])


def read_key(path: Path, kind: str = "public") -> bytes:
    key: bytes | None = dict(_KEY_LINE.findall(_read(path))).get(kind.encode())
    if key is None or not _is_z85(key):
        raise BadInput(f"{path} holds no {kind} key; see 'guardband keys --help'.")
    return key


def read_access(path: Path) -> Access:
    """No role means admin. So whatever may be an attempt at one must be understood, or refused."""
    named = set()
    for line in _KEY_LINE.sub(b"", _read(path)).decode("ascii", "ignore").lower().split("\n"):
        line = line.partition("#")[0]
        if role := _ROLE_LINE.fullmatch(line):
            named.add(role[1])
        elif _ROLE_NAME.search(line.partition("=")[0]) or line.strip(" \t\"'") in ACCESSES:
            named.add("unclear")
    for access in ACCESSES:
        if (named or {"admin"}) == {access}:
            return access
    raise BadInput(f'{path} must name one role, in a line like role = "user"; or admin, or viewer.')


def _lowliness(holder: Identity) -> tuple[bool, int]:
    return holder.role == "node", ACCESSES.index(holder.access)


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # Without its zero bytes, UTF-16 from a Windows shell reads as ASCII.
            text = file.read(_MAX_FILE_BYTES).replace(b"\0", b"")
            if file.read(1):  # its role could be in the rest
                raise BadInput(f"{path} is too large to be a key; see 'guardband keys --help'.")
    except OSError as error:
        raise BadInput(
            f"Cannot read the key {path} ({error.strerror}); see 'guardband keys --help'."
        ) from None
    for mark in (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        text = text.removeprefix(mark)
    return text.replace(b"\r", b"\n")


def _is_z85(key: bytes) -> bool:
    try:
        zmq.curve_public(key)
    except zmq.ZMQError:
        return False
    return True


def _write(path: Path, mode: int, access: Access = "admin", **keys: bytes) -> None:
    # zmq.auth.create_certificates would overwrite a key, and leave the secret one world-readable.
    lines = ["curve", *(f'    {kind}-key = "{key.decode()}"' for kind, key in keys.items())]
    if access != "admin":
        lines = ["metadata", f'    role = "{access}"', *lines]
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write("\n".join(lines) + "\n")
    except FileExistsError:
        raise BadInput(f"{path} exists and was left alone; remove it to make a new one.") from None
    except OSError as error:
        raise BadInput(f"Cannot write the key {path}: {error.strerror}.") from None
