"""Link adaptation: which MCS would deliver most to this destination, judged by its latest frames.

1. The SNR has a quick and a slow average. While the quick one is lower the path is fading, so the
   choice is made for the SNR that is forecast. A rise counts only once the slow average shows it.
2. Each MCS has a waterfall: the SNR at which it delivers half of its packets. Multipath and long
   packets shift that. An outer loop (OLLA) learns the offset from lost packets, and slowly forgets
   it, so that a faster MCS is tried again.
"""

import math

from guardband_agent.modem.receiver import Outcome
from guardband_protocol.calibration import Reception
from guardband_protocol.waveform import LADDER, RATED_PACKET_BYTES, Mcs

# Tuned. `benchmarks.modem_auto` would show better values.
_QUICK_S, _SLOW_S = 0.15, 1.0
_MOST_QUICK, _MOST_SLOW = 0.5, 0.25  # the weight of one frame, where there are few
_JITTER_DB, _LEAD = 0.3, 4.0
_STEP_DB = 3.0  # a frame this far below the mean is no fade, but a new level
_RANGE_DB = -20.0, 100.0

_WATERFALL_BELOW_DB = 1.8  # below `needed_snr_db`, for short packets and no multipath
_WATERFALL_WIDTH_DB = 0.35
_LEARNING_DB, _MOST_LEARNING_DB = 0.04, 0.4  # for each unexpected packet, and at most a frame
_MANY_LOSSES, _MANY_LOSSES_STEP_DB = 4.0, 0.7
_MAX_OFFSET_DB = 10.0
_FORGETTING_DB, _FORGETTING_DB_PER_S = 0.0007, (0.01, 0.1)
_WORTH_CLIMBING = 1.02
_CLIMB_S = 0.25  # the wait for a faster MCS, after any change

_STALE_S = 5.0


class McsSelector:
    def __init__(self) -> None:
        self._quick_db = self._slow_db = 0.0
        self._offsets_db = dict.fromkeys(LADDER, 0.0)
        self._packet_bytes, self._lost_in_a_row = float(RATED_PACKET_BYTES), 0.0
        self._best, self._latest = LADDER[0], LADDER[0]
        self._heard_s = self._changed_s = -math.inf

    def note(self, frame: Outcome, now_s: float) -> None:
        if not math.isfinite(frame.snr_db):
            return
        passed_s, self._heard_s = now_s - self._heard_s, now_s
        self._follow(min(max(frame.snr_db, _RANGE_DB[0]), _RANGE_DB[1]), passed_s)
        self._forget(min(passed_s, _STALE_S), frame.packets)
        # The first frame of a scheme also bears the damage to the packet that it continues.
        if frame.mcs == self._latest and frame.mcs in self._offsets_db:
            self._learn(frame)
        self._latest = frame.mcs
        self._choose(now_s)

    def reception(self, link: str, now_s: float) -> Reception | None:
        if now_s > self._heard_s + _STALE_S:
            return None
        snr_db = forecast_db = self._forecast_db()
        for mcs, offset_db in self._offsets_db.items():
            snr_db = min(snr_db, max(forecast_db - offset_db, mcs.needed_snr_db))
        return Reception(link=link, mcs=self._best.name, snr_db=round(snr_db, 1))

    def _follow(self, snr_db: float, passed_s: float) -> None:
        if passed_s > _STALE_S or snr_db < self._quick_db - _STEP_DB:
            self._quick_db = self._slow_db = snr_db
        self._quick_db += min(passed_s / _QUICK_S, _MOST_QUICK) * (snr_db - self._quick_db)
        self._slow_db += min(passed_s / _SLOW_S, _MOST_SLOW) * (snr_db - self._slow_db)

    def _forecast_db(self) -> float:
        return self._slow_db - _LEAD * max(0, self._slow_db - self._quick_db - _JITTER_DB)

    def _forget(self, passed_s: float, packets: int) -> None:
        """Offsets decay for each packet rather than each second, as trying an MCS costs packets."""
        least_db, most_db = (each * passed_s for each in _FORGETTING_DB_PER_S)
        forgotten_db = min(max(_FORGETTING_DB * packets, least_db), most_db)
        for mcs, offset_db in self._offsets_db.items():
            if offset_db > 0:
                self._offsets_db[mcs] = max(0, offset_db - forgotten_db)

    def _learn(self, frame: Outcome) -> None:
        if not (judged := frame.intact_bytes + frame.lost_bytes):
            return
        shortfall = self._delivery(frame.mcs, self._quick_db) - frame.intact_bytes / judged
        if frame.packets:
            self._packet_bytes = max(1, frame.intact_bytes / frame.packets)
        packets = max(1, judged / self._packet_bytes)
        self._lost_in_a_row = 0 if frame.packets else self._lost_in_a_row + packets * shortfall
        # A few lost packets may be chance. Many show a path on which other schemes fail early too.
        if self._lost_in_a_row > _MANY_LOSSES:
            step_db, schemes = _MANY_LOSSES_STEP_DB, LADDER
        else:
            step_db, schemes = min(_LEARNING_DB * packets, _MOST_LEARNING_DB), (frame.mcs,)
        for mcs in schemes:
            offset_db = self._offsets_db[mcs] + step_db * shortfall
            self._offsets_db[mcs] = min(offset_db, _MAX_OFFSET_DB)
        for slower in LADDER[: LADDER.index(frame.mcs)]:  # in a fade, no time to learn their own
            self._offsets_db[slower] = self._offsets_db[frame.mcs]

    def _choose(self, now_s: float) -> None:
        snr_db = self._forecast_db()
        goodputs = {mcs: mcs.data_bits_per_cell * self._delivery(mcs, snr_db) for mcs in LADDER}
        best = max(LADDER, key=goodputs.__getitem__)
        is_worth_it = goodputs[best] > _WORTH_CLIMBING * goodputs[self._best]
        may_climb = is_worth_it and now_s >= self._changed_s + _CLIMB_S
        if best.needed_snr_db < self._best.needed_snr_db or may_climb:
            self._best, self._changed_s = best, now_s

    def _delivery(self, mcs: Mcs, snr_db: float) -> float:
        over_db = snr_db - (mcs.needed_snr_db - _WATERFALL_BELOW_DB + self._offsets_db[mcs])
        return (1 + math.tanh(over_db / _WATERFALL_WIDTH_DB / 2)) / 2
