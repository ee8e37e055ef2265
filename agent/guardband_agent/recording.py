"""A node's samples as a SigMF recording, annotated with its grants."""

import logging
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from guardband_agent.dsp.samples import Iq
from guardband_protocol.errors import BadInput
from guardband_protocol.masks import format_channels, fragments_of
from guardband_protocol.plan import BandPlan

LinkMask = tuple[str, tuple[int, ...]]

_SAMPLE_BYTES = 8

log = logging.getLogger(__name__)


def recording_files(folder: Path, node: str) -> list[Path]:
    """Those of a plan, and any that are there of bands."""
    stems = [f"{node}-{way}" for way in ("tx", "rx")]
    of_bands = (path for stem in stems for path in sorted(folder.glob(f"{stem}@*.sigmf-*")))
    return [
        *(folder / f"{stem}.sigmf-{part}" for stem in stems for part in ("data", "meta")),
        *of_bands,
    ]


def prepare_folder(folder: Path, nodes: list[str]) -> None:
    """Makes the folder, and refuses to overwrite a recording."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(f"Cannot record into {folder}: {error.strerror}.") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise BadInput(f"Cannot record into {folder}: it is not writable.")
    for node in nodes:
        for path in recording_files(folder, node):
            if path.exists():
                raise BadInput(f"{path} exists and was left alone; record into another folder.")


class _Segment(NamedTuple):
    start: int
    plan: BandPlan
    at: datetime


class Recording:
    def __init__(self, stem: Path, plan: BandPlan) -> None:
        self.sample_rate_hz = plan.sample_rate_hz
        self._meta_path = stem.with_name(stem.name + ".sigmf-meta")
        self._file = stem.with_name(stem.name + ".sigmf-data").open("xb", buffering=0)
        self._segments = [_Segment(0, plan, datetime.now(UTC))]
        self._open_spans: dict[LinkMask, int] = {}
        self._spans: list[tuple[int, int, LinkMask, int]] = []
        """Each with the number of its segment."""
        self.length = 0
        self._describe()  # so that even a killed agent leaves a recording that opens

    def write(self, iq: Iq, masks: set[LinkMask]) -> None:
        if self._file.closed:
            return
        self._annotate(masks)
        try:
            written = os.pwrite(self._file.fileno(), iq.data, self.length * _SAMPLE_BYTES)
            self.length += written // _SAMPLE_BYTES
        except OSError as error:
            log.error("stopped recording %s: %s", self._file.name, error.strerror)
            self.close()

    def retune(self, plan: BandPlan) -> None:
        """What follows is of another window, or comes after a scan."""
        self._annotate(set())
        if self._segments[-1].start == self.length:
            self._segments[-1] = _Segment(self.length, plan, datetime.now(UTC))
        else:
            self._segments.append(_Segment(self.length, plan, datetime.now(UTC)))

    def pad_to(self, length: int) -> None:
        """Adds silence, as a hole that takes no room on the disk."""
        if length > self.length and not self._file.closed:
            self._annotate(set())
            self.length = length

    def close(self) -> None:
        if not self._file.closed:
            self._annotate(set())
            try:
                with self._file:
                    self._file.truncate(self.length * _SAMPLE_BYTES)
                self._describe()
            except OSError as error:
                log.error("could not finish %s: %s", self._meta_path, error.strerror)

    def _annotate(self, masks: set[LinkMask]) -> None:
        for ended in self._open_spans.keys() - masks:
            self._spans.append(
                (self._open_spans.pop(ended), self.length, ended, len(self._segments) - 1)
            )
        for mask in masks:
            self._open_spans.setdefault(mask, self.length)

    def _describe(self) -> None:
        from sigmf import SigMFFile

        meta = SigMFFile(
            global_info={
                "core:datatype": "cf32_le",
                "core:sample_rate": self.sample_rate_hz,
                "core:recorder": "guardband",
                "core:description": f"Band plan: {self._segments[0].plan.model_dump_json()}",
            }
        )
        for start, plan, at in self._segments:
            started = at.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
            meta.add_capture(start, {"core:frequency": plan.center_hz, "core:datetime": started})
        for start, stop, (link, channels), segment in sorted(self._spans):
            for fragment in fragments_of(channels) if stop > start else ():
                low_hz, high_hz = self._segments[segment].plan.edges_hz(fragment)
                details = {
                    "core:label": link,
                    "core:comment": f"channels {format_channels(fragment)}",
                    "core:freq_lower_edge": low_hz,
                    "core:freq_upper_edge": high_hz,
                }
                meta.add_annotation(start, stop - start, details)
        draft = self._meta_path.with_suffix(".draft")
        draft.write_text(meta.dumps())
        draft.replace(self._meta_path)


class Recorder:
    """A node's recordings. A file has one sample rate, so each band gets a pair of its own."""

    def __init__(self, folder: Path | None, node: str) -> None:
        self._folder, self._node = folder, node
        self._pairs: dict[str, tuple[Recording, Recording]] = {}

    def files_for(self, plan: BandPlan, band: str | None) -> tuple[Recording, Recording] | None:
        """For what it receives, and what it sends."""
        if self._folder is None:
            return None
        suffix = f"@{band}" if band else ""
        if suffix not in self._pairs:
            rx, tx = (
                Recording(self._folder / f"{self._node}-{way}{suffix}", plan)
                for way in ("rx", "tx")
            )
            self._pairs[suffix] = rx, tx
        elif self._pairs[suffix][0].sample_rate_hz != plan.sample_rate_hz:
            log.warning("the sample rate has changed, so the recording does not go on")
            return None
        for recording in self._pairs[suffix]:
            recording.retune(plan)
        return self._pairs[suffix]

    def close(self) -> None:
        for pair in self._pairs.values():
            for recording in pair:
                recording.close()
