"""True time, and a network that loses, repeats, delays and reorders."""

import heapq
import itertools
import math
import random
from collections import Counter

from guardband_controller.config import ControllerConfig
from guardband_protocol.node_messages import CLOCK_TOLERANCE
from guardband_protocol.plan import BandPlan
from tests.faults.spectrum import Spectrum

LEASE_S = 3.0
LONGEST_LEASE_S = LEASE_S / (1 - CLOCK_TOLERANCE) + 1e-3
CHEAP_CRYSTAL_PPM = 30.0
PLUGIN = "a-plugin"
USERS = ("alice", "bob")


class Violation(AssertionError):
    pass


class World:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed // 2)
        self.is_shared = bool(seed % 2)
        """Whether it has times, priorities, reservations and stops."""
        self.is_wide = seed // 6 % 4 == 3
        """Whether it has bands that are wider than its radios."""
        self.has_crystals = rng.random() < 0.4
        self.has_levels = self.has_crystals and rng.random() < 0.7
        """Whether nodes measure how strong signals are, so that links have budgets."""
        self.is_mixed = rng.random() < 0.2
        """Whether some agents are of the first release, and some radios take masks."""
        self.is_steady = rng.random() < (0.3 if self.has_levels else 0.05)
        """Whether links are left to run for long, so that the air's changes have time to tell."""
        self.plans_apart = rng.random() < 0.12
        """Whether searches outgrow the loop, as they do on a large testbed."""
        self.config = self._draw_config()
        self.spectrum = Spectrum(self.config)
        self.plan = plan = self.spectrum.plan
        top_hz = max(grid.high_hz for grid in self.spectrum.grids.values())
        # Its own crystal, and a frame that is held by one node, a crystal's whole range off.
        stray = math.ceil(4 * CHEAP_CRYSTAL_PPM * 1e-6 * top_hz / plan.channel_hz)
        self.most_apart = 2 * stray * self.has_crystals
        """The most that two sources may have to keep between them, beyond a guard."""
        self.now = self.clock_set_at = 0.0
        self._epoch_s = 1.8e9
        self.tally = Counter()
        self.cut_until = {}
        """For each name and direction, when its partition ends."""
        self.loss = self.repeats = self.stragglers = 0
        self.faulty = True
        self._agenda = []
        self._numbers = itertools.count()

    def _draw_config(self):
        rng = self.rng
        # The band is narrow, so that what one link gives up goes straight to another.
        plan = BandPlan(
            channels=rng.choice([20, 32] if self.has_crystals else [8, 12, 20]),
            guard=rng.choice([1, 1, 2]),
            center_hz=rng.choice([915e6, 2.4e9]),
            **rng.choice([{}, {}, {"fft_size": 512, "sample_rate_hz": 1e6}]),
        )
        spatial_reuse = self.has_levels and rng.random() < 0.45
        bands = self._draw_bands(plan.guard) if self.is_wide else {}
        config = ControllerConfig(
            **{"bands": bands} if bands else {"plan": plan},
            lease_s=LEASE_S,
            heartbeat_s=1,
            hold_off_s=0.5,
            spatial_reuse=spatial_reuse,
            sounding=spatial_reuse or rng.random() < 0.9,
            link_budgets=spatial_reuse or rng.random() < 0.9,
            require_sensing=rng.random() < 0.85,
            reuse=rng.random() < 0.9,
            blocked=[rng.randrange(plan.channels)] if rng.random() < 0.1 and not bands else (),
            limits={"channels": rng.choice([4, 8]), "priority": 1},
            users={"bob": {"duration": 8, "nodes": ("a", "b", "c"), "channels": None}},
        )
        algorithm = rng.choice([PLUGIN] * 2 + ["greedy"] + ["exact"] * 7)
        return config.model_copy(update={"algorithm": algorithm})

    def _draw_bands(self, guard):
        """Each is about two windows wide, so that windows fill, and overlap in part."""
        rng, bands = self.rng, {}
        rate, window = ("750k", 18) if self.has_crystals else ("500k", 12)
        for name, low_hz in [("low", 902e6), ("high", 1.2e9)][: rng.choice([1, 1, 2])]:
            high_hz = low_hz + rng.randint(window + 3, 5 * window // 2) * 31_250
            shape = {"channel_width": 31_250, "sample_rate_hz": rate, "guard": guard}
            bands[name] = {"range": f"{low_hz:.0f}:{high_hz:.0f}", **shape}
        return bands

    def wall(self):
        return self._epoch_s + self.now

    def set_wall_clock(self, by_s):
        self._epoch_s += by_s
        self.clock_set_at = self.now

    def token(self):
        return f"t{next(self._numbers)}"

    def after(self, delay_s, action, *arguments):
        heapq.heappush(self._agenda, (self.now + delay_s, next(self._numbers), action, arguments))

    def run_until(self, end_s):
        while self._agenda and self._agenda[0][0] <= end_s:
            self.now, _, action, arguments = heapq.heappop(self._agenda)
            action(*arguments)
        self.now = end_s

    def carry(self, path, deliver, *arguments):
        chance = self.rng.random
        if not self.faulty:
            self.after(0.001, deliver, *arguments)
        elif self.now < self.cut_until.get(path, 0) or chance() < self.loss:
            self.tally["messages lost"] += 1
        else:
            for copy in range(1 + (chance() < self.repeats)):
                late = chance() < (0.5 if copy else self.stragglers)
                self.tally["messages repeated"] += copy
                self.tally["messages delayed"] += late
                self.after(chance() * (2 * LEASE_S if late else 0.03), deliver, *arguments)


class Process:
    """Something with a clock of its own, which can be frozen and killed."""

    def __init__(self, world, clock_rate=1.0):
        self.world = world
        self.alive = True
        self.frozen_until = 0.0
        self._clock_rate = clock_rate
        self._clock_start = world.rng.uniform(0, 1000)

    def clock(self):
        return self._clock_start + self._clock_rate * self.world.now

    def true_time(self, by_its_clock):
        return (by_its_clock - self._clock_start) / self._clock_rate

    def when_running(self, action, *arguments):
        world = self.world
        if self.alive and world.now < self.frozen_until:
            wait_s = self.frozen_until - world.now + world.rng.random() * 0.01
            world.after(wait_s, self.when_running, action, *arguments)
        elif self.alive:
            action(*arguments)
