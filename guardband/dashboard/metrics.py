"""A testbed's status in Prometheus's text format."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import get_args

from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from guardband.live.bands import bands_of
from guardband.live.channels import channels_by_state
from guardband_protocol.operator_messages import Link, Node, Status, Totals
from guardband_protocol.sharing import LinkState, Stopped

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_Family = type[CounterMetricFamily] | type[GaugeMetricFamily]
_FOR_EACH_LINK: list[tuple[_Family, str, str, Callable[[Link], float | None]]] = [
    (CounterMetricFamily, "packets_sent", "Packets sent.", lambda link: link.packets_sent),
    (
        CounterMetricFamily,
        "packets_received",
        "Packets received intact.",
        lambda link: link.packets_received,
    ),
    (
        CounterMetricFamily,
        "packets_dropped",
        "Packets dropped from full queues at either end.",
        lambda link: link.packets_dropped,
    ),
    (GaugeMetricFamily, "channels", "Channels granted.", lambda link: len(link.channels)),
    (
        GaugeMetricFamily,
        "goodput_bits_per_second",
        "Payload received, in air time.",
        lambda link: link.goodput_bps,
    ),
    (GaugeMetricFamily, "snr_db", "SNR at the destination.", lambda link: link.snr_db),
    (
        GaugeMetricFamily,
        "measured_age_seconds",
        "How long ago the destination last measured it.",
        lambda link: link.measured_age_s,
    ),
    (GaugeMetricFamily, "warning", "Whether it has a warning.", lambda link: bool(link.warning)),
    (
        GaugeMetricFamily,
        "margin_db",
        "Predicted SINR of the worst channel, over what the scheme needs.",
        lambda link: link.budget.margin_db if link.budget else None,
    ),
    (GaugeMetricFamily, "attenuation_db", "Turned down by.", lambda link: link.attenuation_db),
]


def exposition(status: Status | None) -> bytes:
    """Without a fresh status there is only `guardband_up`, so that graphs show a gap."""
    return generate_latest(_Testbed(status))


@dataclass(frozen=True)
class _Testbed(Collector):
    status: Status | None

    def collect(self) -> Iterator[Metric]:
        status = self.status
        yield GaugeMetricFamily("guardband_up", "Whether the controller answers.", bool(status))
        if status:
            yield from _states(status)
            yield from _stop(status.stopped)
            yield from _nodes(status.nodes)
            yield from _sensing(status)
            yield from _holdings(status)
            yield from _links(status.links)
            yield from _totals(status.totals)


def _states(status: Status) -> Iterator[Metric]:
    totals = Counter[str]()
    in_band = _gauge("band_channels", "A band's channels in each state.", "band", "state")
    oldest = _gauge("band_map_age_seconds", "The age of the oldest part of its map.", "band")
    for band in bands_of(status):
        for state, channels in channels_by_state(status, band).items():
            totals[state] += len(channels)
            in_band.add_metric([band.name, state], len(channels))
        if ages_s := [age_s for age_s in band.age_s if age_s is not None]:
            oldest.add_metric([band.name], max(ages_s))
    yield from (_by_state("channels", totals), in_band, oldest)
    links = [link.state for link in status.links]
    yield _by_state("links", {state: links.count(state) for state in get_args(LinkState)})
    held = [each.state for each in status.reservations]
    yield _by_state("reservations", {state: held.count(state) for state in get_args(LinkState)})
    online = sum(node.online for node in status.nodes)
    yield _by_state("nodes", {"online": online, "offline": len(status.nodes) - online})
    yield GaugeMetricFamily(
        "guardband_efficiency_ratio",
        "Data channels over data channels and new guards.",
        status.efficiency,
    )


def _by_state(things: str, counts: Mapping[str, int]) -> Metric:
    family = GaugeMetricFamily(
        f"guardband_{things}", f"The number of {things} in each state.", labels=["state"]
    )
    for state, count in counts.items():
        family.add_metric([state], count)
    return family


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"guardband_{name}", meaning, labels=labels)


def _stop(stop: Stopped | None) -> Iterator[Metric]:
    yield GaugeMetricFamily("guardband_stopped", "Whether the testbed is stopped.", bool(stop))
    since = _gauge("stop_time_seconds", "When the standing stop was ordered.", "by", "reason")
    if stop:
        since.add_metric([stop.by or "", stop.reason or ""], stop.at)
    yield since


def _sensing(status: Status) -> Iterator[Metric]:
    ignored = _gauge("node_ignored", "Whether what a node senses counts for nothing.", "node")
    hears = _gauge("node_incumbent_channels", "Channels of incumbents that a node hears.", "node")
    counts = Counter[str]()
    for incumbent in (each for band in bands_of(status) for each in band.incumbents):
        counts.update(dict.fromkeys(incumbent.heard_by, len(incumbent.channels)))
    for node in status.nodes:
        ignored.add_metric([node.name], node.ignored)
        hears.add_metric([node.name], counts[node.name])
    yield from (ignored, hears)


def _holdings(status: Status) -> Iterator[Metric]:
    for kind, holdings in (("link", status.links), ("reservation", status.reservations)):
        priority = _gauge(f"{kind}_priority", "Its priority; higher wins.", kind, "owner")
        end = _gauge(f"{kind}_end_time_seconds", "When it ends by itself.", kind, "owner")
        for held in holdings:
            priority.add_metric([held.name, held.owner or ""], held.priority)
            if held.ends_at:
                end.add_metric([held.name, held.owner or ""], held.ends_at)
        yield from (priority, end)
    channels = _gauge("reservation_channels", "Channels held.", "reservation", "owner")
    warning = _gauge("reservation_warning", "Whether it is in trouble.", "reservation", "owner")
    for each in status.reservations:
        channels.add_metric([each.name, each.owner or ""], len(each.channels))
        warning.add_metric([each.name, each.owner or ""], bool(each.reason))
    yield from (channels, warning)


def _nodes(nodes: list[Node]) -> Iterator[Metric]:
    errors = GaugeMetricFamily(
        "guardband_node_frequency_error_hertz",
        "How far a node's carrier lies above the testbed's, before correction.",
        labels=["node"],
    )
    warnings = GaugeMetricFamily(
        "guardband_node_warnings", "The warnings that stand for a node.", labels=["node"]
    )
    for node in nodes:
        if node.frequency_error_hz is not None:
            errors.add_metric([node.name], node.frequency_error_hz)
        warnings.add_metric([node.name], len(node.warnings))
    yield from (errors, warnings)


def _links(links: list[Link]) -> Iterator[Metric]:
    for kind, name, meaning, value_of in _FOR_EACH_LINK:
        family = kind(f"guardband_link_{name}", meaning, labels=["link", "source", "destination"])
        for link in links:
            if (value := value_of(link)) is not None:
                family.add_metric([link.name, link.source, link.destination], value)
        yield family


def _totals(totals: Totals) -> Iterator[Metric]:
    yield CounterMetricFamily("guardband_moves", "Links moved to other channels.", totals.moves)
    yield CounterMetricFamily(
        "guardband_missed_leases", "Nodes silent for a whole lease.", totals.missed_leases
    )
    buckets = [(str(bound_s), count) for bound_s, count in totals.grant_latency_buckets]
    yield HistogramMetricFamily(
        "guardband_grant_latency_seconds",
        "From a request until both radios have confirmed it.",
        buckets=[*buckets, ("+Inf", totals.grants)],
        sum_value=totals.grant_latency_sum_s,
    )
