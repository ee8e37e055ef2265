"""The agent's loop. It has one thread, so a sample path that hangs also stops the heartbeats."""

import logging
import secrets
from contextlib import ExitStack, closing

import zmq

from guardband_agent.control.core import Agent, RadioNews
from guardband_agent.control.uplink import Uplink
from guardband_agent.datalink.traffic import Port
from guardband_agent.modem import warm_up
from guardband_agent.radios.base import MaskUpdate, Permit
from guardband_agent.radios.sweep import SweepRadio
from guardband_agent.recording import prepare_folder
from guardband_agent.setup import NodeSetup
from guardband_agent.station import Station
from guardband_protocol.address import Socket
from guardband_protocol.clock import lease_clock
from guardband_protocol.finder import listed
from guardband_protocol.masks import format_channels
from guardband_protocol.node_messages import Masks, Welcome
from guardband_protocol.service import Service

_IDLE_WAIT_S = 0.005
_GOODBYE_WAIT_S = 0.5

log = logging.getLogger(__name__)


def serve(setup: NodeSetup) -> None:
    """Runs an agent until it is told to stop."""
    service, routes = Service(), setup.routes()
    if setup.record:
        prepare_folder(setup.record, [setup.name])
    with ExitStack() as cleanup:
        ports = {peer: Port(config, cleanup) for peer, config in setup.config.traffic.items()}
        if not issubclass(setup.radio, SweepRadio):  # any other may give samples
            warm_up()
        context: zmq.Context[Socket] = cleanup.enter_context(zmq.Context())
        uplink = Uplink(context, routes, setup.name, lease_clock())
        cleanup.callback(uplink.close)
        daemon = cleanup.enter_context(closing(_Daemon(setup, uplink, ports)))
        log.info("node %s is calling %s", setup.name, listed(routes))
        service.ready()
        while service.running():
            daemon.step()
        daemon.leave()
    log.info("stopped")


class _Daemon:
    def __init__(self, setup: NodeSetup, uplink: Uplink, ports: dict[str, Port]) -> None:
        self._setup = setup
        self._uplink = uplink
        self._ports = ports
        config = setup.config
        self._core = Agent(setup.name, secrets.token_hex(8), config.plan, config.bands or ())
        self._terms: Welcome | None = None
        self._tuning: str | None = None
        self._station: Station | None = None
        self._logged = (self._core.session, self._core.masks, _summary(self._core.masks))

    def step(self) -> None:
        wait_s = 0 if self._station and self._station.keeps_time else _IDLE_WAIT_S
        for message in self._uplink.messages(lease_clock(), wait_s):
            self._core.receive(message)
        for port in self._ports.values():
            port.collect()
        if self._core.terms:
            station = self._station_for(self._core.terms)
            station.step(self._update(), self._core.guidance, self._core.sensing)
        news = self._station.news if self._station else RadioNews()
        if said := self._core.speak(news, lease_clock()):
            self._uplink.send(said)
        self._log_changes()

    def leave(self) -> None:
        """Says goodbye if the radio confirms its silence. Otherwise the lease has to run out."""
        goodbye, deadline = self._core.leave(), lease_clock() + _GOODBYE_WAIT_S
        while goodbye and self._station and lease_clock() < deadline:
            self._station.step(self._update())
            if self._station.news.applied == self._core.masks.epoch:
                self._uplink.send(goodbye)
                return

    def close(self) -> None:
        if self._station:
            self._station.close()

    def _update(self) -> MaskUpdate:
        masks, leases = self._core.masks, self._core.leases
        permits = tuple(Permit(grant, leases.until(grant)) for grant in masks.transmit)
        return MaskUpdate(masks.epoch, permits, masks.receive)

    def _station_for(self, terms: Welcome) -> Station:
        if self._station is None or terms is not self._terms:
            node, self._terms = self._setup, terms
            setup = node.radio_setup(terms.plan, terms.bands)
            self._station = self._station or Station(
                node.radio, setup, node.config, self._ports, lease_clock, node.record
            )
            self._station.tune(setup, scans=terms.scan)
        return self._station

    def _log_changes(self) -> None:
        (session, before, said), masks = self._logged, self._core.masks
        summary = said if masks is before else _summary(masks)
        self._logged = (self._core.session, masks, summary)
        if self._core.session not in (session, None) and self._terms:
            tuning, self._tuning = self._tuning, _tuning_of(self._terms)
            if tuning in (None, self._tuning):  # any other new session is only a retune
                log.info("joined the testbed")
            if self._tuning:
                log.info("%s", self._tuning)
        if summary != said:
            log.info("epoch %d: %s", masks.epoch, summary)


def _tuning_of(terms: Welcome) -> str | None:
    if not terms.bands:
        return None
    grid = terms.bands[0]
    doing = "scanning" if terms.scan else f"tuned to {grid.window_near(terms.plan.center_hz)} in"
    return f"{doing} the band {grid}"


def _summary(masks: Masks) -> str:
    parts = [
        f"{grant.link} {direction} {grant.peer} on {format_channels(grant.channels)}"
        for direction, grants in (("to", masks.transmit), ("from", masks.receive))
        for grant in grants
    ]
    return "; ".join(parts) or "no links"
