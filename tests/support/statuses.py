"""Statuses of testbeds that would be slow to set up."""

from guardband_protocol.masks import channels_of, guards_of, mask_of
from guardband_protocol.operator_messages import Link, Node, Status, Totals
from guardband_protocol.plan import BandPlan
from guardband_protocol.sharing import Incumbent, Reservation, Stopped

NOON = 1_799_150_400  # 2027-01-05 12:00 UTC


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


def shared_status(text="student"):
    """One of everything that sharing adds, with `text` wherever a user may write."""
    lte = Reservation(
        name="lte",
        owner=text,
        state="active",
        reason="a signal is in its guard",
        channels=[7, 8],
        guards=[6, 9],
        low_hz=914_874_023,
        high_hz=914_936_523,
        center_hz=914_905_273,
        width_hz=62_500,
        enforced=False,
    )
    return status_of(
        "##.......#......",
        [link_on([3, 4, 5], owner=text, priority=2, ends_at=NOON + 3600)],
        reservations=[lte],
        incumbents=[
            Incumbent(channels=[0, 1], heard_by=["a", "b"]),
            Incumbent(channels=[9], heard_by=["b"]),
        ],
        nodes=[
            Node(name=name, online=True, sensing=name != "c", fault=None, ignored=name == "c")
            for name in "abc"
        ],
        stopped=Stopped(by=text, reason=f"{text} hears us", at=NOON),
    )
