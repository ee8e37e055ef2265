"""Statuses of testbeds that would be slow to set up."""

from guardband_protocol.masks import channels_of, guards_of, mask_of
from guardband_protocol.operator_messages import Link, Node, Status, Totals
from guardband_protocol.plan import BandPlan


def link_on(channels, name="a-b", band=4096, **fields):
    usual = {
        "source": "a",
        "destination": "b",
        "state": "active",
        "reason": None,
        "demand": len(channels) or 1,
        "guards": channels_of(guards_of(mask_of(channels), 1, band)),
        "mcs": "qpsk-1/2",
        "rate_bps": 160e3,
        "packets_sent": 900,
        "packets_received": 800,
        "packets_dropped": 7,
        "goodput_bps": 155e3,
        "snr_db": 25.1,
    }
    return Link(name=name, channels=channels, **usual | fields)


def status_of(band_map, links=(), **fields):
    ends = sorted({end for link in links for end in (link.source, link.destination)})
    usual = {
        "plan": BandPlan(channels=len(band_map), fft_size=65_536),
        "granting": True,
        "blocked": [],
        "above_floor_db": [{"#": 15, ".": 0, "?": None}[cell] for cell in band_map],
        "efficiency": 0.75 if links else None,
        "nodes": [Node(name=name, online=True, sensing=True, fault=None) for name in ends],
        "totals": Totals(
            moves=3,
            missed_leases=2,
            grants=5,
            grant_latency_sum_s=4.5,
            grant_latency_buckets=[(0.1, 3), (1.0, 4)],
        ),
    }
    return Status(map=band_map, links=links, **usual | fields)
