"""The scenarios behind `guardband demo`: the built-in story, or one made from its flags."""

import math
from collections.abc import Sequence
from pathlib import Path
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from guardband.sim.profiles import find_profile
from guardband.sim.scenario import IncumbentSpec, Scenario
from guardband_controller.config import ControllerConfig
from guardband_protocol.bands import MAX_BAND_CHANNELS
from guardband_protocol.errors import BadInput
from guardband_protocol.plan import BandPlan
from guardband_protocol.settings import explain, load_settings
from guardband_protocol.units import format_quantity

if TYPE_CHECKING:
    from guardband.survey import Survey

MAX_REPLAY_CHANNELS = 400
MAX_DEMO_LINKS = len(ascii_lowercase) // 2

_DEFAULT_LINKS = (6, 4)
_PLAIN_SECONDS = 5
_FASTEST_REPLAY_HZ = 16e6  # beyond which the air could not keep up
_BAND_SHARE = 0.8  # of the sample rate, as in the default plan


def demo_scenario(
    links: Sequence[int],
    replay_snr_db: Sequence[float | None] | None,
    seconds: float | None,
    profile: str | None = None,
    *,
    wide: bool = False,
    replay_hz: tuple[float, float] | None = None,
    recording: IncumbentSpec | None = None,
) -> Scenario:
    """`replay_hz` are the edges of the capture's channels. A `recording` is played in place of
    steady incumbents at `replay_snr_db`."""
    story = load_settings(Path(__file__).with_name("wide.toml" if wide else "demo.toml"), Scenario)
    fields: dict[str, Any] = dict(story)
    if links or replay_snr_db is not None:
        fields = {
            "seconds": _PLAIN_SECONDS,
            "controller": story.controller,
            "incumbents": [spec for spec in story.incumbents if not spec.start_s],
        }
        if replay_snr_db is not None and wide and replay_hz:
            fields |= _replay_wide(replay_snr_db, replay_hz)
        elif replay_snr_db is not None:
            fields |= _replay(replay_snr_db)
        plan = next(iter(fields["controller"].grids.values())).plan
        if (
            recording
            and replay_hz
            and (played := recording if wide else _squeezed(recording, replay_hz, plan))
        ):
            fields["incumbents"] = [played]
        fields |= _links(links or _DEFAULT_LINKS, plan)
    try:
        scenario = Scenario(**fields if seconds is None else fields | {"seconds": seconds})
        return scenario if profile is None else _on_profile(scenario, profile)
    except ValidationError as error:
        raise BadInput(explain(error)) from None


def _on_profile(scenario: Scenario, profile: str) -> Scenario:
    """Every node gets that radio, if the radio can take the node's role."""
    duplex = find_profile(profile).flaws.duplex
    sources = {action.request.source for action in scenario.actions if action.request}
    source = {} if duplex == "receive-only" else {"profile": profile}
    listener = {"profile": profile, "duplex": "receive-only" if duplex else None}
    nodes = {name: source if name in sources else listener for name in scenario.nodes}
    return Scenario(**dict(scenario) | {"nodes": nodes})


def _links(demands: Sequence[int], plan: BandPlan) -> dict[str, Any]:
    if len(demands) > MAX_DEMO_LINKS:
        raise BadInput(f"The demo holds at most {MAX_DEMO_LINKS} links; give fewer.")
    if wrong := [demand for demand in demands if not 1 <= demand <= plan.channels]:
        raise BadInput(f"A link takes 1 to {plan.channels} channels here, not {wrong[0]}.")
    names = ascii_lowercase[: 2 * len(demands)]
    return {
        "nodes": {name: {} for name in names},
        "actions": [
            {"request": {"source": source, "destination": destination, "channels": demand}}
            for source, destination, demand in zip(names[::2], names[1::2], demands, strict=True)
        ],
    }


def _replay(snr_db: Sequence[float | None]) -> dict[str, Any]:
    if len(snr_db) > MAX_REPLAY_CHANNELS:
        raise BadInput(
            f"The capture has {len(snr_db)} channels, and a replay takes {MAX_REPLAY_CHANNELS}; "
            "narrow --band, or widen --channel-width."
        )
    default = BandPlan()
    needed = len(snr_db) * default.subcarriers_per_channel / _BAND_SHARE
    fft_size = max(default.fft_size, 2 ** math.ceil(math.log2(needed)))
    levels = {channel: min(level, 100) for channel, level in enumerate(snr_db) if level is not None}
    return {
        "controller": ControllerConfig(plan=BandPlan(channels=len(snr_db), fft_size=fft_size)),
        "incumbents": [{"channels": list(levels), "snr_db": list(levels.values())}] * bool(levels),
    }


def _squeezed(
    recording: IncumbentSpec, edges_hz: tuple[float, float], plan: BandPlan
) -> IncumbentSpec | None:
    """Slower or faster, so that the capture's channels fall on the plan's."""
    assert recording.center_hz is not None and recording.sample_rate_hz is not None
    low_hz, high_hz = plan.edges_hz(range(plan.channels))
    scale = (high_hz - low_hz) / (edges_hz[1] - edges_hz[0])
    if (rate_hz := scale * recording.sample_rate_hz) > _FASTEST_REPLAY_HZ:
        return None
    center_hz = low_hz + scale * (recording.center_hz - edges_hz[0])
    # Whole kilohertz keep the resampler's frames short.
    tuning = {"center_hz": center_hz, "sample_rate_hz": round(rate_hz, -3)}
    return recording.model_copy(update=tuning)


def recording_of(path: Path, survey: "Survey", sample_format: str | None) -> IncumbentSpec | None:
    """None for a sweep, a pipe, and a recording that was retuned."""
    facts, (low_hz, high_hz) = survey.read_with, survey.band_hz
    if "sample_rate_hz" not in facts or not path.is_file():
        return None
    center_hz, rate_hz = float(facts["center_hz"].value), float(facts["sample_rate_hz"].value)
    reach_hz = rate_hz / 2 + survey.channel_width_hz
    if center_hz <= 0 or not center_hz - reach_hz < low_hz < high_hz < center_hz + reach_hz:
        return None
    tuning = {"center_hz": center_hz, "sample_rate_hz": rate_hz, "sample_format": sample_format}
    return IncumbentSpec.model_validate({"file": str(path.absolute()), "loop": True, **tuning})


def _replay_wide(snr_db: Sequence[float | None], edges_hz: tuple[float, float]) -> dict[str, Any]:
    """The radios stay as they are, and the band is the capture's."""
    frequencies = ":".join(f"{edge:.0f}" for edge in edges_hz)
    try:
        controller = ControllerConfig.model_validate({"bands": {"capture": {"range": frequencies}}})
    except ValidationError:
        most = format_quantity(MAX_BAND_CHANNELS * BandPlan().channel_hz, "Hz")
        raise BadInput(f"A wide replay takes from one channel to {most}; change --band.") from None
    levels = [-100 if level is None else min(max(level, -100), 100) for level in snr_db]
    return {"controller": controller, "incumbents": [{"range": frequencies, "snr_db": levels}]}
