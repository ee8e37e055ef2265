"""An air of levels: flawless radios under the real agents, with arithmetic in place of samples.

A node sleeps until its heartbeat is due or something has changed. The delays are the medians of
benchmarks/evacuation.py and benchmarks/bands.py.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband.experiments.engine import agent_of
from guardband.experiments.spectrum import Signal, Spectrum
from guardband.sim.scenario import Scenario
from guardband_agent.control.core import HELLO_INTERVAL_S, Heard, RadioNews, Reading, Scanned
from guardband_agent.sensing.levels import encode_levels
from guardband_agent.sensing.tuning import ratio
from guardband_protocol.bands import Window
from guardband_protocol.calibration import Crystal, Leakage, Reception
from guardband_protocol.codec import FromNode, ToNode
from guardband_protocol.node_messages import (
    FOREIGN,
    QUIET,
    SHARE_STEP,
    SIGNAL,
    Counters,
    RadioState,
    Welcome,
)
from guardband_protocol.waveform import (
    AUTO_MCS,
    LADDER,
    LATER_SCHEMES,
    RATED_PACKET_BYTES,
    check_mcs,
    net_rate_bps,
)

_APPLY_S = 0.02  # half a frame, which is sent to its end
_DETECT_S = 0.08
_PAUSE_S = 0.05  # until a link's pause shows what lies under it
_LISTEN_S = 0.2  # in a new window, and the span of a report
_TICK_S = 0.1  # Coarser ones make the controller's hold-off longer than it is.
_LOOK_S = 0.05  # of a scan, at one window
_SOUNDING_S = 0.17
_REFRESH_S = 2.0  # of what changes slowly: busy shares, and paths
_REMEASURE_S = 15.0
_SCAN_KEPT_S = 15.0
_READABLE_DB = 0.0  # a frame's header
_GRADES = np.frombuffer((QUIET + SIGNAL + FOREIGN + FOREIGN).encode(), np.uint8)
_PACKET_BITS = 8 * RATED_PACKET_BYTES


@dataclass
class _Flow:
    """Bits that add up at a rate."""

    bits: float = 0
    bps: float = 0
    since: float = 0

    def at(self, now: float) -> float:
        return self.bits + self.bps * (now - self.since)

    def set(self, bps: float, now: float) -> None:
        self.bits, self.bps, self.since = self.at(now), bps, now


class _Sensed(NamedTuple):
    evidence: str
    levels: bytes
    shares: bytes


class LevelNode:
    def __init__(self, name: str, air: "LevelAir", now: float) -> None:
        self.name, self.agent, self.wakes_at = name, agent_of(air.scenario, name), now
        self._air, self._spectrum, self._spec = air, air.spectrum, air.scenario.nodes[name]
        self._news, self._speaks_at = RadioNews(), now
        self._terms: Welcome | None = None
        self._window: Window | None = None
        self._told: object = None
        self._applies_at = self._listens_at = self._sounded_at = self._ready_at = math.inf
        self._sensed: _Sensed | None = None
        self._least_heard = ratio(self._spec.sensing.margin_db) - 1
        self._was_foreign: NDArray[np.bool_] | None = None
        """At any time since it last listened."""
        self._has_met: NDArray[np.bool_] | None = None
        """What was foreign when it last listened."""
        self._snr_db: dict[str, float] = {}
        """Of each link and sounding that it measures."""
        self._sent: dict[str, _Flow] = {}

    def hear(self, message: ToNode, now: float) -> None:
        agent = self.agent
        agent.receive(message)
        leased = [now < agent.leases.until(grant) for grant in agent.masks.transmit]
        guidance, tolerate = agent.guidance, agent.sensing and agent.sensing.tolerate
        advice = guidance and (
            *(guidance.beacons, guidance.roll_call, guidance.attenuations, guidance.schemes),
        )
        if (told := (agent.session, agent.masks.epoch, leased, advice, tolerate)) != self._told:
            self._told, self._applies_at = told, min(self._applies_at, now + _APPLY_S)
            self.wakes_at = min(self.wakes_at, self._applies_at)

    def alert(self, now: float) -> None:
        """The air has changed."""
        if self._window:
            self._listens_at = min(self._listens_at, max(self._ready_at, now + self._delay_s))
            self.wakes_at = min(self.wakes_at, self._listens_at)

    def note_incumbents(self) -> None:
        """One may be gone again by its next report. A scan misses such a one."""
        if self._window and not self._scans:
            is_foreign, before = self._foreign(self._window.grid.name), self._was_foreign
            self._was_foreign = is_foreign if before is None else is_foreign | before

    def step(self, now: float) -> FromNode | None:
        news = self._news
        if now >= self._applies_at:
            self._apply(now)
        if now >= self._listens_at:
            self._listen(now)
        if now >= self._sounded_at:
            sounding = (each.link for each in self.agent.masks.transmit if each.sounding)
            news.sounded, self._sounded_at = next(sounding, news.sounded), math.inf
        self._bring_news_up_to(now)
        if said := self.agent.speak(news, now):
            terms = self.agent.terms if self.agent.session else None
            self._speaks_at = now + (terms.heartbeat_s if terms else HELLO_INTERVAL_S)
        self.wakes_at = min(self._speaks_at, self._applies_at, self._listens_at, self._sounded_at)
        return said

    def receives(self, signal: Signal) -> bool:
        return any(
            each.link == signal.grant.link
            and signal.grant.channels in (each.channels, *each.previous)
            for each in self.agent.masks.receive
        )

    @property
    def _scans(self) -> bool:
        return bool(self._terms and self._terms.scan)

    @property
    def _delay_s(self) -> float:
        """A scan comes to a change after half a round."""
        return self._round_s / 2 if self._scans else _DETECT_S

    @property
    def _round_s(self) -> float:
        assert self._window is not None
        grid = self._window.grid
        return _LOOK_S * math.ceil(grid.channels / grid.plan.channels)

    def _apply(self, now: float) -> None:
        agent, self._applies_at = self.agent, math.inf
        if agent.terms is None:
            return
        if agent.terms is not self._terms:
            self._tune(agent.terms, now)
        assert self._window is not None
        guidance, first, band = agent.guidance, self._window.first, self._window.grid.name
        turned = dict(guidance.attenuations if guidance else ())
        schemes = dict(guidance.schemes if guidance else ())
        signals = tuple(
            Signal(
                *(self.name, grant, band, tuple(first + channel for channel in grant.channels)),
                mcs=schemes.get(grant.link, LADDER[0].name) if grant.mcs == AUTO_MCS else grant.mcs,
                attenuation_db=turned.get(grant.link, 0),
                is_loaded=self._spec.pattern or grant.sounding,
            )
            for grant in agent.masks.transmit
            if grant.channels and now < agent.leases.until(grant)
        )
        before = self._spectrum.signals.get(self.name, ())
        if any(each.grant.sounding and each not in before for each in signals):
            self._sounded_at = now + _SOUNDING_S
        links = (each.link for each in agent.masks.transmit if not each.sounding)
        self._sent = {link: self._sent.get(link) or _Flow() for link in links}
        rates_bps = {each.grant.link: self._air.rate_bps(each) for each in signals}
        for link, flow in self._sent.items():
            flow.set(rates_bps.get(link, 0), now)
        self._news.applied = agent.masks.epoch
        self._news.attenuations = tuple(
            (each.grant.link, each.attenuation_db) for each in signals if each.attenuation_db
        )
        self._news.seeking = tuple(each.link for each in guidance.beacons) if guidance else ()
        self._air.set_signals(self.name, signals, now)
        self.alert(now)

    def _tune(self, terms: Welcome, now: float) -> None:
        grid = terms.bands[0] if terms.bands else self._air.scenario.grid(None)
        before, self._window = (self._window, self._scans), grid.window_near(terms.plan.center_hz)
        self._terms, senses = terms, self._spec.sensing.enabled
        if before != (self._window, self._scans):
            self._sensed, self._snr_db = None, {}
            self._was_foreign = self._has_met = None
            self._ready_at = self._listens_at = now + (self._round_s if terms.scan else _LISTEN_S)
        links = not self._spec.sense_only
        self._news.state = RadioState(
            transmits=links and self._air.scenario.flaws(self.name).duplex != "receive-only",
            receives=links,
            pauses=True,
            crystal=Crystal(id=f"crystal-{self.name}", tolerance_ppm=0),
            schemes=LATER_SCHEMES,
            retunes=senses and bool(terms.bands),
        )

    def _listen(self, now: float) -> None:
        assert self._window is not None
        self._listens_at, window = now + _REFRESH_S, self._window
        if self._spec.sensing.enabled:
            there = range(window.grid.channels) if self._scans else window.channels
            self._sensed = self._sense(window.grid.name, slice(there.start, there.stop), now)
        sought = {*self._news.seeking, *(each.link for each in self.agent.masks.receive)}
        self._snr_db, leakages, receptions = {}, [], []
        for signal in (each for signals in self._spectrum.signals.values() for each in signals):
            if (link := signal.grant.link) not in sought:
                continue
            sinr_db, _ = self._spectrum.sinr_db(signal, self.name, now)
            if sinr_db >= _READABLE_DB:
                self._snr_db[link] = sinr_db
                leakages.append(self._leakage(signal, now))
                if signal.grant.mcs == AUTO_MCS and signal.grant.peer == self.name:
                    best = [LADDER[0], *(each for each in LADDER if each.needed_snr_db <= sinr_db)]
                    receptions.append(Reception(link=link, mcs=best[-1].name, snr_db=sinr_db))
        self._news.leakages, self._news.receptions = tuple(leakages), tuple(receptions)

    def _leakage(self, signal: Signal, now: float) -> tuple[Leakage, float]:
        """Each costs the controller a fit, so one that says nothing new is seldom renewed."""
        link, level_db = signal.grant.link, self._spectrum.level_db(signal, self.name, now)
        for known, at in self._news.leakages:
            if (known.link, known.level_db) == (link, level_db) and now < at + _REMEASURE_S:
                return known, at
        none = 0.0, ratio(-level_db - 10)  # the stronger a frame, the more surely it shows that
        flaws = dict.fromkeys(("shoulder", "mirror", "carrier", "floor"), none)
        return Leakage.model_validate({"link": link, "level_db": level_db, **flaws}), now

    def _sense(self, band: str, there: slice, now: float) -> _Sensed:
        spectrum, is_foreign = self._spectrum, self._foreign(band)
        if self._was_foreign is not None and (self._was_foreign > is_foreign).any():
            is_foreign, self._listens_at = is_foreign | self._was_foreign, now + _DETECT_S
        self._was_foreign, incumbents = None, spectrum.incumbents(self.name, band)
        all_links = spectrum.links(self.name, band, now)
        links = all_links[there]
        if not self._scans:
            is_foreign = self._so_far(is_foreign, all_links > self._least_heard, now)
        shares = 1 + np.rint(spectrum.busy_shares(self.name, band, now)[there] / SHARE_STEP)
        return _Sensed(
            _GRADES[2 * is_foreign[there] + (links > self._least_heard)].tobytes().decode(),
            encode_levels(10 * np.log10(1 + (incumbents.power * incumbents.duty)[there] + links)),
            shares.astype(np.uint8).tobytes(),
        )

    def _so_far(
        self, is_foreign: NDArray[np.bool_], has_link: NDArray[np.bool_], now: float
    ) -> NDArray[np.bool_]:
        """An incumbent shows beside a link sooner than under it, which can move the link twice."""
        before, self._has_met = self._has_met, is_foreign
        is_new = is_foreign > (is_foreign if before is None else before)
        if not ((hidden := is_new & has_link).any() and (is_new > hidden).any()):
            return is_foreign
        self._was_foreign, self._listens_at = hidden, now + _PAUSE_S
        return is_foreign > hidden

    def _foreign(self, band: str) -> NDArray[np.bool_]:
        incumbents, terms = self._spectrum.incumbents(self.name, band), self.agent.sensing
        is_heard = incumbents.power > self._least_heard
        return is_heard & (incumbents.least_tolerate > terms.tolerate) if terms else is_heard

    def _bring_news_up_to(self, now: float) -> None:
        news, sensed, masks = self._news, self._sensed, self.agent.masks
        news.reading = None
        if sensed and self._window and self._scans:
            began_at = now - self._round_s
            news.scan = (Scanned(self._window.grid.name, 0, *sensed[:2], began_at),)
        elif sensed:
            news.reading = Reading(*sensed[:2], now - _LISTEN_S, math.inf, shares=sensed.shares)
        if news.scan and now > news.scan[0].started_at + _SCAN_KEPT_S + self._round_s:
            news.scan = ()
        news.heard = tuple(Heard(link, 0, snr_db, now) for link, snr_db in self._snr_db.items())
        counters = [
            Counters(link=link, packets=int(flow.at(now) / _PACKET_BITS))
            for link, flow in self._sent.items()
        ]
        for link in (each.link for each in masks.receive):
            flow, snr_db = self._air.flows.get(link) or _Flow(), self._snr_db.get(link)
            packets = int(flow.at(now) / _PACKET_BITS)
            counters.append(
                Counters(link=link, packets=packets, goodput_bps=flow.bps, snr_db=snr_db)
            )
        news.counters = tuple(counters)


class LevelAir:
    def __init__(self, scenario: Scenario, now: float) -> None:
        self.scenario, self.spectrum = scenario, Spectrum(scenario, now)
        self.tick_s = min(scenario.controller.heartbeat_s, _TICK_S)
        self.flows: dict[str, _Flow] = {}
        """What each link delivers."""
        self._plans = {name: grid.plan for name, grid in scenario.controller.grids.items()}
        self._paths_change = any(path.changes for path in scenario.paths)
        self._flows_at = now
        self.nodes = {name: LevelNode(name, self, now) for name in scenario.nodes}

    def advance(self, now: float, until: float) -> float:
        changes_at = self.spectrum.changes_at
        now = max(now, min(until, changes_at, *[node.wakes_at for node in self.nodes.values()]))
        if now >= changes_at:
            self.spectrum.catch_up(now)
            for node in self.nodes.values():
                node.note_incumbents()
                node.alert(now)
        if now >= changes_at or (self._paths_change and now >= self._flows_at + self.tick_s):
            self._set_flows(now)
        return now

    def awake(self, now: float) -> Iterable[LevelNode]:
        return [node for node in self.nodes.values() if node.wakes_at <= now]

    def delivered_bits(self, link: str, now: float) -> float:
        return self.flows[link].at(now) if link in self.flows else 0.0

    def forget(self, link: str) -> None:
        self.flows.pop(link, None)

    def rate_bps(self, signal: Signal) -> float:
        if signal.grant.sounding or not signal.is_loaded:
            return 0
        return net_rate_bps(self._plans[signal.band], len(signal.channels), signal.mcs)

    def set_signals(self, source: str, signals: tuple[Signal, ...], now: float) -> None:
        if signals != self.spectrum.signals.get(source, ()):
            self.spectrum.signals[source] = signals
            for node in self.nodes.values():
                node.alert(now)
            self._set_flows(now)

    def _set_flows(self, now: float) -> None:
        """A link delivers all or nothing, but for the gaps between an incumbent's bursts."""
        self._flows_at, rates_bps = now, {}
        for signal in (each for signals in self.spectrum.signals.values() for each in signals):
            if (rate_bps := self.rate_bps(signal)) and self.nodes[signal.grant.peer].receives(
                signal
            ):
                sinr_db, duty = self.spectrum.sinr_db(signal, signal.grant.peer, now)
                needed_db = check_mcs(signal.mcs).needed_snr_db
                in_gaps = (
                    duty and self.spectrum.level_db(signal, signal.grant.peer, now) >= needed_db
                )
                share = 1 if sinr_db >= needed_db else 1 - duty if in_gaps else 0
                rates_bps[signal.grant.link] = rate_bps * share
        for link in rates_bps:
            self.flows.setdefault(link, _Flow())
        for link, flow in self.flows.items():
            flow.set(rates_bps.get(link, 0), now)
