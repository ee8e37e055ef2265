"""From a stream of samples to a reading of each channel, some twenty times a second.

The stream is cut into overlapping *slots*, short enough that one always fits into the pause that a
testbed link must leave. Pause detectors see each slot at once. All else waits for a report's worth,
which `analysis` takes apart.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from guardband_agent.config import SensingConfig
from guardband_agent.control.core import Reading
from guardband_agent.dsp.kernels import warm_up
from guardband_agent.dsp.samples import Iq
from guardband_agent.frontend.iq_correction import IqCorrector
from guardband_agent.sensing.live.analysis import Analysis, Circumstances
from guardband_agent.sensing.live.busy_share import OwnUse
from guardband_agent.sensing.live.pause_detector import PauseDetector
from guardband_agent.sensing.live.quiet_periods import QuietPeriod, QuietPeriods
from guardband_agent.sensing.live.slot_queue import ReportSlots, SlotQueue
from guardband_agent.sensing.live.spectrogram import Levels, Stft, channel_powers
from guardband_agent.sensing.live.spurs import SpurNotch, SpurSurvey, Tone
from guardband_agent.sensing.pulses import PulseFinder
from guardband_agent.sensing.threshold import BusyRule
from guardband_agent.sensing.tuning.radios import SPUR_SURVEY_S, SURVEYED_SLOTS, WIDEST_HUMP
from guardband_agent.sensing.tuning.spectra import FEWEST_SLOTS, REPORT_S
from guardband_protocol.masks import mask_of
from guardband_protocol.node_messages import FOREIGN, HEARD, SIGNAL, Grant, SensingTerms
from guardband_protocol.plan import BandPlan


class LiveSensor:
    def __init__(
        self, plan: BandPlan, config: SensingConfig, noise_db: float | None = None
    ) -> None:
        self.correction_hz = self._corrected_hz = 0.0
        """How far above the plan's centre the radio's own carrier lies."""
        self.incumbents = 0
        """The mask of what the controller holds to be busy. Their shoulders are not excused."""
        self.spurs: tuple[Tone, ...] = ()
        """The lines that are known to be the radio's own."""
        self.tones: list[Tone] | None = None
        """All steady lines in the latest survey, strongest first."""
        self._plan, self._rule = plan, BusyRule(config.margin_db, config.threshold_db)
        self._watched: tuple[Grant, ...] = ()
        self._terms = SensingTerms()
        self._detectors: dict[tuple[str, tuple[int, ...]], PauseDetector] = {}
        self._transmitting, self._is_keyed, self._clips, self._raw_dc = 0, False, False, 0.0
        finder = PulseFinder(plan.sample_rate_hz)
        self._stft = stft = Stft(plan, finder.margin)
        self._slot_s = stft.hop / plan.sample_rate_hz
        self._queue = SlotQueue(stft, max(FEWEST_SLOTS, round(REPORT_S / self._slot_s)))
        self._quiet_periods = QuietPeriods(plan)
        self._spur_notch = SpurNotch(stft, plan.channels)
        self._analysis = Analysis(plan, config, stft, finder, self._queue, noise_db)
        self.survey_afresh()

    @property
    def floor(self) -> Levels | None:
        """The noise power in each channel, once that is known."""
        return self._analysis.floor

    @property
    def links(self) -> int:
        """The mask of the strong signals in the latest report that pause as links do."""
        return self._analysis.links

    @property
    def alarms(self) -> tuple[str, ...]:
        """The links in whose latest pause a new signal has appeared."""
        return tuple(link for (link, _), detector in self._detectors.items() if detector.alarm)

    def watch(self, grants: tuple[Grant, ...]) -> None:
        """Keeps a pause detector on each of this node's own links."""
        if grants != self._watched:
            self._watched, known = grants, self._detectors
            self._detectors = {
                (each.link, each.channels): known.get((each.link, each.channels))
                or PauseDetector(self._plan, self._stft.hop, each)
                for each in grants
                if each.channels and not each.sounding
            }
            self.keep_to(self._terms)

    def follow(self, corrector: IqCorrector, *, transmitting: int, is_keyed: bool) -> None:
        """Notes the state of the IQ correction, the mask that this node may transmit on, and
        whether its transmitter is on."""
        self._transmitting, self._is_keyed = transmitting, is_keyed
        self._clips, self._raw_dc = corrector.clips, corrector.dc_power
        if corrector.changed:
            self._analysis.ghosts.start_afresh(len(self._queue))

    def keep_to(self, terms: SensingTerms) -> None:
        if terms.baseline_number != self._terms.baseline_number:  # spurs have counted, or now do
            self._analysis.shares.start_afresh()
        self._terms, own = terms, mask_of(c for grant in self._watched for c in grant.channels)
        self._analysis.shares.follow(terms.tolerate, OwnUse.of(terms, own, self._plan))

    def survey_afresh(self) -> None:
        """`tones` is None until a survey is over that began now."""
        slots = round(SPUR_SURVEY_S / self._slot_s)
        stride = max(slots // SURVEYED_SLOTS, 1)
        self._survey, self.tones = SpurSurvey(self._stft, slots, stride), None

    def push(
        self,
        iq: Iq,
        now: float,
        *,
        after_gap: bool = False,
        quiet_periods: Iterable[QuietPeriod] = (),
    ) -> Reading | None:
        """The latest reading that these samples complete."""
        warm_up()
        # A new CFO correction moves the spurs, and smears them in the slots that span it.
        moved_hz, self._corrected_hz = self.correction_hz - self._corrected_hz, self.correction_hz
        after_gap |= bool(self.spurs) and abs(moved_hz) > self._stft.bin_hz / 4
        self._analysis.out_of_band.push(iq)
        self._quiet_periods.advance(len(iq), after_gap, quiet_periods)
        self._queue.add(iq, self._slots_of(iq, after_gap))
        reading = None
        while slots := self._queue.take_report():
            circumstances = Circumstances(
                *(now, self.correction_hz, self.incumbents, self._transmitting),
                *(self._is_keyed, self._clips, self._spur_notch),
            )
            reading, gain_step = self._analysis.read(slots, circumstances)
            for detector in self._detectors.values() if gain_step != 1 else ():
                detector.follow_gain(gain_step)
        if reading is None or self.floor is None:
            return None
        return replace(reading, tones=self._closed_by_tones(reading.evidence))

    def _slots_of(self, iq: Iq, after_gap: bool) -> ReportSlots:
        stft = self._stft
        bins, dc, rims, starts = stft.push(iq, after_gap, self.correction_hz)
        if (tones := self._survey.push(bins, self.correction_hz)) is not None:
            self.tones = tones
        self._spur_notch.tune(self.spurs, self.correction_hz)
        self._spur_notch.apply(bins, self.floor)
        powers = channel_powers(bins, stft.bins_per_channel)
        in_quiet = self._quiet_periods.cover(starts[:, 0], stft.size)
        near_lo, raw_dc = bins[:, self._analysis.notch.bins], np.full_like(dc, self._raw_dc)
        slots = ReportSlots(powers, near_lo, in_quiet, dc, raw_dc, rims, starts)
        is_whole = np.count_nonzero(usable := slots.usable) == len(bins)
        if after_gap or not is_whole:
            self._analysis.interrupt()
            for detector in self._detectors.values():
                detector.interrupt()
        if self._detectors and is_whole and (floor := self.floor) is not None:
            for detector in self._detectors.values():
                detector.push(bins, powers[0], floor, self._rule)
        return slots if is_whole else slots.only(usable)

    def _closed_by_tones(self, evidence: str) -> tuple[int, ...]:
        """The channels that are heard, and hold a line that would account for it."""
        plan, strong = self._plan, 10 ** (self._rule.margin_db / 10) / 4
        low_hz = plan.edges_hz(range(1))[0] - plan.center_hz - self.correction_hz
        channels = {
            int((hz - low_hz) // plan.channel_hz)
            for tone in self.tones or ()
            if tone.level > strong and not any(map(tone.overlaps, self.spurs))
            for hz in np.linspace(*tone[:2], WIDEST_HUMP + 1)
        }
        heard = (each for each in sorted(channels) if 0 <= each < plan.channels)
        return tuple(each for each in heard if evidence[each] in HEARD + SIGNAL + FOREIGN)
