"""What can be wrong with a simulated radio, and how wrong it is in the radios that labs own."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from guardband_agent.radios.sim import Duplex
from guardband_protocol.errors import BadInput, quoted
from guardband_protocol.settings import Settings
from guardband_protocol.units import Quantity

MAX_CRYSTAL_PPM = 200

ProfileName = Literal["ideal", "b210", "pluto", "lime", "bladerf", "hackrf", "rtlsdr"]
_NOT_A_SIZE = {"duplex", "clicks_per_s", "click_s", "spurs", "gain_steps_per_min"}


class Flaws(Settings):
    """None is a flaw that the radio does not have. docs/scenarios.md defines each figure."""

    crystal_ppm: float | None = Field(default=None, ge=-MAX_CRYSTAL_PPM, le=MAX_CRYSTAL_PPM)
    drift_ppm_per_min: float | None = Field(default=None, ge=-600, le=600)
    frequency_offset_hz: Quantity = Field(default=0, ge=-1e6, le=1e6)
    clock_offset_ppm: float = Field(default=0, ge=-200, le=200)
    tx_image_dbc: float | None = Field(default=None, ge=-200, le=-10)
    rx_image_dbc: float | None = Field(default=None, ge=-200, le=-10)
    carrier_dbc: float | None = Field(default=None, ge=-200, le=0)
    dc_db: float | None = Field(default=None, ge=-200, le=80)
    distortion_dbc: float | None = Field(default=None, ge=-200, le=-20)
    iip3_dbm: float | None = Field(default=None, ge=-90, le=100)
    phase_noise_deg: float | None = Field(default=None, ge=0, le=30)
    bits: int | None = Field(default=None, ge=4, le=16)
    self_interference_db: float | None = Field(default=None, ge=-200, le=80)
    duplex: Duplex | None = None
    tx_noise_dbc: float | None = Field(default=None, ge=-200, le=-20)
    clicks_per_s: float | None = Field(default=None, ge=0, le=10_000)
    click_db: float | None = Field(default=None, ge=-200, le=80)
    click_s: float | None = Field(default=None, gt=0, le=0.01)
    spurs: int | None = Field(default=None, ge=0, le=64)
    spur_db: float | None = Field(default=None, ge=-200, le=60)
    gain_step_db: float | None = Field(default=None, ge=-40, le=40)
    gain_steps_per_min: float | None = Field(default=None, gt=0, le=6000)
    gain_drift_db: float | None = Field(default=None, ge=0, le=20)

    @property
    def slips(self) -> bool:
        """Whether its sample clock runs at another rate than the air's."""
        return bool(self.crystal_ppm or self.drift_ppm_per_min or self.clock_offset_ppm)

    def crystal_ppm_at(self, at_s: float) -> float:
        """The crystal's error on the scenario's clock. It drifts from the start of the run."""
        drifted = (self.crystal_ppm or 0) + (self.drift_ppm_per_min or 0) * max(at_s, 0) / 60
        return min(max(drifted, -MAX_CRYSTAL_PPM), MAX_CRYSTAL_PPM)

    def frequency_error_hz(self, center_hz: float, at_s: float = 0) -> float:
        """How far above `center_hz` the radio's carrier lies."""
        return self.frequency_offset_hz + center_hz * self.crystal_ppm_at(at_s) * 1e-6

    def worse(self, db: float) -> dict[str, float]:
        """For each flaw that the radio has, the figure that makes it `db` worse."""
        amplitude = 10 ** (db / 20)
        figures = {}
        for key, value in self:
            if value is None or key in _NOT_A_SIZE:
                continue
            if key == "bits":
                figures[key] = value - round(math.log2(amplitude))
            elif key == "iip3_dbm":
                figures[key] = value - db
            elif key.endswith(("_db", "_dbc")) and not key.startswith("gain"):
                figures[key] = value + db
            elif value:
                figures[key] = value * amplitude
        return figures


@dataclass(frozen=True)
class Profile:
    tolerance_ppm: float
    flaws: Flaws
    highest_hz: float = math.inf

    def specimen(self, center_hz: float, rng: np.random.Generator) -> Flaws:
        """One radio of this kind, tuned to `center_hz`."""
        if not self.tolerance_ppm:
            return self.flaws
        # A synthesiser multiplies its reference's jitter along with its frequency.
        jitter_deg = (self.flaws.phase_noise_deg or 0) * max(
            1, 1 + (center_hz - 1e9) / 1.4e9 * (0.37 / 0.13 - 1)
        )
        crystal_ppm = rng.uniform(-self.tolerance_ppm, self.tolerance_ppm)
        return self.flaws.model_copy(
            update={"crystal_ppm": crystal_ppm, "phase_noise_deg": jitter_deg}
        )


_RECEIVER = Flaws(dc_db=20, iip3_dbm=-20, phase_noise_deg=0.13, gain_drift_db=0.5)
_UNSHIELDED = {"bits": 8, "clicks_per_s": 0.2, "click_db": 25}


def _transceiver(image_dbc: float, carrier_dbc: float) -> Flaws:
    return _RECEIVER.model_copy(
        update={
            "tx_image_dbc": image_dbc,
            "rx_image_dbc": image_dbc,
            "carrier_dbc": carrier_dbc,
            "distortion_dbc": -40,
            "tx_noise_dbc": -80,
            "bits": 12,
            "self_interference_db": 40,
        }
    )


_HACKRF = _transceiver(-35, -35).model_copy(
    update=_UNSHIELDED | {"dc_db": 30, "self_interference_db": None, "duplex": "half"}
)
_RTLSDR = _RECEIVER.model_copy(
    update=_UNSHIELDED | {"duplex": "receive-only", "spurs": 10, "spur_db": -10}
)

PROFILES: dict[ProfileName, Profile] = {
    "ideal": Profile(0, Flaws()),
    "b210": Profile(2, _transceiver(-35, -50)),
    "pluto": Profile(25, _transceiver(-50, -50)),
    "lime": Profile(4, _transceiver(-60, -45)),
    "bladerf": Profile(1, _transceiver(-50, -50)),
    "hackrf": Profile(20, _HACKRF),
    "rtlsdr": Profile(85, _RTLSDR, highest_hz=1.7e9),
}


def find_profile(name: str) -> Profile:
    for known, profile in PROFILES.items():
        if name == known:
            return profile
    raise BadInput(f"There is no profile {quoted(name)}; choose one of {', '.join(PROFILES)}.")
