"""Budgets that reuse their predecessor's work, travel to a worker, and keep to an allowance."""

import pickle
import random
from contextlib import suppress

import numpy as np
import pytest

from guardband import BandPlan
from guardband_controller.assign.questions import Choice, Need, Question
from guardband_controller.assign.steps import UNLIMITED, Allowance, TooLong
from guardband_controller.budget import emission
from guardband_controller.budget.emission import Leaks
from guardband_controller.budget.forecast import forecast
from guardband_controller.budget.model import Budget, Signal
from guardband_controller.budget.power import MARGIN, plan_attenuations
from guardband_controller.budget.vetting import Newcomer, OverBudget, all_work, vet
from guardband_protocol.masks import channels_of, map_of

PLAN = BandPlan(channels=256, subcarriers_per_channel=4, fft_size=1024)
NODES = [f"n{number}" for number in range(12)]


class Rack:
    """Changes as a controller's does: rows and signals are replaced, and never altered."""

    def __init__(self, seed):
        self.rng, self.signals = random.Random(seed), {}
        self.levels = {node: self.row() for node in NODES}
        self.leaks = {node: self.flaws() for node in NODES}

    def row(self):
        return {node: 10 ** self.rng.uniform(1, 5) for node in self.rng.sample(NODES, 8)}

    def flaws(self):
        ratios = (10 ** self.rng.uniform(low, low + 2) for low in (-4.5, -4.5, -4, -8))
        return Leaks(*ratios, self.rng.randint(-80, 80) / 8)

    def mask(self):
        rng = self.rng
        runs = [rng.choice([1, 3, 15]) << 4 * at for at in rng.sample(range(64), rng.randint(1, 3))]
        return sum(runs)

    def change(self):
        rng, signals = self.rng, self.signals
        name, node, mask = f"l{rng.randrange(20)}", rng.choice(NODES), self.mask()
        match rng.randrange(7) if name in signals else None:
            case None | 0:
                source, destination = rng.sample(NODES, 2)
                figures = mask, mask.bit_count(), 4, self.leaks[source]
                signals[name] = Signal(name, source, destination, *figures)
            case 1:
                del signals[name]
            case 2:
                signals[name] = signals[name]._replace(channels=mask)
            case 3:
                signals[name] = signals[name]._replace(power=rng.random(), unexplained=rng.random())
            case 4:
                self.levels = self.levels | {node: self.row()}
            case 5:
                self.levels = {each: row for each, row in self.levels.items() if each != node}
            case 6:
                self.leaks[node] = leaks = self.flaws()
                own = [each for each in signals.values() if each.source == node]
                signals |= {each.name: each._replace(leaks=leaks) for each in own}

    def budget(self, previous=None):
        return Budget(PLAN, self.levels, list(self.signals.values()), previous)


def answers(budget, allowance):
    return (
        forecast(budget, allowance),
        budget.received(NODES, allowance, without="l0").tolist(),
        plan_attenuations(budget, {}, allowance, only_if_short=False),
    )


def question_for(budget, *demands):
    busy = 0
    for each in budget.signals:
        busy |= each.channels
    needs = (Need(map_of(busy, 0, PLAN.channels), demand, None) for demand in demands)
    return Question("exact", tuple(needs), guard=1, reuse=True, epsilon=0.2)


@pytest.mark.parametrize("seed", range(2))
def test_a_budget_that_is_kept_up_to_date_equals_one_made_afresh(seed):
    rack, budget = Rack(seed), None
    for _ in range(120):
        for _ in range(rack.rng.randint(1, 3)):
            rack.change()
        budget = rack.budget(budget)
        with suppress(TooLong):  # Work that is broken off leaves nothing wrong behind.
            answers(budget.without(["l1", "l2"]), Allowance(rack.rng.randrange(2000)))

        assert answers(budget, UNLIMITED) == answers(pickle.loads(pickle.dumps(budget)), UNLIMITED)


def test_the_sparse_couplings_agree_with_whole_spectra():
    rack, checked = Rack(3), 0
    for _ in range(60):
        rack.change()
        budget = rack.budget()
        for link in budget.signals:
            if not (predicted := forecast(budget, UNLIMITED).get(link.name)):
                continue
            (spectrum,) = budget.received([link.destination], UNLIMITED)
            # Single precision cannot take a strong link's own signal out again.
            if predicted.signal < 1000:
                mean = 1 + spectrum[list(channels_of(link.channels))].mean()
                mean -= predicted.signal * (1 - 10**-4.5)
                assert predicted.sinr == pytest.approx(predicted.signal / mean, rel=3e-3)
                checked += 1
    assert checked > 50


def test_intermodulation_is_the_same_by_fft(monkeypatch):
    mask = 0b111 << 250 | 0b1011 << 90 | 0b11
    by_fft = emission.products(PLAN, mask)
    monkeypatch.setattr(emission, "_FFT_FROM", 1000)

    assert by_fft.tolist() == emission.products(PLAN, mask).tolist()


def test_one_more_link_costs_a_fraction_of_a_fresh_budget():
    plan, count = BandPlan(channels=1024, subcarriers_per_channel=4, fft_size=4096), 200
    signals = [Signal(f"l{n}", f"s{n}", f"d{n}", 7 << 4 * n, 3, 4, Leaks()) for n in range(count)]
    levels = {f"d{n}": {f"s{(n + far) % count}": 1e3 for far in range(64)} for n in range(count)}
    budget, costs = None, []
    for links in (signals[:-1], signals):
        budget, allowance = Budget(plan, levels, links, budget), Allowance(80_000)
        plan_attenuations(budget, {}, allowance, only_if_short=True)
        costs.append(80_000 - allowance.left)

    assert costs[1] < costs[0] / 5


def test_nothing_is_answered_without_an_allowance():
    budget = Budget(PLAN, {"b": {"a": 100.0}}, [])
    newcomers = [Newcomer(Signal("a-b", "a", "b", 0, 2, 4, Leaks()), is_new=True)]
    question = question_for(budget, 2)
    for ask in (
        question.solve,
        question.fits,
        lambda allowance: forecast(budget, allowance),
        lambda allowance: budget.received(["b"], allowance),
        lambda allowance: plan_attenuations(budget, {}, allowance, only_if_short=False),
        lambda allowance: all_work(budget, newcomers, [3], allowance),
        lambda allowance: vet(budget, newcomers, question, Choice((3,), True), allowance),
    ):
        ask(UNLIMITED)
        with pytest.raises(TooLong):
            ask(Allowance(0))


def test_a_refusal_comes_back_from_a_worker_whole():
    budget = Budget(PLAN, {"b": {"a": 2.0}}, [])
    newcomers = [Newcomer(Signal("a-b", "a", "b", 0, 2, 4, Leaks()), is_new=True)]
    question = question_for(budget, 2)
    with pytest.raises(OverBudget) as refusal:
        vet(budget, newcomers, question, question.solve(), UNLIMITED)

    error = pickle.loads(pickle.dumps(refusal.value))
    assert str(error.shortfall) == "at best it would be 4 dB short, as its signal is too weak"
    assert str(error).startswith(
        f"No place works for link a-b: {error.shortfall}; ask for a slower"
    )


def test_a_batch_does_not_wear_down_a_running_links_margin():
    """Each newcomer alone takes less of it than counts as rounding."""
    count, own = 60, 1.3 * MARGIN * 4
    links = [
        Signal(f"l{n}", f"s{n}", f"d{n}", 1 << 4 * n, 1, 4, Leaks(floor=1e-5), adjustable=False)
        for n in range(count)
    ]
    levels = {each.destination: {each.source: own} for each in links}
    levels["d0"] = {each.source: 1e3 for each in links} | levels["d0"]
    others, newcomers = Budget(PLAN, levels, links[:1]), links[1:]

    def work(batch):
        waiting = [Newcomer(each._replace(channels=0), is_new=True) for each in batch]
        return all_work(others, waiting, [each.channels for each in batch], UNLIMITED)

    assert work(newcomers[-20:])
    assert not work(newcomers[-50:])


def test_an_attenuation_that_is_in_force_is_not_planned_again():
    signals = [
        Signal(f"l{n}", f"s{n}", f"d{n}", 15 << 5 * n, 4, 4, Leaks(distortion=1e-3))
        for n in range(2)
    ]
    for cross in np.logspace(4.5, 6, 12):
        levels = {"d0": {"s0": 30.0, "s1": cross}, "d1": {"s1": 1e6}}
        plan = plan_attenuations(Budget(PLAN, levels, signals), {}, UNLIMITED, only_if_short=True)
        turned = [signals[0], signals[1]._replace(power=10 ** (-plan["l1"] / 10))]

        assert not plan_attenuations(
            Budget(PLAN, levels, turned), {}, UNLIMITED, only_if_short=False
        )
