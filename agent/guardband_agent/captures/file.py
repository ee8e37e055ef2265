"""Recognising a capture file, and surveying it."""

from collections.abc import Iterator
from pathlib import Path, PurePath

from guardband_agent.captures import soapy_binary
from guardband_agent.captures.channels import Channels, check_channel_width
from guardband_agent.captures.detection import DEFAULT_MARGIN_DB, Rule
from guardband_agent.captures.hackrf_binary import looks_like_hackrf_binary, read_hackrf_binary
from guardband_agent.captures.iq import IqOptions
from guardband_agent.captures.power_fftw import looks_like_power_fftw, read_power_fftw
from guardband_agent.captures.power_fftw_matrix import read_power_fftw_matrix
from guardband_agent.captures.raw_iq import format_in_name, read_raw_iq
from guardband_agent.captures.rows import Rows
from guardband_agent.captures.source import Observer, Progress, Source, open_source
from guardband_agent.captures.survey import Survey
from guardband_agent.captures.sweep_csv import read_sweep_csv
from guardband_agent.captures.tally import Tally
from guardband_agent.captures.verdict import judge
from guardband_protocol.textfile import encoding_of


def sense_capture(
    path: Path,
    *,
    band_hz: tuple[float, float] | None = None,
    channel_width_hz: float,
    margin_db: float = DEFAULT_MARGIN_DB,
    threshold_db: float | None = None,
    sample_format: str | None = None,
    center_hz: float | None = None,
    sample_rate_hz: float | None = None,
    progress: Progress | None = None,
) -> Survey:
    """Which channels of a capture are busy. The band is all of the capture, unless it is given.

    A channel is busy `margin_db` above the noise floor or, if `threshold_db` is given, above that
    level. `sample_format`, `center_hz` and `sample_rate_hz` describe a recording of IQ samples.
    """
    check_channel_width(channel_width_hz)
    rule = Rule(margin_db, threshold_db)
    options = IqOptions(channel_width_hz, sample_format, center_hz, sample_rate_hz)
    observer = Observer(progress)
    channels = Channels.filling(band_hz, channel_width_hz, observer.warn) if band_hz else None

    if path.suffix == ".met":
        path = path.with_suffix(".bin")
    tally = Tally(observer.warn)
    with open_source(path, observer) as source:
        for rows in _read(source, options):
            tally.add(rows)
        if not tally.tables:
            raise source.error("found no measurements; check that this is a whole capture")
    channels = channels or Channels.filling(tally.band_hz, channel_width_hz, lambda _: None)
    return judge(tally, channels, rule, observer.warnings)


def _read(source: Source, options: IqOptions) -> Iterator[Rows]:
    """Names go first for samples, which can begin with any bytes. Otherwise the content decides."""
    head, suffix = source.head, PurePath(source.name).suffix.lower()
    text = head.decode(encoding_of(head), "replace").rstrip("\0")
    is_archive = head[257:262] == b"ustar" or head.startswith(b"PK\x03\x04")
    is_text = sum(
        not char.isprintable() or char == "\ufffd" for char in "".join(text[:4096].split())
    ) <= 0.1 * len(text[:4096])
    description = source.path.with_name(source.name).with_suffix(".met")

    if not head:
        raise source.error("the file is empty; check that the recording ran")
    if head.startswith(b"RIFF") and head[8:12] == b"WAVE":
        raise source.error("this is a WAV file; convert it to SigMF or raw IQ")
    if options.sample_format or format_in_name(source.name):
        return read_raw_iq(source, options)
    if (
        is_archive
        or suffix in (".sigmf-meta", ".sigmf-data")
        or (is_text and text.lstrip()[:1] == "{")
    ):
        from guardband_agent.captures import sigmf_recording as sigmf  # Slow to import.

        return (sigmf.read_sigmf_archive if is_archive else sigmf.read_sigmf_pair)(source, options)
    if head.startswith(soapy_binary.MAGIC):
        return soapy_binary.read_soapy_binary(source)
    if looks_like_hackrf_binary(head):
        return read_hackrf_binary(source)
    if suffix == ".bin" and description.is_file():
        return read_power_fftw_matrix(source, description)
    if not is_text:
        return read_raw_iq(source, options)
    return read_power_fftw(source) if looks_like_power_fftw(text) else read_sweep_csv(source)
