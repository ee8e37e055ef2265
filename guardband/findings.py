"""The result of one check of `guardband doctor` or `guardband check-radio`."""

from dataclasses import dataclass
from typing import Literal

Verdict = Literal["ok", "warning", "failed", "skipped"]


@dataclass(frozen=True)
class Finding:
    check: str
    verdict: Verdict
    detail: str
    """What was found and, if it is wrong, how to mend it."""
