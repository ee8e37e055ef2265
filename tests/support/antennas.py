"""A referee that judges the promise by what leaves the antennas. It knows no mask and no grant.

For each block of the air it finds the main lobes of each antenna's spectrum, between their
half-power edges. Mirrors and skirts are too weak to count, and the leaking carrier is notched out.
It cannot tell apart two signals of one antenna, nor see one that is 30 dB under a link's level.
"""

import itertools
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.fft
import zmq

from guardband.sim.air import Air
from guardband.sim.levels import NOISE_DB
from guardband.sim.medium import Medium
from guardband.sim.run import Run
from guardband.sim.testbed import start_testbed
from guardband_agent.modem import channel_power
from guardband_protocol.units import parse_band

ALLOWANCE_CHANNELS = 1 / 8
"""The residual frequency error that each source may have."""
INAUDIBLE_DB, PARTING_S = 3, 2

_LOBE_SHARE = 10 ** (-16 / 10)  # of the antenna's strongest subcarrier
_FAINTEST_SHARE = 10 ** (-30 / 10)  # of a link's level
# In subcarriers, by how much an edge may be misjudged: a brief signal has a blurred spectrum.
_BLUR, _BRIEF_BLUR, _BRIEF_WINDOWS = 0.5, 4, 6


@dataclass(frozen=True)
class Lobe:
    """What surely was covered during the block that began at `at_s`, in true radio frequency."""

    at_s: float
    node: str
    low_hz: float
    high_hz: float


@dataclass(frozen=True)
class Foul:
    lower: Lobe
    upper: Lobe

    @property
    def gap_hz(self):
        """Negative if they overlap."""
        return self.upper.low_hz - self.lower.high_hz

    def __repr__(self):
        how = "overlap by" if self.gap_hz < 0 else "are apart by only"
        return (
            f"at {self.lower.at_s:.2f} s, {self.lower.node} and {self.upper.node} {how} "
            f"{abs(self.gap_hz) / 1e3:.1f} kHz, near {self.upper.low_hz / 1e6:.3f} MHz"
        )


class Referee:
    """Give it to a `Medium` as its `tap`. A clean run has `lobes`, no `fouls` and no `strays`."""

    def __init__(self, scenario, destinations=None):
        """Under spatial reuse it must know each source's `destinations`."""
        self._destinations = destinations or {}
        self.lobes = []
        self.fouls = []
        self.strays = []
        """The lobes that reach beyond every band's range. A `[plan]` has none."""
        self.windows = set()
        """Each set of centres that were on the air at once."""
        self.shared_blocks = 0
        self._scenario = scenario
        self._ranges = [parse_band(each.range) for each in scenario.controller.bands.values()]
        self._flaws = {}

    def __call__(self, at_s, antennas):
        lobes = [lobe for node, sent in antennas.items() for lobe in self._find(at_s, node, *sent)]
        lobes.sort(key=lambda lobe: lobe.low_hz)
        self.lobes += lobes
        self.windows.add(frozenset(antennas[lobe.node][0].center_hz for lobe in lobes))
        for lobe in lobes if self._ranges else ():
            if not any(low <= lobe.low_hz and lobe.high_hz <= high for low, high in self._ranges):
                self.strays.append(lobe)
        for lower, upper in itertools.combinations(lobes, 2):
            plan = antennas[lower.node][0]
            least_gap_hz = (plan.guard - 2 * ALLOWANCE_CHANNELS) * plan.channel_hz
            if lower.node != upper.node and upper.low_hz - lower.high_hz < least_gap_hz:
                if self._may_share(lower.node, upper.node, at_s):
                    self.shared_blocks += 1
                else:
                    self.fouls.append(Foul(lower, upper))

    def _may_share(self, one, other, at_s):
        """If neither reaches the other's destination, or has not for long."""
        if not (self._scenario.controller.spatial_reuse and {one, other} <= {*self._destinations}):
            return False
        paths = [
            self._scenario.path(a, self._destinations[b]) for a, b in ((one, other), (other, one))
        ]
        return any(
            all(-NOISE_DB - path.loss_db_at(when_s) < INAUDIBLE_DB for path in paths)
            for when_s in (at_s, at_s - PARTING_S)
        )

    def _find(self, at_s, node, plan, iq):
        if node not in self._flaws:
            self._flaws[node] = self._scenario.flaws(node, plan.center_hz)
        # This only places the notch: the shift is added back to every edge.
        carrier_hz = self._flaws[node].frequency_error_hz(plan.center_hz, at_s)
        powers = _spectra(plan, iq, carrier_hz)
        power = powers.mean(axis=0)
        link_level = channel_power(plan) / plan.subcarriers_per_channel * plan.fft_size
        faintest = _FAINTEST_SHARE * link_level * np.sum(_hann(plan.fft_size) ** 2)
        loud = np.flatnonzero(power > max(_LOBE_SHARE * power.max(), faintest))
        origin_hz = plan.center_hz + carrier_hz - plan.sample_rate_hz / 2
        for run in np.split(loud, np.flatnonzero(np.diff(loud) > 3) + 1) if len(loud) else ():
            over_time = powers[:, run].sum(axis=1)
            brief = over_time.sum() < _BRIEF_WINDOWS * over_time.max()
            low, high = _half_power_edges(power, run)
            if brief and max(abs(edge - plan.fft_size / 2) for edge in (low, high)) < _BRIEF_BLUR:
                continue  # the click of a carrier that is switched
            blur = min(_BRIEF_BLUR if brief else _BLUR, (high - low) / 2)
            edges_hz = (origin_hz + edge * plan.spacing_hz for edge in (low + blur, high - blur))
            yield Lobe(at_s, node, *map(float, edges_hz))


@cache
def _hann(size):
    return np.hanning(size + 1)[:-1].astype(np.float32)


def _spectra(plan, iq, carrier_hz):
    """A row for each half-overlapping window, with the carrier taken out of its middle."""
    size = plan.fft_size
    iq = np.pad(iq, (0, max(0, size - len(iq))))
    windows = np.lib.stride_tricks.sliding_window_view(iq, size)[:: size // 2]
    turns = carrier_hz / plan.sample_rate_hz * np.arange(size)
    shaped = windows * (_hann(size) * np.exp(-2j * np.pi * turns)).astype(np.complex64)
    spectra = scipy.fft.fft(shaped, overwrite_x=True)
    spectra[:, [-1, 1]] += spectra[:, :1] / 2  # a Hann window spreads a line over three bins
    spectra[:, 0] = 0
    return scipy.fft.fftshift(spectra.real**2 + spectra.imag**2, axes=1)


def _half_power_edges(power, run):
    half = np.median(power[run]) / 2
    inside = run[power[run] >= half]

    def edge(last, beyond):
        outer = power[beyond % len(power)]
        return last + (beyond - last) * min(1, (power[last] - half) / (power[last] - outer))

    return edge(inside[0], inside[0] - 1), edge(inside[-1], inside[-1] + 1)


@contextmanager
def serving(medium, *, wait_for_cue=False):
    """Runs the air in a thread of this process, where it can be tapped. Yields its address."""
    done = threading.Event()
    with zmq.Context.instance().socket(zmq.ROUTER) as router:
        router.linger, router.router_mandatory = 0, True
        port = router.bind_to_random_port("tcp://127.0.0.1")
        air = Air(router, medium, None if wait_for_cue else 0)

        def run():
            while not done.is_set():
                air.step()

        thread = threading.Thread(target=run, name="air")
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{port}"
        finally:
            done.set()
            thread.join()
            air.close()


class _Nobody:
    def hear(self, event):
        pass

    def see(self, status):
        pass


def play_refereed(scenario, audience=None, watch=None):
    """Plays a scenario with a real controller and real agents. Returns its outcome and referee.

    `watch` is called with the status and the scenario's time, many times a second.
    """
    referee = Referee(scenario)
    with (
        serving(Medium(scenario, tap=referee), wait_for_cue=True) as air_url,
        start_testbed(scenario, air_url=air_url) as testbed,
    ):
        if watch:
            clock_s = testbed.clock_s

            def watchful_clock_s():
                watch(testbed.client.status(), now_s := clock_s())
                return now_s

            testbed.clock_s = watchful_clock_s
        outcome = Run(scenario, testbed, audience or _Nobody(), strict=False).play()
    return outcome, referee
