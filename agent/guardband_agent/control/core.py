"""The agent as a state machine: messages, the radio's news and the time go in; messages come out.

1. Its epoch only grows, so a late message never brings back old masks.
2. Masks alone allow nothing. The radio transmits on a grant only while `leases` covers it.
3. It confirms only epochs of its present session, as another controller may number them anew.
4. Leases and guidance end when the radio is reopened, as it may then be another device.
5. A session has one window. The radio is tuned to it before the first heartbeat.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from guardband_agent.control.lease import Leases
from guardband_protocol.calibration import (
    MAX_AGE_S,
    MAX_HEARINGS,
    STEADY_SUBCARRIERS,
    Correction,
    Crystal,
    Guidance,
    Hearing,
    Leakage,
    Reception,
)
from guardband_protocol.codec import ToNode
from guardband_protocol.node_messages import (
    CLOCK_TOLERANCE,
    GRADES,
    Counters,
    Goodbye,
    Heartbeat,
    Hello,
    Lease,
    Masks,
    RadioState,
    Rejoin,
    Report,
    Rise,
    ScanPart,
    SensingTerms,
    Welcome,
)
from guardband_protocol.plan import BandPlan
from guardband_protocol.spurs import Baseline

HELLO_INTERVAL_S = 0.25
_URGENT_SNR_DROP_DB = 1.0  # a link whose SNR falls this far is reported at once


@dataclass(frozen=True)
class Reading:
    """The grade of evidence and the level in each channel, and the times that they hold for."""

    evidence: str
    levels: bytes
    started_at: float
    stale_at: float
    lines_hz: tuple[float, ...] = ()
    without_lines: str | None = None
    """As in a `Report`."""
    warning: str | None = None
    """For the operator: what impairs this node, and what to change."""
    rise: Rise | None = None
    shares: bytes = b""
    tones: tuple[int, ...] = ()


class Scanned(NamedTuple):
    """A run of a band's channels, as they were last sensed."""

    band: str
    first: int
    evidence: str
    levels: bytes
    started_at: float


class Heard(NamedTuple):
    """The CFO and SNR of the latest frame that was heard of a link or a sounding."""

    link: str
    offset_hz: float
    snr_db: float
    at: float


@dataclass
class RadioNews:
    state: RadioState = field(default_factory=RadioState)
    applied: int = 0
    reading: Reading | None = None
    counters: tuple[Counters, ...] = ()
    correction_hz: float = 0.0
    heard: tuple[Heard, ...] = ()
    """Oldest first."""
    sounded: str | None = None
    leakages: tuple[tuple[Leakage, float], ...] = ()
    """Each with when it was measured."""
    seeking: tuple[str, ...] = ()
    attenuations: tuple[tuple[str, float], ...] = ()
    receptions: tuple[Reception, ...] = ()
    alarms: tuple[str, ...] = ()
    scan: tuple[Scanned, ...] = ()
    air_speed: float | None = None
    has_samples: bool = False
    """Whether it senses from samples, as it must for a baseline."""
    baseline: Baseline | None = None


class Agent:
    def __init__(
        self,
        name: str,
        instance: str,
        pinned_plan: BandPlan | None = None,
        bands: tuple[str, ...] = (),
    ) -> None:
        self._name = name
        self._instance = instance
        self._pinned_plan = pinned_plan
        self._bands = bands
        self._scan_due_at = float("-inf")
        self._told_scan: tuple[Scanned, ...] = ()
        self.terms: Welcome | None = None
        self.session: str | None = None
        self.masks = Masks(session="none", epoch=0)
        self.leases = Leases()
        self.guidance: Guidance | None = None
        self.sensing: SensingTerms | None = None
        self._sensing_sequence = -1
        self._guidance_number = -1
        self._guided_at = self._now = 0.0
        self._guided_by: float | None = None
        """The latest guidance arrived between `_guided_at` and this time."""
        self._crystal: Crystal | None = None
        self._first_epoch = 0
        self._sequence = 0
        self._last: Heartbeat | None = None
        self._due_at = self._leakages_until = float("-inf")
        self._leaving = False

    def receive(self, message: ToNode) -> None:
        if self._leaving:
            return
        match message:
            case Welcome(instance=self._instance) if self.session is None:
                self._join(message)
            case Masks(session=self.session):
                self._adopt(message)
            case Lease(session=self.session) if self.terms:
                if message.guidance:
                    self._follow(message.guidance)
                elif self.guidance and (self.guidance.attenuations or self.guidance.hushed):
                    # A controller that sends no guidance would never lift these.
                    lifted = {"attenuations": (), "hushed": ()}
                    self.guidance = self.guidance.model_copy(update=lifted)
                self._keep_to(message)
                if message.masks:
                    self._adopt(message.masks)
                if message.epoch == self.masks.epoch:
                    self.leases.renew(self.masks, message, self.terms.lease_s)
            case Rejoin(session=self.session):
                # Leases stay: the controller that gave them, or its successor, still honours them.
                self.session, self._due_at = None, float("-inf")

    def speak(self, news: RadioNews, now: float) -> Hello | Heartbeat | None:
        """The message to send now, if one is due or there is news."""
        self._now = now
        self._guided_by = now if self._guided_by is None else self._guided_by
        if news.state.crystal != self._crystal:
            self._crystal, self.guidance, self.leases = news.state.crystal, None, Leases()
        if self.session is None or self.terms is None:
            return self._hello(now)
        applied = news.applied if news.applied >= self._first_epoch else 0
        reading = news.reading if news.reading and now < news.reading.stale_at else None
        unleased = self.leases.unleased(self.masks, self._sequence, now)
        has_lapsed = unleased and self._last and not {*unleased} <= {*(self._last.unleased or ())}
        is_news = self._is_news(applied, news.state, reading) or self._has_measured(news)
        is_news |= bool(news.baseline and self._last and not self._last.baseline)
        is_first_scan = bool(news.scan) and not self._told_scan
        if now < self._due_at and not (is_news or has_lapsed or is_first_scan):
            return None
        self._sequence += 1
        self._due_at = now + self.terms.heartbeat_s
        self.leases.sent(self._sequence, now)
        self._last = Heartbeat(
            node=self._name,
            session=self.session,
            sequence=self._sequence,
            epoch=self.masks.epoch,
            applied=applied,
            radio=news.state,
            report=_report(reading, now) if reading else None,
            counters=news.counters,
            correction=self._correction(news.correction_hz, now) if self._crystal else None,
            hearings=tuple(_hearing(heard, now) for heard in news.heard[-MAX_HEARINGS:]),
            leakages=self._new_leakages(news, now),
            seeking=news.seeking if self._roll_call else (),
            roll_call=self._roll_call,
            attenuations=news.attenuations,
            clock_s=self._controllers_clock_s(now),
            sounded=news.sounded,
            unleased=unleased,
            receptions=news.receptions,
            alarms=news.alarms,
            scan=self._scan(news.scan, now) if is_first_scan or now >= self._scan_due_at else None,
            air_speed=news.air_speed,
            baseline=news.baseline,
            baseline_number=self._baseline_number if news.has_samples else None,
        )
        return self._last

    def leave(self) -> Goodbye | None:
        """Gives up all masks. Send the goodbye only once the radio has applied that."""
        self._adopt(Masks(session=self.masks.session, epoch=self.masks.epoch + 1))
        self._leaving = True
        return Goodbye(node=self._name, session=self.session) if self.session else None

    def _hello(self, now: float) -> Hello | None:
        if now < self._due_at:
            return None
        self._due_at = now + HELLO_INTERVAL_S
        return Hello(
            node=self._name,
            instance=self._instance,
            epoch=self.masks.epoch,
            plan=self._pinned_plan,
            lease_s=self.terms.lease_s if self.terms else 0,
            bands=self._bands,
        )

    def _join(self, welcome: Welcome) -> None:
        if welcome.masks.epoch <= self.masks.epoch:
            return
        if self.terms and self.terms.plan != welcome.plan:
            self.leases, self.guidance = Leases(), None
        self._scan_due_at = float("-inf")
        self.terms, self.session, self._last = welcome, welcome.masks.session, None
        self._first_epoch, self._guidance_number = welcome.masks.epoch, -1
        self.leases.forget_heartbeats()
        self._adopt(welcome.masks)

    def _adopt(self, masks: Masks) -> None:
        if masks.epoch > self.masks.epoch:
            self.masks = masks
            self.leases.narrow(masks)

    def _follow(self, guidance: Guidance) -> None:
        ours = self._crystal and self._crystal.id == guidance.crystal
        if ours and guidance.number > self._guidance_number:
            self.guidance, self._guided_at, self._guided_by = guidance, self._now, None
            self._guidance_number = guidance.number

    def _keep_to(self, lease: Lease) -> None:
        """A baseline is sent once, and kept for as long as the terms name it."""
        if lease.sequence < self._sensing_sequence:
            return
        terms, self._sensing_sequence = lease.sensing or SensingTerms(), lease.sequence
        if self.sensing and terms.baseline_number == self._baseline_number != 0:
            terms = terms.model_copy(update={"baseline": self.sensing.baseline})
        if self.sensing is None or vars(terms) != vars(self.sensing):
            self.sensing = terms

    @property
    def _baseline_number(self) -> int:
        return self.sensing.baseline.number if self.sensing and self.sensing.baseline else 0

    def _scan(self, scan: tuple[Scanned, ...], now: float) -> tuple[ScanPart, ...] | None:
        """It is long, so early heartbeats mostly go without it."""
        assert self.terms is not None
        was_told, self._told_scan = self._told_scan, scan
        self._scan_due_at = now + self.terms.heartbeat_s / 2
        if not (scan or was_told):
            return None
        return tuple(
            ScanPart(
                band=band, first=first, evidence=evidence, levels=levels, age_s=_age_s(at, now)
            )
            for band, first, evidence, levels, at in scan
        )

    def _correction(self, hz: float, now: float) -> Correction:
        told = self.guidance.correction if self.guidance else Correction()
        # A correction that has yet to take effect is reported without its frequency reference.
        reference = None if self._is_jump(told.hz - hz) else told.frame
        measured_at = self._guided_at - told.age_s
        return Correction(hz=hz, frame=reference, age_s=_age_s(measured_at, now))

    def _new_leakages(self, news: RadioNews, now: float) -> tuple[Leakage, ...]:
        new = [(each, at) for each, at in news.leakages if at > self._leakages_until]
        self._leakages_until = max((at for _, at in new), default=self._leakages_until)
        return tuple(
            each.model_copy(update={"age_s": _age_s(at, now)}) for each, at in new[-MAX_HEARINGS:]
        )

    @property
    def _roll_call(self) -> int:
        return self.guidance.roll_call if self.guidance and self._guidance_number >= 0 else 0

    def _controllers_clock_s(self, now: float) -> float | None:
        """A lower bound on what the controller's clock reads now."""
        if self.guidance is None or self._guided_by is None or self._guidance_number < 0:
            return None
        return self.guidance.clock_s + (now - self._guided_by) * (1 - CLOCK_TOLERANCE)

    def _has_measured(self, news: RadioNews) -> bool:
        """Whether a measurement has changed enough to send a heartbeat early."""
        last = self._last
        if last is None or last.correction is None:
            return False
        told = {hearing.link for hearing in last.hearings}
        return (
            news.sounded != last.sounded
            or news.attenuations != last.attenuations
            or news.alarms != last.alarms
            or _reception_changed(news.receptions, last.receptions)
            or self._roll_call != last.roll_call
            or (self._roll_call > 0 and not {*news.seeking} <= {*last.seeking})
            or any(heard.link not in told for heard in news.heard[-MAX_HEARINGS:])
            or self._is_jump(news.correction_hz - last.correction.hz)
        )

    def _is_jump(self, change_hz: float) -> bool:
        assert self.terms is not None
        return abs(change_hz) > STEADY_SUBCARRIERS * self.terms.plan.spacing_hz

    def _is_news(self, applied: int, state: RadioState, reading: Reading | None) -> bool:
        last = self._last
        if last is None or (last.epoch, last.applied, last.radio) != (
            self.masks.epoch,
            applied,
            state,
        ):
            return True
        if reading is None or last.report is None:
            return (reading is None) != (last.report is None)
        # Evidence that fades can wait for the next heartbeat; the hold-off outlasts that anyway.
        told = last.report
        if reading.rise and not told.rise:
            return True
        return _grew(reading.evidence, told.evidence) or _grew(
            reading.without_lines or reading.evidence, told.without_lines or told.evidence
        )


def _reception_changed(receptions: tuple[Reception, ...], before: tuple[Reception, ...]) -> bool:
    told = {each.link: each for each in before}
    return any(
        (old := told.get(new.link)) is None
        or new.mcs != old.mcs
        or new.snr_db <= old.snr_db - _URGENT_SNR_DROP_DB
        for new in receptions
    )


def _grew(evidence: str, before: str) -> bool:
    return evidence != before and any(
        GRADES.index(new) > GRADES.index(old) for new, old in zip(evidence, before, strict=True)
    )


def _report(reading: Reading, now: float) -> Report:
    return Report(
        evidence=reading.evidence,
        levels=reading.levels,
        age_s=_age_s(reading.started_at, now),
        lines_hz=reading.lines_hz,
        without_lines=reading.without_lines,
        warning=reading.warning,
        rise=reading.rise,
        shares=reading.shares,
        tones=reading.tones,
    )


def _hearing(heard: Heard, now: float) -> Hearing:
    link, offset_hz, snr_db, at = heard
    return Hearing(link=link, offset_hz=offset_hz, snr_db=snr_db, age_s=_age_s(at, now))


def _age_s(since: float, now: float) -> float:
    return min(max(0, now - since), MAX_AGE_S)
