"""`guardband keys`: the CURVE keys that let nodes and operators reach a controller."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from guardband.cli.output import AsJson, print_json, printable, stdout
from guardband_protocol.errors import BadInput, quoted
from guardband_protocol.keys import (
    ACCESSES,
    CONTROLLER,
    PUBLIC,
    SECRET,
    Identity,
    KeyFolder,
    read_access,
    read_key,
)


class Holder(StrEnum):
    CONTROLLER = "controller"
    NODE = "node"
    OPERATOR = "operator"


Role = Annotated[Holder, typer.Argument(metavar="KIND", help="controller, node or operator.")]
Name = Annotated[str | None, typer.Argument(metavar="NAME", help="The node's or operator's name.")]
Folder = Annotated[
    Path, typer.Option("--keys", metavar="DIR", envvar="GUARDBAND_KEYS", help="The folder of keys.")
]
AccessOption = Annotated[
    str | None,
    typer.Option(
        "--role", metavar="ROLE", help="An operator's: admin (the default), user or viewer."
    ),
]
_FOLDER = Path("keys")

keys = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="""Make, enrol and revoke keys, and give operators their roles.

    \b
    Example:
      guardband keys new controller
      guardband keys new node a
      guardband keys new operator me
      guardband keys new operator student --role user
    """,
)


@keys.command()
def new(
    role: Role, name: Name = None, folder: Folder = _FOLDER, access: AccessOption = None
) -> None:
    """Make a key pair. In the controller's folder, that also enrols it.

    \b
    Example:
      guardband keys new node a
    """
    store, identity = KeyFolder(folder), _with_access(_identity(role, name), access)
    store.create(identity)
    stdout.print(printable(f"secret key: {store.file(identity, SECRET)}"))
    stdout.print(printable(f"public key: {store.file(identity, PUBLIC)}"))


@keys.command()
def enrol(
    role: Role,
    file: Annotated[Path, typer.Argument(metavar="NAME.key", help="A public key made elsewhere.")],
    folder: Folder = _FOLDER,
    access: AccessOption = None,
) -> None:
    """Admit the holder of a public key. A running controller follows within a second.

    Without --role, an operator has the role that the file names, or else is an admin.

    \b
    Example:
      guardband keys enrol node /tmp/a.key
      guardband keys enrol operator /tmp/student.key --role user
    """
    identity = _with_access(replace(_member(role, file.stem), access=read_access(file)), access)
    KeyFolder(folder).enrol(identity, read_key(file))
    stdout.print(f"{identity} is enrolled{_as(identity)}")


@keys.command("role")
def set_role(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The operator's name.")],
    access: Annotated[str, typer.Argument(metavar="ROLE", help="admin, user or viewer.")],
    folder: Folder = _FOLDER,
) -> None:
    """Change an operator's role. A running controller follows within a second.

    \b
    Example:
      guardband keys role student viewer
    """
    identity = _with_access(Identity("operator", name), access)
    KeyFolder(folder).set_access(identity)
    stdout.print(f"{identity} is enrolled{_as(identity)}")


@keys.command()
def revoke(role: Role, name: Name = None, folder: Folder = _FOLDER) -> None:
    """Shut a key out. A running controller follows within a second.

    \b
    Example:
      guardband keys revoke node a
    """
    identity = _member(role, name)
    KeyFolder(folder).revoke(identity)
    stdout.print(f"{identity} is revoked")


@keys.command("list")
def list_enrolled(folder: Folder = _FOLDER, as_json: AsJson = False) -> None:
    """Show who is enrolled.

    \b
    Example:
      guardband keys list --keys /etc/guardband/keys
    """
    if not folder.is_dir():
        raise BadInput(f"There is no folder {folder}; name the folder of keys with --keys.")
    enrolled = [(holder, key.decode()) for key, holder in KeyFolder(folder).enrolled().items()]
    if as_json:
        print_json([_described(holder) | {"key": key} for holder, key in enrolled])
        return
    for holder, key in enrolled:
        stdout.print(f"{key}  {holder}{_as(holder)}")


def _described(holder: Identity) -> dict[str, str | None]:
    access = holder.access if holder.role == "operator" else None
    return {"role": holder.role, "name": holder.name, "access": access}


def _as(holder: Identity) -> str:
    return f", as {holder.access}" if holder.role == "operator" else ""


def _with_access(identity: Identity, word: str | None) -> Identity:
    if word is None:
        return identity
    if identity.role != "operator":
        raise BadInput("Only an operator's key has a role; leave --role out.")
    for access in ACCESSES:
        if access == word:
            return replace(identity, access=access)
    raise BadInput(f"There is no role {quoted(word)}; choose admin, user or viewer.")


def _identity(role: Holder, name: str | None) -> Identity:
    if role is not Holder.CONTROLLER:
        return _member(role, name)
    if name is not None:
        raise BadInput("The controller's key has no name; leave it out.")
    return CONTROLLER


def _member(role: Holder, name: str | None) -> Identity:
    if role is Holder.CONTROLLER:
        raise BadInput("Only nodes and operators are enrolled; copy controller.key instead.")
    if name is None:
        raise BadInput(f"Say which {role} it is; give its name after the role.")
    return Identity("node" if role is Holder.NODE else "operator", name)
