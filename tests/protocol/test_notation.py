"""Channels, frequencies, addresses and plans, as people write them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from guardband import BadInput, BandPlan
from guardband_protocol.address import Address
from guardband_protocol.masks import (
    channels_of,
    format_channels,
    guards_of,
    map_of,
    mask_of,
    parse_channels,
)
from guardband_protocol.units import parse_band, parse_quantity

channel_sets = st.sets(st.integers(0, 49), min_size=1)


@given(channel_sets)
def test_channels_survive_text_and_masks(channels):
    assert parse_channels(format_channels(channels), 50) == tuple(sorted(channels))
    assert channels_of(mask_of(channels)) == tuple(sorted(channels))


@given(channel_sets, st.integers(1, 3))
def test_guards_are_the_other_channels_nearby(channels, guard):
    near = {c for c in range(50) if any(abs(c - ours) <= guard for ours in channels)}

    assert set(channels_of(guards_of(mask_of(channels), guard, 50))) == near - channels


def test_a_map_begins_with_the_lowest_channel_and_busy_beats_unknown():
    assert map_of(0b00011, 0b00110, 5) == "##?.."


@pytest.mark.parametrize("text", ["", "5-3", "a", "1,,2", "-1", "50", "0-999999999"])
def test_bad_channels(text):
    with pytest.raises(BadInput):
        parse_channels(text, 50)


@pytest.mark.parametrize("text", ["8M", "8MHz", "8 mhz", "8000k", "8e6", "0.008G", " 8 Mbit/s "])
def test_quantities(text):
    assert parse_quantity(text) == 8e6


@pytest.mark.parametrize("text", ["", "M", "nan", "inf", "1e999", "8 parsecs", "8,5M"])
def test_bad_quantities(text):
    with pytest.raises(BadInput, match="not a frequency"):
        parse_quantity(text)


def test_bands():
    assert parse_band("470M:870M") == (470e6, 870e6)
    with pytest.raises(BadInput, match="lower edge first"):
        parse_band("870M:470M")


@pytest.mark.parametrize(
    ("text", "url", "loopback"),
    [
        ("localhost:1", "tcp://127.0.0.1:1", True),
        ("tcp://[::1]:1", "tcp://[::1]:1", True),
        ("tcp://*:1", "tcp://0.0.0.0:1", False),
        ("tcp://127.0.0.1.example:1", "tcp://127.0.0.1.example:1", False),
    ],
)
def test_addresses(text, url, loopback):
    address = Address.parse(text)

    assert (str(address), address.loopback) == (url, loopback)


@pytest.mark.parametrize("text", ["", "tcp://host", "ipc:///x", "tcp://a:70000", "tcp://a;b:1"])
def test_bad_addresses(text):
    with pytest.raises(BadInput, match="not an address"):
        Address.parse(text)


def test_channels_count_from_the_centre_and_leave_out_subcarrier_0():
    plan = BandPlan()

    assert plan.span(0) == range(-400, -384)
    assert plan.subcarriers((25,)) == list(range(1, 16))
    with pytest.raises(ValueError, match="fft_size of at least 1600"):
        BandPlan(channels=100)
