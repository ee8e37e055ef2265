"""Scenarios for simulated time."""

from collections import Counter

from tests.support.environments import PROJECT

SCENARIOS = PROJECT / "examples/scenarios"
TWO_NODES = {"nodes": {"a": {}, "b": {}}}
BUSY_LAB = {
    "seconds": 60,
    "nodes": {name: {} for name in "abcd"},
    "incumbents": [
        {"channels": f"{7 * n}-{7 * n + 6}", "mean_on_s": 1.5, "mean_off_s": idle_s}
        for n, idle_s in enumerate([8, 200, 15, 400, 10, 60, 30])
    ],
    "arrivals": [
        {
            "between": [["a", "b"], ["c", "d"]],
            "rate_per_s": 0.5,
            "mean_hold_s": 6,
            "channels": [3, 12],
        }
    ],
}
"""As much happens in its minute as in ten of the example's."""


def request(channels, at_s=0, **fields):
    return {
        "at_s": at_s,
        "request": {"source": "a", "destination": "b", "channels": channels} | fields,
    }


def kinds(result):
    return Counter(event["kind"] for event in result.events)
