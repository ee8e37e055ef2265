"""Flags on top of a config file."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from guardband_protocol.errors import BadInput
from guardband_protocol.settings import Model, explain


def override(settings: Model, **flags: Any) -> Model:
    """`settings` with each flag that was given, checked as the file was."""
    given = {key: value for key, value in flags.items() if value is not None}
    try:
        return type(settings).model_validate(vars(settings) | given)
    except ValidationError as error:
        raise BadInput(explain(error)) from None


def beside(config_file: Path | None, path: Path | None) -> Path | None:
    """A relative path in a config file counts from that file."""
    return config_file.parent / path.expanduser() if config_file and path else path
