"""`guardband keys`: the CURVE keys that let nodes and operators reach a controller."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from guardband.cli.output import AsJson, print_json, printable, stdout
from guardband_protocol.errors import BadInput
from guardband_protocol.keys import CONTROLLER, PUBLIC, SECRET, Identity, KeyFolder, read_key


class Holder(StrEnum):
    CONTROLLER = "controller"
    NODE = "node"
    OPERATOR = "operator"


Role = Annotated[Holder, typer.Argument(metavar="ROLE", help="controller, node or operator.")]
Name = Annotated[str | None, typer.Argument(metavar="NAME", help="The node's or operator's name.")]
Folder = Annotated[
    Path, typer.Option("--keys", metavar="DIR", envvar="GUARDBAND_KEYS", help="The folder of keys.")
]
_FOLDER = Path("keys")

keys = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="""Make, enrol and revoke keys.

    \b
    Example:
      guardband keys new controller
      guardband keys new node a
      guardband keys new operator me
    """,
)


@keys.command()
def new(role: Role, name: Name = None, folder: Folder = _FOLDER) -> None:
    """Make a key pair. In the controller's folder, that also enrols it.

    \b
    Example:
      guardband keys new node a
    """
    store, identity = KeyFolder(folder), _identity(role, name)
    store.create(identity)
    stdout.print(printable(f"secret key: {store.file(identity, SECRET)}"))
    stdout.print(printable(f"public key: {store.file(identity, PUBLIC)}"))


@keys.command()
def enrol(
    role: Role,
    file: Annotated[Path, typer.Argument(metavar="NAME.key", help="A public key made elsewhere.")],
    folder: Folder = _FOLDER,
) -> None:
    """Admit the holder of a public key. A running controller follows within a second.

    \b
    Example:
      guardband keys enrol node /tmp/a.key
    """
    identity = _member(role, file.stem)
    KeyFolder(folder).enrol(identity, read_key(file))
    stdout.print(f"{identity} is enrolled")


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
        print_json([vars(holder) | {"key": key} for holder, key in enrolled])
        return
    for holder, key in enrolled:
        stdout.print(f"{key}  {holder}")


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
