"""The noise floor of a live radio, followed from report to report, under links and ghosts."""

import math

import numpy as np

from guardband_agent.sensing.live.ghosts import GhostEstimate
from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers, mean_of
from guardband_agent.sensing.noise_floor import noise_floor_db
from guardband_agent.sensing.plateau import Kind, Plateau, find_plateau, under
from guardband_agent.sensing.threshold import cfar_factor
from guardband_agent.sensing.tuning.floor import (
    COARSENESS_AMONG_GHOSTS,
    CREEP_DB_PER_S,
    FITS_TO_SUSPECT_FLOOR,
    FLOOR_DRIFT_DB_PER_S,
    FLOOR_PAUSE_MEMORY,
    FLOOR_SINKING,
    FLOOR_UNMOVED_DB,
    GHOST_HIDING_FLOOR,
    LOADED_BAND_SHARE,
    REPORTS_PER_FLOOR_FIT,
)
from guardband_agent.sensing.tuning.spectra import HANN_CORRELATION
from guardband_agent.sensing.tuning.verdicts import GRADE_REPORTS_REMEMBERED


class FloorTracker:
    def __init__(
        self, bins: int, margin_db: float, report_s: float, noise_db: float | None = None
    ) -> None:
        """`noise_db` is what other windows let expect. A floor far above that is a signal."""
        self.lately: Levels | None = None
        """The floor with its rise slowed, as the fit may briefly follow a ghost that grows."""
        self.suspect: Plateau | None = None
        """Set while the floor may be a wide signal."""
        self._is_under_signal = False
        self._fits_against = 0
        self._peak = cfar_factor(bins)
        self._slot_spread = math.sqrt(HANN_CORRELATION / bins)
        self._margin_db = margin_db
        self._fit_s = REPORTS_PER_FLOOR_FIT * report_s
        self._reports = 0
        self.latest: Levels = np.zeros(1)
        self._quiet: Levels = np.zeros(1)
        self._quiet_slots: Levels = np.zeros(1)
        self._settling = GRADE_REPORTS_REMEMBERED
        self._is_expected = noise_db is not None
        self._usual_db = noise_db or 0.0
        self._last_db: Levels = np.zeros(1)
        self._before_rise_db: Levels = np.full(1, self._usual_db)

    @property
    def settled(self) -> bool:
        """Among links that are already on the air, it takes a few pauses to see the noise."""
        return not self._settling

    def follow_gain(self, step: float) -> None:
        step_db = 10 * math.log10(step)
        self.lately = None if self.lately is None else self.lately * step
        self.latest, self._quiet = self.latest * step, self._quiet * step
        self._usual_db += step_db
        self._last_db, self._before_rise_db = (
            self._last_db + step_db,
            self._before_rise_db + step_db,
        )
        self.suspect = self.suspect and self.suspect._replace(
            noise_db=self.suspect.noise_db + step_db
        )

    def update(self, whole: Powers, mean: Powers, ghosts: GhostEstimate | None = None) -> Levels:
        cells, pausing = self._quiet_power(whole, mean)
        self._reports += 1
        if self.settled and self._reports % REPORTS_PER_FLOOR_FIT:
            return self.latest
        has_ghosts = ghosts is not None and ghosts.sources.any()
        if ghosts and has_ghosts and self.lately is not None:
            cells = _without(ghosts, cells, pausing, self.lately)
        cells_db = 10 * np.log10(cells)
        floor_db = noise_floor_db(cells_db, COARSENESS_AMONG_GHOSTS if has_ghosts else 1)
        floor_db = self._last_db = self._supported(floor_db, cells_db)

        # The ghosts of many links make steps too, and such links leave no room for a wide signal.
        is_loaded = ghosts is not None and ghosts.linked.mean() > LOADED_BAND_SHARE
        plateau = None
        if not is_loaded or self._is_under_signal or self.suspect:
            floor_db, plateau = self._under_wide_signal(floor_db, cells_db)
        if has_ghosts and plateau and plateau.kind is Kind.PROBABLY_FLOOR and not self.suspect:
            plateau = None

        # A signal over the whole band looks like a floor, but a floor does not jump.
        rise_db = float(np.median(floor_db)) - self._usual_db
        if (self._settling > 1 and not self._is_expected) or rise_db < self._margin_db:
            self._usual_db, self._before_rise_db = self._usual_db + rise_db, floor_db
            self._weigh(plateau)
        else:
            # Nor does it creep up to a signal that has noise beside it.
            self._usual_db += 0 if plateau else CREEP_DB_PER_S * self._fit_s
            # A fit may tilt up into a faint signal. Its other end has not risen, and stays.
            lowered_db = np.maximum(floor_db - rise_db, np.minimum(floor_db, self._before_rise_db))
            floor_db = np.minimum(floor_db, self._usual_db) if plateau else lowered_db
            self._is_under_signal |= plateau is not None
        self._settling = max(0, self._settling - 1)
        floor = self.latest = 10 ** (floor_db / 10)
        if self.lately is None or not self.settled:
            self.lately = floor
        self.lately = np.minimum(
            floor, self.lately * 10 ** (FLOOR_DRIFT_DB_PER_S * self._fit_s / 10)
        )
        return floor

    def _under_wide_signal(
        self, floor_db: Levels, cells_db: Levels
    ) -> tuple[Levels, Plateau | None]:
        """The floor, lowered if it was surely a wide signal, and the plateau if that is unsure."""
        plateau = find_plateau(cells_db, floor_db, filtered=True)
        self._is_under_signal = plateau is not None and plateau.kind is Kind.SIGNAL
        if plateau and self._is_under_signal:
            return under(plateau, floor_db), None
        return floor_db, plateau

    def _weigh(self, plateau: Plateau | None) -> None:
        """Changes `suspect` only when several fits in a row disagree with it."""
        agrees = (plateau and plateau.kind) == (self.suspect and self.suspect.kind)
        self._fits_against = 0 if agrees else self._fits_against + 1
        if self._fits_against >= FITS_TO_SUSPECT_FLOOR or not self.settled:
            self.suspect, self._fits_against = plateau, 0

    def _supported(self, floor_db: Levels, cells_db: Levels) -> Levels:
        """Keeps the floor from falling unless the channels that lay on it fall too. Otherwise a
        line that tilts away beneath many faint signals can score best."""
        last_db = self._last_db
        unmoved = (floor_db < last_db - FLOOR_UNMOVED_DB) & (
            np.abs(cells_db - last_db) < FLOOR_UNMOVED_DB
        )
        fallen = (floor_db < last_db - FLOOR_UNMOVED_DB) & (cells_db <= last_db - FLOOR_UNMOVED_DB)
        if not self.settled:
            return floor_db
        least_db = np.fmin(last_db, cells_db)
        if unmoved.sum() <= fallen.sum():  # but nowhere further than some channel has
            least_db = last_db - np.max(last_db - least_db)
        return np.maximum(floor_db, least_db - FLOOR_DRIFT_DB_PER_S * self._fit_s)

    def _quiet_power(self, whole: Powers, mean: Powers) -> tuple[Levels, Flags]:
        """Each channel's power in its pauses, and whether it has any. A pause holds few slots, so
        several are averaged. The spread is added, as a low cell misleads the fit more than a high
        one."""
        lowest = whole.min(axis=0)
        pausing = mean > 2 * self._peak * lowest
        quiet = ~pausing | (whole < 0.7 * self._peak * lowest)
        slots = quiet.sum(axis=0)
        power = np.einsum("tc->c", whole * quiet) / slots
        # The CFAR factor, not the margin: one slot of noise can dip by that, and tilt the floor.
        still_holds = pausing & (self._quiet < power * self._peak)
        earlier = np.where(still_holds, FLOOR_PAUSE_MEMORY * self._quiet_slots, 0)
        self._quiet_slots = earlier + slots
        self._quiet = (earlier * self._quiet + slots * power) / self._quiet_slots
        spread = np.where(pausing, 2 * self._slot_spread / np.sqrt(self._quiet_slots), 0)
        return self._quiet * (1 + spread), pausing


def _without(ghosts: GhostEstimate, cells: Levels, pausing: Flags, floor: Levels) -> Levels:
    # A fit can overshoot, so taking off ghosts leads the floor down only in small steps.
    bare = np.maximum(cells - mean_of(ghosts.whole), np.minimum(cells, FLOOR_SINKING * floor))
    # Under a link nothing tells a ghost from the noise, so those channels are left out.
    unknown = ghosts.linked & (ghosts.causes.sum(axis=1) > GHOST_HIDING_FLOOR * floor)
    return np.where(unknown & ~unknown.all(), np.nan, np.where(pausing, cells, bare))
