"""The one tree of exceptions. A message is a sentence that gives the cause and the remedy."""

from typing import ClassVar


class GuardbandError(Exception):
    """Anything that guardband raises on purpose."""

    exit_code: ClassVar[int] = 1


class BadInput(GuardbandError, ValueError):
    """An argument, a file or a request makes no sense. Nothing was changed."""

    exit_code = 2


class UnusablePlan(BadInput):
    """A node cannot follow the band plan. The plan is the controller's, so its agent waits."""


class Infeasible(GuardbandError):
    """The band has no room for the demand. Nothing was changed."""

    exit_code = 3


class ControllerError(GuardbandError):
    """The controller cannot be reached, or refuses to serve this caller."""

    exit_code = 4


class RadioError(GuardbandError):
    """A radio failed. Its agent falls silent, closes it and tries to open it again."""


def quoted(text: object, limit: int = 60) -> str:
    """A user's text, made short and safe to put in a message."""
    shown = str(text)
    return repr(shown if len(shown) <= limit else shown[:limit] + "…")


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that it cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
