"""The ledger as `budget` sees it: a signal for each link that is on the air, or about to be."""

from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from guardband_controller.assign.steps import Allowance, TooLong
from guardband_controller.budget.emission import Leaks, Powers, centre_of
from guardband_controller.budget.forecast import Forecast, forecast
from guardband_controller.budget.model import Budget, Signal
from guardband_controller.budget.vetting import Newcomer
from guardband_controller.calibration.leakages import Leakages
from guardband_controller.calibration.paths import Paths
from guardband_controller.events import NodeChanged
from guardband_controller.ledger.holdings import Amended, Link, Transition
from guardband_controller.ledger.life import State
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.placement.availability import Availability
from guardband_controller.placement.broker import INLINE_STEPS
from guardband_controller.placement.searches import Vetting
from guardband_controller.specs import LinkSpec, Spec
from guardband_protocol.masks import channels_of, mask_of

_DESENSITISED = 2.0  # times the noise: 3 dB


class Budgets:
    def __init__(
        self, availability: Availability, roster: Roster, paths: Paths, leakages: Leakages
    ) -> None:
        self._availability = availability
        self._ledger, self._testbed = availability.ledger, availability.testbed
        self._roster = roster
        self._paths = paths
        self._leakages = leakages
        self._adjusted: dict[Link, dict[str, float]] = {}
        self._signals: dict[Link, Signal] = {}
        self._stale: dict[Link, None] = {}
        self._plan = self._ledger.grid.whole
        self._latest = Budget(self._plan, {}, [])
        self.forecasts: dict[str, Forecast] = {}
        """Those that power control last worked from."""
        self._ledger.events.on(Transition, self._follow)
        self._ledger.events.on(Amended, self._follow)
        self._ledger.events.on(NodeChanged, lambda node: self.refresh(node.name))

    @property
    def in_use(self) -> bool:
        return self._testbed.config.link_budgets and self._paths.has_levels

    @property
    def version(self) -> int:
        """Changes whenever a measured figure does."""
        return self._paths.version + self._leakages.version

    def refresh(self, node: str | None = None) -> None:
        """Something is known anew of that node's radio, or of all."""
        links = self._ledger.links_at[node] if node else self._ledger.links.values()
        self._stale |= dict.fromkeys(links)

    def adjust(self, link: Link, **fields: float) -> None:
        """Sets its signal's `power`, or what is `unexplained` at its destination."""
        self._adjusted[link], self._stale[link] = self._adjusted.get(link, {}) | fields, None

    def current(self) -> Budget:
        stale, self._stale, levels = self._stale, {}, self._paths.levels()
        has_changed = levels is not self._latest.levels
        for link in stale:
            if not link.bound_for:
                has_changed |= self._signals.pop(link, None) is not None
            elif (signal := self._signal(link.spec, link.bound_for)) != self._signals.get(link):
                self._signals[link], has_changed = signal, True
        if has_changed:
            signals = list(self._signals.values())
            self._latest = Budget(self._plan, levels, signals, self._latest)
        return self._latest

    def vetting(self, specs: Sequence[Spec], without: Collection[str] = ()) -> Vetting | None:
        """None where nothing is to be vetted: a reservation has no budget."""
        links = [spec for spec in specs if isinstance(spec, LinkSpec)]
        if not (self.in_use and links):
            return None
        others = self.current().without({*without, *(spec.name for spec in links)})
        newcomers = tuple(
            Newcomer(self._signal(spec, 0), is_new=spec.name not in self._ledger.links)
            for spec in links
        )
        has_image = self._leakages.has_mirror(links[0].source)
        return Vetting(others, newcomers, self._availability.occupancy.busy if has_image else 0)

    def explain(self) -> dict[str, Forecast]:
        """As of now if that is quick to work out, or else as of power control's last look."""
        with suppress(TooLong):
            return forecast(self.current(), Allowance(INLINE_STEPS // 2)) if self.in_use else {}
        return self.forecasts

    def quietest(self, among: int) -> int:
        """Those of these channels where even the node that is worst off is disturbed little."""
        if not (self.in_use and among):
            return among
        with suppress(TooLong):  # then it is only a preference that goes unmet
            noise_rise = 1 + self._received(list(self._paths.levels())).max(axis=0)
            least = noise_rise[list(channels_of(among))].min()
            among &= mask_of(np.flatnonzero(noise_rise < _DESENSITISED * least).tolist())
        return among

    def desensitised(self, listeners: Collection[str], channels: int) -> set[str]:
        """Those that may not have heard a faint signal there, for all that else is on the air."""
        if not (self.in_use and listeners):
            return set()
        names = list(listeners)
        with suppress(TooLong):
            rises = 1 + self._received(names)[:, list(channels_of(channels))].mean(axis=1)
            names = [name for name, rise in zip(names, rises, strict=True) if rise > _DESENSITISED]
        return set(names)

    def others_at(self, listener: Node, link: str, allowance: Allowance) -> Powers:
        """In each channel of its window. A budget that is a moment old will do, and costs less."""
        received = self._latest.received([listener.name], allowance, without=link).ravel()
        return received[listener.window.first : listener.window.channels.stop]

    def _received(self, listeners: Sequence[str]) -> Powers:
        paused = [name for name, link in self._ledger.links.items() if link.state is State.PAUSED]
        return self.current().without(paused).received(listeners, Allowance(INLINE_STEPS // 2))

    def _follow(self, event: Transition | Amended) -> None:
        if isinstance(link := event.holding, Link):
            self._stale[link] = None
            if link.state is State.RELEASED:
                self._adjusted.pop(link, None)
                if link not in self._signals:
                    del self._stale[link]

    def _leaks(self, source: str) -> Leaks:
        leaks = self._leakages.of(source, self._availability.frequencies.error_hz(source) or 0)
        if not self._ledger.grid.tunes:
            return leaks
        channels = self._roster.nodes[source].window.channels
        at = leaks.carrier_subcarrier + centre_of(self._plan, channels.start, channels.stop)
        return leaks._replace(carrier_subcarrier=at, window=(channels.start, channels.stop))

    def _signal(self, spec: LinkSpec, channels: int) -> Signal:
        source, link = spec.source, self._ledger.links.get(spec.name)
        adjusted = self._adjusted.get(link, {}) if link else {}
        return Signal(
            *(spec.name, source, spec.pair.destination, channels, spec.demand),
            needed=10 ** (spec.owed_scheme(self._ledger.plan).needed_snr_db / 10),
            leaks=self._leaks(source),
            power=adjusted.get("power", 1.0),
            adjustable=not spec.fixed_power and self._roster.nodes[source].crystal is not None,
            unexplained=adjusted.get("unexplained", 0.0) if channels else 0.0,
        )
