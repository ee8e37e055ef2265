import random

import pytest

from guardband import BadInput, Infeasible, assign, assign_batch
from guardband_controller.assign import BUILT_IN, spans
from tests.support.brute_force import (
    all_maps,
    bits,
    check_assignment,
    check_batch,
    choices,
    fragments_in,
    idle_of,
)


def span_of(data):
    return (data // (data & -data)).bit_length()


def agree(band_map, demand, max_spans, avoid=None, *, on_fragments=True, **terms):
    """Returns for how many spans the limit has changed the best."""
    idle, binding = idle_of(band_map, terms["guard"]), 0
    options = [
        (span_of(data), ((guards & idle).bit_count(), fragments_in(data)))
        for data, guards in choices(band_map, demand, **terms)
        if not data & bits(avoid or ())
    ]
    for max_span in max_spans:
        best = min((score for span, score in options if span <= max_span), default=None)
        if best is None:
            with pytest.raises(Infeasible):
                assign(band_map, demand, max_span=max_span, avoid=avoid, **terms)
            continue
        link = assign(band_map, demand, max_span=max_span, avoid=avoid, **terms)
        check_assignment(link, band_map, demand, **terms)
        case = band_map, demand, max_span, terms
        assert span_of(bits(link.channels)) <= max_span, case
        assert len(link.new_guards) == best[0], case
        assert link.fragments == best[1] or not on_fragments, case
        binding += best != min(score for _, score in options)
    return binding


@pytest.mark.parametrize("reuse", [True, False])
@pytest.mark.parametrize("guard", [1, 2, 3])
@pytest.mark.parametrize("size", [8, pytest.param(11, marks=pytest.mark.slow)])
def test_exact_agrees_with_brute_force_on_all_small_maps(size, guard, reuse):
    for band_map in all_maps(size):
        for demand in range(1, idle_of(band_map, guard).bit_count() + 1):
            for limit in (None, 1, 2):
                terms = {"guard": guard, "max_fragments": limit, "reuse": reuse}
                agree(band_map, demand, range(max(1, demand - 1), size + 1), **terms)


@pytest.mark.parametrize("hurried", [False, True], ids=["", "with no steps for fragments"])
@pytest.mark.parametrize("reuse", [True, False])
@pytest.mark.parametrize("guard", [1, 2, 3])
def test_exact_agrees_with_brute_force_on_many_blocks(guard, reuse, hurried, monkeypatch):
    """Small maps have room for three blocks at most, and there a span seldom matters."""
    if hurried:
        monkeypatch.setattr(spans, "_STEPS_FOR_FRAGMENTS", 0)
    rng, binding, margin = random.Random(guard), 0, "." * guard * (2 - reuse)
    for _ in range(12):
        sizes = [rng.randint(1, 4) for _ in range(6)]
        while sum(sizes) + (not reuse) * 2 * guard * (len(sizes) - 1) > 14 and sizes[2:]:
            sizes.pop()
        walls = [margin + "#" * rng.randint(1, 2) + margin for _ in sizes[1:]] + [""]
        band_map = "".join("." * size + wall for size, wall in zip(sizes, walls, strict=True))
        for demand in range(2, sum(sizes)):
            terms = {"guard": guard, "max_fragments": rng.choice([None, 2, 3]), "reuse": reuse}
            max_spans = range(demand, len(band_map))
            binding += agree(band_map, demand, max_spans, on_fragments=not hurried, **terms)
    assert binding > 10 or not reuse


def test_a_span_goes_with_channels_to_avoid():
    rng, binding = random.Random(2), 0
    for _ in range(200):
        band_map = "".join(rng.choices(".#", (9, 1), k=12))
        terms = {"guard": rng.choice([1, 2]), "max_fragments": None, "reuse": rng.random() < 0.7}
        demand, avoid = rng.randint(2, 4), rng.sample(range(12), 3)
        binding += agree(band_map, demand, (demand, demand + 3), avoid, **terms)
    assert binding > 10


@pytest.mark.parametrize("algorithm", BUILT_IN)
def test_every_algorithm_keeps_to_the_span(algorithm):
    link = assign("..#...#....#.....#....", 5, algorithm=algorithm, max_span=9)
    assert link.channels[-1] - link.channels[0] < 9


def test_a_plugin_is_asked_within_a_window():
    def outermost(problem):
        usable = [channel for block in problem.blocks for channel in block]
        return usable[0], usable[-1]

    assert assign("#" + "." * 40, 2, algorithm=outermost, max_span=10).channels == [2, 11]


def test_each_link_of_a_batch_keeps_to_the_span():
    band_map = "...#......#.......#..."
    unlimited = assign_batch(band_map, [4, 4]).assignments
    assert any(span_of(bits(each.channels)) > 5 for each in unlimited)
    batch = assign_batch(band_map, [4, 4], max_span=5)
    check_batch(batch, band_map, [4, 4], 1, [None, None], True)
    assert all(span_of(bits(each.channels)) <= 5 for each in batch.assignments)
    assert assign_batch(band_map, [7], max_span=12).optimal


def test_a_refusal_names_the_span():
    with pytest.raises(Infeasible, match="4 channels within a span of 5: 4 channels are idle"):
        assign("...#...", 4, max_span=5)


@pytest.mark.parametrize("max_span", [0, -1, 2.5, "5", True, 10**9])
def test_what_is_no_span_is_refused(max_span):
    with pytest.raises(BadInput, match="The span in channels"):
        assign("......", 2, max_span=max_span)
