"""The limits of the wire protocol, and the field types that hold messages to them."""

import re
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from guardband_protocol.errors import BadInput, quoted
from guardband_protocol.plan import MAX_CHANNELS

MAX_NAME_LENGTH = 64
MAX_NODES = 2048
MAX_LINKS = 1024
MAX_LINKS_PER_NODE = 64
MAX_BATCH = 64
MAX_HISTORY_PAGE = 1000
MAX_FAULT_LENGTH = 500
MAX_REASON_LENGTH = 500

# Names end up in file names, topics, logs and pages, so they hold nothing that needs escaping.
_NAME = rf"[A-Za-z0-9][A-Za-z0-9_.-]{{0,{MAX_NAME_LENGTH - 1}}}"

Name = Annotated[str, Field(pattern=f"^{_NAME}$")]
Token = Name
"""Random text that tells one process, session or request from another."""

Count = Annotated[int, Field(ge=0, lt=2**63)]
Measure = Annotated[float, Field(ge=-1e15, le=1e15)]
Channel = Annotated[int, Field(ge=0, lt=MAX_CHANNELS)]
Channels = Annotated[tuple[Channel, ...], Field(max_length=MAX_CHANNELS)]


class Value(BaseModel):
    """Frozen, and deaf to unknown fields, so that a later release may add some."""

    model_config = ConfigDict(frozen=True, extra="ignore", defer_build=True)


def check_name(name: str, what: str) -> str:
    if not isinstance(name, str) or not re.fullmatch(_NAME, name):
        raise BadInput(
            f"{quoted(name)} cannot name a {what}; use up to {MAX_NAME_LENGTH} ASCII letters, "
            "digits, '_', '.' and '-', starting with a letter or digit."
        )
    return name
