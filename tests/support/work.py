"""A large testbed on a bench, and how much work each call of its controller takes."""

import sys
from contextlib import contextmanager
from dataclasses import replace

from guardband_controller.records import LinkRecord
from guardband_protocol.masks import mask_of
from guardband_protocol.waveform import DEFAULT_MCS


def wide_plan(channels):
    return {
        "channels": channels,
        "subcarriers_per_channel": 16,
        "fft_size": 65_536,
        "sample_rate_hz": 128e6,
    }


def record(name, pair, channels, **fields):
    blank = LinkRecord(name, *pair, len(channels), DEFAULT_MCS, None, None, mask_of(channels))
    return replace(blank, **fields)


def load(bench, records):
    """From a state file, which is much quicker than to ask for each."""
    bench.disk.state.links |= {each.name: each for each in records}
    bench.restart()
    bench.run(bench.config.lease_s + 1)


@contextmanager
def counting(bench):
    """Yields a list, with the function calls within each `receive`, `tick` and `answer`."""
    controller, counts = bench.controller, []

    def note(frame, event, argument):
        counts[-1] += event in ("call", "c_call")

    def counted(method):
        def call(*arguments):
            counts.append(0)
            sys.setprofile(note)
            try:
                return method(*arguments)
            finally:
                sys.setprofile(None)

        return call

    bench.controller = _Counted(controller, counted)
    try:
        yield counts
    finally:
        bench.controller = controller


class _Counted:
    def __init__(self, controller, counted):
        self._controller = controller
        for name in ("receive", "tick", "answer"):
            setattr(self, name, counted(getattr(controller, name)))

    def __getattr__(self, name):
        return getattr(self._controller, name)
