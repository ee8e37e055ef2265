"""Brute force over all masks, judged by loops that share only the leaks' shapes with the model."""

import random

import numpy as np

from guardband import BandPlan
from guardband_controller.assign.cheapest import cheapest
from guardband_controller.assign.problem import avoiding, idle_of, pose
from guardband_controller.assign.steps import UNLIMITED
from guardband_controller.budget import emission
from guardband_controller.budget.admission import Admission, Newcomer
from guardband_controller.budget.couplings import couplings_of
from guardband_controller.budget.emission import Leaks
from guardband_controller.budget.model import Budget, Signal
from guardband_controller.budget.power import MARGIN, fair_powers
from guardband_protocol.masks import map_of
from tests.support.brute_force import choices, fragments_in, members

PLAN = BandPlan(channels=12, fft_size=256, sample_rate_hz=5e5)
NEEDED = 4.0


def sinrs(signals, levels, powers):
    """Each link's, in its worst channel."""
    found = []
    for victim, power in zip(signals, powers, strict=True):
        heard = levels[victim.destination]
        noise = np.ones(PLAN.channels)
        for other, theirs in zip(signals, powers, strict=True):
            skirt = 10**-4.5 if other is victim else emission.skirts(PLAN, other.channels)
            image = other.leaks.mirror * emission.mirror(PLAN, other.channels, 0)
            products = other.leaks.distortion * emission.products(PLAN, other.channels)
            noise += heard[other.source] * (theirs * (skirt + image) + theirs**3 * products)
        found.append(power * heard[victim.source] / noise[members(victim.channels)].max())
    return np.array(found)


def least_margin(signals, levels):
    """Over what they are owed, after each adjustable link has taken what it needs."""
    adjustable = np.array([signal.adjustable for signal in signals])
    powers = np.where(adjustable, 1e-5, 1)
    for _ in range(40):
        margins = sinrs(signals, levels, powers) / (MARGIN * NEEDED)
        powers, before = np.where(adjustable, np.minimum(powers / margins, 1), 1), powers
        if np.allclose(powers, before, rtol=1e-4, atol=0):
            break
    return (sinrs(signals, levels, powers) / (MARGIN * NEEDED)).min()


def draw(rng):
    levels = {f"d{n}": {f"s{m}": 10 ** rng.uniform(1.2, 6) for m in range(3)} for n in range(3)}
    for n in range(3):
        levels[f"d{n}"][f"s{n}"] = 10 ** rng.uniform(1.2, 3.5)
    starts = rng.choice([(0, 9), (0, 4), (2, 7), (10, 5)])
    masks = [rng.choice([1, 3]) << start for start in starts] + [0]
    signals = [
        Signal(
            *(f"l{n}", f"s{n}", f"d{n}", mask, mask.bit_count() or rng.randint(1, 4), NEEDED),
            Leaks(distortion=10 ** rng.uniform(-4, -2.5), mirror=10 ** rng.uniform(-4, -2.5)),
            adjustable=rng.random() < 0.3,
        )
        for n, mask in enumerate(masks)
    ]
    return levels, signals[:2], signals[2]


def powers_of(levels, signals):
    model = couplings_of(Budget(PLAN, levels, signals), UNLIMITED)
    return fair_powers(model, np.ones(len(signals)), UNLIMITED)


def settled(levels, signals):
    powers = powers_of(levels, signals)
    return [signal._replace(power=power) for signal, power in zip(signals, powers, strict=True)]


def test_the_placement_works_and_has_the_fewest_new_guards():
    rng, placed, refused, displaced = random.Random(2), 0, 0, 0
    while placed + refused < 120:
        levels, running, newcomer = draw(rng)
        if least_margin(running, levels) < 0.999:
            continue
        band_map = map_of(running[0].channels | running[1].channels, 0, PLAN.channels)
        idle = idle_of(band_map, 1)
        options = {
            data: (
                ((guards & idle).bit_count(), fragments_in(data)),
                least_margin([*running, newcomer._replace(channels=data)], levels),
            )
            for data, guards in choices(band_map, newcomer.demand, 1, None, True)
        }
        if not options or any(0.93 < margin < 0.999 for _, margin in options.values()):
            continue  # too close to call
        working = {data: cost for data, (cost, margin) in options.items() if margin >= 0.999}

        others = Budget(PLAN, levels, settled(levels, running))
        admission = Admission(others, [Newcomer(newcomer, is_new=True)], UNLIMITED)
        problem = avoiding(
            pose(band_map, newcomer.demand, 1, None, True), admission.hopeless_channels()
        )
        mask, proved = cheapest(problem, idle, admission.works, tries=600)

        assert proved
        assert working.get(mask) == min(working.values(), default=None)
        placed, refused = placed + bool(working), refused + (not working)
        displaced += bool(working) and working[mask] > min(cost for cost, _ in options.values())
        if mask:
            signals = settled(levels, [*running, newcomer._replace(channels=mask)])
            powers = [signal.power for signal in signals]
            assert max(powers) <= 1
            assert sinrs(signals, levels, powers).min() > 0.93 * MARGIN * NEEDED
    assert min(placed, refused, displaced) >= 8


def test_a_budget_holds_only_the_paths_that_are_heard():
    plan, count = BandPlan(channels=512, subcarriers_per_channel=4, fft_size=2048), 200
    signals = [
        Signal(f"l{n}", f"s{n}", f"d{n}", 1 << 2 * n, 1, NEEDED, Leaks()) for n in range(count)
    ]
    levels = {f"d{n}": {f"s{(n + away) % count}": 100.0 for away in range(3)} for n in range(count)}

    assert (
        count < len(couplings_of(Budget(plan, levels, signals), UNLIMITED).disturbing) <= 3 * count
    )


def test_links_that_cannot_both_have_their_margin_do_not_shout_each_other_down():
    signals = [
        Signal(f"l{n}", f"s{n}", f"d{n}", 0b1111 << 5 * n, 4, NEEDED, Leaks(distortion=1e-2))
        for n in range(2)
    ]
    close_calls = 0
    for cross in np.logspace(3.5, 5, 16):
        levels = {f"d{n}": {f"s{n}": 100.0, f"s{1 - n}": cross} for n in range(2)}
        best = max(sinrs(signals, levels, [p, p]).min() for p in np.logspace(-2, 0, 40))
        if NEEDED * 1.1 < best < NEEDED * MARGIN:
            close_calls += 1
            powers = powers_of(levels, signals)
            assert sinrs(signals, levels, powers).min() > NEEDED

    assert close_calls > 2
