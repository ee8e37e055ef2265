"""A radio with its sensor and modem. Whatever goes wrong with the radio ends in silence.

    receive:   radio -> IQ correction -> CFO correction -> modem, frame monitor and sensor
    transmit:  modem -> lease check -> CFO correction -> radio

1. Any exception on the sample path closes the radio and is reported, so its links are suspended.
2. A radio that has failed takes links again only once it has opened and shown a sign of life.
3. One that fails again soon after is left closed for longer each time, so that links do not flap.
"""

import logging
import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from guardband_agent.baselines import Baselines
from guardband_agent.calibration.cfo import CfoCorrector
from guardband_agent.config import Behaviour
from guardband_agent.control.core import RadioNews, Reading
from guardband_agent.datalink.receiving import Receiving
from guardband_agent.datalink.sending import Sending
from guardband_agent.datalink.traffic import Port
from guardband_agent.frontend.iq_correction import IqCorrector
from guardband_agent.frontend.stuck import is_stuck
from guardband_agent.radios.base import (
    IqRadio,
    MaskRadio,
    MaskUpdate,
    Radio,
    RadioSetup,
    Samples,
    Sweep,
)
from guardband_agent.radios.opening import Opening, close_quietly
from guardband_agent.radios.overruns import OverrunMonitor
from guardband_agent.radios.sim import SimRadio
from guardband_agent.recording import Recorder
from guardband_agent.scanning import Scanning
from guardband_agent.sensing.levels import encode_levels
from guardband_agent.sensing.live.sensor import LiveSensor
from guardband_protocol.calibration import Crystal, Guidance
from guardband_protocol.errors import BadInput, RadioError, UnusablePlan
from guardband_protocol.fields import MAX_FAULT_LENGTH
from guardband_protocol.masks import BUSY, mask_of
from guardband_protocol.node_messages import HEARD, Grant, RadioState, SensingTerms
from guardband_protocol.units import format_quantity
from guardband_protocol.waveform import (
    LATER_SCHEMES,
    MIN_SUBCARRIERS_PER_CHANNEL,
    check_plan,
)

_BLOCK_WAIT_S = 0.01
_OPEN_WAIT_S, _REOPEN_WAIT_S = 1.0, 0.1
_REOPEN_S, _LONGEST_REOPEN_S = 1.0, 16.0
_RELAPSE_S = 10.0
_COUNT_S = 0.1
_RESENSE_S = 0.5  # how long the old reading stands after a large CFO jump restarts the sensor

log = logging.getLogger(__name__)


class Station:
    def __init__(
        self,
        kind: type[Radio],
        setup: RadioSetup,
        behaviour: Behaviour,
        ports: Mapping[str, Port],
        clock: Callable[[], float],
        record: Path | None = None,
    ) -> None:
        self._kind = kind
        self._behaviour = behaviour
        self._ports = ports
        self._clock = clock
        self._recorder = Recorder(record, setup.node)
        self._scanning: Scanning | None = None
        self._baselines = Baselines()
        self._radio: Radio | None = None
        self._opening: Opening | None = None
        self._ever_opened = self._scans = False
        self._set_up(setup)

    def _set_up(self, setup: RadioSetup) -> None:
        """For a radio that is yet to be opened."""
        self.setup, self._tuned_hz = setup, setup.plan.center_hz
        if not setup.bands:
            self._scanning = None
        elif not self._scanning or {*self._scanning.bands.values()} != {*setup.bands}:
            self._scanning = Scanning(setup.bands, setup.sensing)
        self._files = self._recorder.files_for(setup.plan, self._band)
        tx_file = self._files[1] if self._files else None
        self._sending = Sending(
            setup.plan, self._ports, self._behaviour.pattern, self._clock, tx_file
        )
        self._receiving = Receiving(setup.plan, self._ports)
        self._start_listening()
        self._overruns = OverrunMonitor(setup.plan)
        self._update: MaskUpdate | None = None
        self._grants: tuple[Grant, ...] = ()
        self._own = 0
        """The mask that it may transmit on."""
        self._open_at = self._count_at = self._recovered_at = float("-inf")
        self._reopen_s = _REOPEN_S
        self._is_stuck = False
        self.news = RadioNews()

    def _start_listening(self, correction_hz: float = 0) -> None:
        """In a window of which nothing is known yet."""
        self._corrector = IqCorrector(self.setup.plan)
        self._cfo = CfoCorrector(self.setup.plan, self._sending, correction_hz)
        self._sensor = self._new_sensor()
        self._guidance: Guidance | None = None
        self._had_links = False
        self._resensing_until: float | None = None

    def _new_sensor(self) -> LiveSensor:
        plan, band = self.setup.plan, self._band
        noise_db = (
            self._scanning.noise_db(band, plan.center_hz) if self._scanning and band else None
        )
        return LiveSensor(plan, self.setup.sensing, noise_db)

    @property
    def _band(self) -> str | None:
        return self.setup.bands[0].name if self.setup.bands else None

    @property
    def keeps_time(self) -> bool:
        """Whether `step` waits for samples. If not, the caller should wait for something else."""
        return isinstance(self._radio, IqRadio)

    def tune(self, setup: RadioSetup, *, scans: bool = False) -> None:
        """To another window, or to scan its band. Nothing of the old one is reported afterwards."""
        before, plan, band = self.setup, setup.plan, self._band
        if (plan, setup.bands, scans) == (before.plan, before.bands, self._scans):
            return
        if self._scanning and band:
            floor = None if self._scans else self._sensor.floor
            last_word = before.plan.center_hz, self.news.reading, floor
            self._scanning.leave(band, *last_word, had_links=self._had_links)
        self._scans = scans and bool(setup.bands)
        is_same_band = bool(setup.bands) and setup.bands == before.bands
        # After the loss of its state, a controller may retune a node that is still on the air.
        is_silent = not (self._update and any(p.grant.channels for p in self._update.transmit))
        is_quick = self._radio and self._radio.retunes and not self.news.state.fault
        if is_same_band and is_quick and is_silent:
            self.setup, self.news.reading = setup, None
            self._recorder.files_for(plan, band)
            # A crystal's error is a share of the frequency.
            self._start_listening(self._cfo.correction_hz * plan.center_hz / before.plan.center_hz)
            self._gather_news()
        else:
            log.info("reopening the radio at %s", format_quantity(plan.center_hz, "Hz"))
            self._let_go()
            self._set_up(setup)

    def step(
        self,
        update: MaskUpdate,
        guidance: Guidance | None = None,
        terms: SensingTerms | None = None,
    ) -> None:
        try:
            if self._radio is None and self._clock() >= self._open_at:
                self._open()
            if self._radio is not None:
                if guidance and guidance is not self._guidance:
                    self._follow(guidance, update)
                self._keep_to(terms)
                self._steer(self._radio)
                self._drive(self._radio, update)
        except BadInput as error:
            if not (self._ever_opened or isinstance(error, UnusablePlan)):
                raise
            self._fail(str(error))
        except RadioError as error:
            self._fail(str(error))
        except Exception as error:  # a plugin's bug is a fault like any other
            log.debug("unexpected error on the sample path", exc_info=True)
            self._fail(f"Unexpected {error!r}.")

    def close(self) -> None:
        self._let_go()
        self._recorder.close()

    def _let_go(self) -> None:
        if self._opening:
            self._opening.abandon()
        self._opening = None
        self._close_radio()

    def _steer(self, radio: Radio) -> None:
        """Keeps the radio on its window, or on its scan's next."""
        wanted_hz = self.setup.plan.center_hz
        if self._scanning and self._band and self._scans and radio.retunes:
            wanted_hz = self._scanning.center_hz(self._band)
        if wanted_hz != self._tuned_hz:
            radio.retune(wanted_hz)
            self._tuned_hz = wanted_hz

    def _open(self) -> None:
        if self._opening is None:
            if issubclass(self._kind, IqRadio) and not self._behaviour.sense_only:
                check_plan(self.setup.plan)
            self._opening = Opening(self._kind, self.setup)
            self._opening.wait(_REOPEN_WAIT_S if self.news.state.fault else _OPEN_WAIT_S)
        if not self._opening.done():
            # A USRP loads its firmware for longer than a lease or a watchdog lasts.
            if self.news.state.fault is None:
                self.news.state = RadioState(fault="It is still opening.")
            return
        opening, self._opening = self._opening, None
        self._radio, self._update = opening.radio(), None
        self._ever_opened, self._tuned_hz = True, self.setup.plan.center_hz
        self._start_listening()
        if self.news.state.fault is None:
            self._works(self._radio)

    def _works(self, radio: Radio) -> None:
        links = isinstance(radio, IqRadio | MaskRadio) and not self._behaviour.sense_only
        self.news.state = RadioState(
            transmits=links and radio.transmits,
            receives=links and radio.receives,
            pauses=radio.pauses if isinstance(radio, MaskRadio) else True,
            crystal=self._crystal_of(radio),
            schemes=LATER_SCHEMES if isinstance(radio, IqRadio) else (),
            retunes=radio.retunes and self.setup.sensing.enabled and bool(self.setup.bands),
            keeps_hz=radio.keeps_hz,
        )
        log.info("the radio is open%s", radio.description and f": {radio.description}")

    def _crystal_of(self, radio: Radio) -> Crystal | None:
        modem_runs = self.setup.plan.subcarriers_per_channel >= MIN_SUBCARRIERS_PER_CHANNEL
        if not (isinstance(radio, IqRadio) and modem_runs):
            return None
        configured = self._behaviour.tolerance_ppm
        tolerance_ppm = radio.tolerance_ppm if configured is None else configured
        return Crystal(id=secrets.token_hex(8), tolerance_ppm=tolerance_ppm, listens=radio.receives)

    def _follow(self, guidance: Guidance, update: MaskUpdate) -> None:
        self._guidance = guidance
        has_links = bool(update.receive) or any(not p.grant.sounding for p in update.transmit)
        if self._cfo.follow(guidance, has_links=has_links):
            self._sensor = self._new_sensor()
            self._resensing_until = self._clock() + _RESENSE_S if self.news.reading else None
        self._sensor.incumbents = int.from_bytes(guidance.incumbents, "little")

    def _keep_to(self, terms: SensingTerms | None) -> None:
        scanning = (self._scanning, self._band) if self._scanning and self._band else None
        center_hz = self.setup.plan.center_hz
        self._baselines.follow(terms, center_hz, self._sensor, scanning, scans=self._scans)
        self.news.baseline = self._baselines.taken

    def _drive(self, radio: Radio, update: MaskUpdate) -> None:
        if update != self._update:
            self._update = update
            grants = self._grants = (*(permit.grant for permit in update.transmit), *update.receive)
            self._own = mask_of(c for permit in update.transmit for c in permit.grant.channels)
            self._had_links |= any(grant.channels and not grant.sounding for grant in grants)
            if isinstance(radio, MaskRadio):
                radio.apply(update)
            else:
                self._sending.apply(update)
                self._receiving.apply(update.receive)
        if isinstance(radio, IqRadio):
            self._sending.hushed = self._hushed()
            self._sending.step(radio)
        asked_at = self._clock()
        arrived = radio.receive(_BLOCK_WAIT_S if self.keeps_time else 0)
        if self.keeps_time and not isinstance(arrived, Sweep):
            self._overruns.note(arrived, asked_at, self._clock())
        if arrived:
            self._take(arrived)
        if isinstance(radio, IqRadio):
            self._gather_news()
        else:
            applied = radio.applied() if isinstance(radio, MaskRadio) else update.epoch
            self.news.applied = max(self.news.applied, applied)
        self.news.air_speed = radio.air_speed if isinstance(radio, SimRadio) else None
        if self._scanning:
            self.news.scan = self._scanning.parts(self._clock())
        if self.news.state.fault and _is_alive(radio, arrived):
            self._recovered_at = self._clock()
            self._works(radio)

    def _hushed(self) -> tuple[str, ...]:
        if (guidance := self._guidance) is None:
            return ()
        return guidance.hushed + self._sensor.alarms * guidance.heeds_alarms

    def _take(self, arrived: Samples | Sweep) -> None:
        now, reading = self._clock(), None
        if isinstance(arrived, Sweep) and not (arrived.band and self._scanning):
            reading = _reading_of(arrived, now)
        elif isinstance(arrived, Sweep) or self._scans:
            self.news.has_samples |= isinstance(arrived, Samples) and self.setup.sensing.enabled
            self._take_beyond_the_window(arrived, now)
        else:
            own = self._own
            self._corrector.avoid(own, self._sensor.links, self._cfo.correction_hz)
            iq = self._cfo.receive(self._corrector.push(arrived.iq))
            self._sensor.follow(self._corrector, transmitting=own, is_keyed=self._sending.bursting)
            correction_hz = self._sensor.correction_hz = self._cfo.correction_hz
            quiet = self._receiving.push(iq) + self._sending.quiet_periods()
            measured = self._receiving.take_measurements()
            monitor = self._cfo.monitor
            monitor.note_floor(self._sensor.floor)
            monitor.push(iq, measured, correction_hz, now, after_gap=arrived.after_gap)
            was_stuck, self._is_stuck = self._is_stuck, is_stuck(arrived.iq)
            if self.setup.sensing.enabled and not self._is_stuck:
                self._sensor.watch(self._grants)
                self.news.has_samples, after_gap = True, arrived.after_gap or was_stuck
                reading = self._sensor.push(iq, now, after_gap=after_gap, quiet_periods=quiet)
            if self._files:
                rx_file, tx_file = self._files
                rx_file.write(iq, self._receiving.masks())
                tx_file.pad_to(rx_file.length)
        if reading and self.setup.sensing.enabled:
            reading = replace(reading, warning=self._overruns.warning or reading.warning)
            self.news.reading, self._resensing_until = reading, None

    def _take_beyond_the_window(self, arrived: Samples | Sweep, now: float) -> None:
        scanning, band = self._scanning, self._band
        if not (scanning and band and self.setup.sensing.enabled):
            return
        if isinstance(arrived, Sweep):
            scanning.keep(arrived.band or band, 0, _reading_of(arrived, now))
        elif self._tuned_hz == scanning.center_hz(band) and not is_stuck(arrived.iq):
            error = self._cfo.correction_hz / self.setup.plan.center_hz
            scanning.push(band, arrived.iq, error, now, after_gap=arrived.after_gap)

    def _gather_news(self) -> None:
        news, now = self.news, self._clock()
        news.applied, news.sounded = self._sending.applied, self._sending.sounded
        monitor = self._cfo.monitor
        news.heard, news.leakages = monitor.heard(now), monitor.leakages()
        news.seeking, news.attenuations = monitor.seeking(), self._sending.attenuations()
        news.receptions = self._receiving.receptions()
        news.alarms = tuple(filter(self._receiving.has_link, self._sensor.alarms))
        # A new correction is announced with the first reading under it, so that the two agree.
        if self._resensing_until is not None and now >= self._resensing_until:
            news.reading = self._resensing_until = None
        if self._resensing_until is None:
            news.correction_hz = self._sending.correction_hz
        if now >= self._count_at:
            self._count_at = now + _COUNT_S
            news.counters = (*self._sending.counters(), *self._receiving.counters())

    def _fail(self, fault: str) -> None:
        self._close_radio()
        self._sending.restart()
        relapse = self.news.state.fault is None and self._clock() < self._recovered_at + _RELAPSE_S
        self._reopen_s = min(2 * self._reopen_s, _LONGEST_REOPEN_S) if relapse else _REOPEN_S
        self._open_at = self._clock() + self._reopen_s
        fault = fault[:MAX_FAULT_LENGTH] or "It gave no reason."
        if fault != self.news.state.fault:
            log.error("the radio has failed, and stays silent until it works again: %s", fault)
        self.news.state = RadioState(pauses=self.news.state.pauses, fault=fault)
        self.news.reading = self.news.air_speed = self._resensing_until = None
        self.news.receptions = self.news.alarms = self.news.scan = ()
        # The next radio may be another, with another noise floor.
        self._scanning = self._scanning and Scanning(self.setup.bands, self.setup.sensing)

    def _close_radio(self) -> None:
        radio, self._radio = self._radio, None
        if radio is not None:
            close_quietly(radio)


def _reading_of(sweep: Sweep, now: float) -> Reading:
    """Averaged power cannot tell the testbed's links from others, so it is the weakest evidence."""
    evidence = sweep.map.replace(BUSY, HEARD)
    levels = encode_levels(sweep.above_floor_db)
    warning = sweep.warning[:MAX_FAULT_LENGTH] if sweep.warning else None
    return Reading(evidence, levels, now - sweep.took_s, now + sweep.valid_s, warning=warning)


def _is_alive(radio: Radio, arrived: Samples | Sweep | None) -> bool:
    if isinstance(radio, MaskRadio):
        return radio.applied() > 0
    return arrived is not None or (isinstance(radio, IqRadio) and not radio.receives)
