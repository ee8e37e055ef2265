"""`guardband.simulate`: the real controller and agents, in simulated time."""

import json
import multiprocessing
import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest

import guardband
from guardband import BadInput, GuardbandError, simulate
from guardband_protocol.waveform import net_rate_bps
from tests.support.experiments import BUSY_LAB, SCENARIOS, TWO_NODES, kinds, request

AIRS = pytest.mark.parametrize("air", ["levels", "samples"])
STORY = TWO_NODES | {
    "seconds": 4,
    "incumbents": [{"channels": "2-3", "start_s": 1.5}],
    "actions": [
        request(6, duration="3s"),
        request(45, at_s=0.8, name="large", source="b", destination="a"),
    ],
}


@AIRS
def test_events_have_their_link_channels_and_cause(air):
    result = simulate(STORY, air=air)

    events = pd.DataFrame(result.events).query("kind != 'sounded'").set_index("kind")
    assert list(events.index) == ["granted", "refused", "appeared", "moved", "released"]
    fields = ["link", "channels", "previous", "demand", "new_guards", "cause"]
    assert [*events.loc["moved", fields]] == [
        "a-b",
        [*range(5, 11)],
        [*range(6)],
        6,
        1,
        "incumbent",
    ]
    assert [*events.loc["refused", ["link", "demand", "cause"]]] == ["large", 45, "no-room"]
    assert events.at_s["moved"] == pytest.approx(1.6, abs=0.08)
    assert events.at_s["released"] == pytest.approx(3, abs=0.02)
    counts = {key: result.summary[key] for key in ("requests", "refused", "moves", "new_guards")}
    assert counts == {"requests": 2, "refused": 1, "moves": 1, "new_guards": 2}
    assert len({tuple(row) for row in result.events}) == 1
    json.dumps([result.summary, result.events, result.series, result.links], allow_nan=False)


@AIRS
def test_series_and_a_released_links_counters(air):
    result, rate_bps = (
        simulate(STORY | {"series_s": 0.5}, air=air),
        net_rate_bps(guardband.BandPlan(), 6),
    )

    series = pd.DataFrame(result.series).set_index("at_s")
    assert list(series.index) == [0.5 * n for n in range(1, 9)]
    assert [
        *series.loc[2.5, ["links", "data_channels", "guard_channels", "incumbent_channels"]]
    ] == [1, 6, 2, 2]
    assert [*series.goodput_bps[[2.5, 4]]] == pytest.approx([rate_bps, 0], rel=0.15)
    link, refused = result.links
    assert link["delivered_bits"] == pytest.approx(2.6 * rate_bps, rel=0.1)
    assert (
        link["on_incumbent_s"] == result.summary["on_incumbent_s"] == pytest.approx(0.1, abs=0.06)
    )
    assert (link["moves"], refused["granted_s"]) == (1, None)


@pytest.mark.parametrize(
    ("air", "scenario"),
    [
        ("levels", BUSY_LAB | {"controller": {"spatial_reuse": True}}),
        ("levels", BUSY_LAB | {"controller": {"bands": {"ism": {"range": "914M:918M"}}}}),
        (
            "samples",
            BUSY_LAB | {"seconds": 4, "nodes": {name: {"profile": "pluto"} for name in "abcd"}},
        ),
    ],
    ids=["levels", "bands", "samples"],
)
def test_a_seed_gives_the_same_bits_in_any_process(air, scenario):
    code = f"import guardband; print(vars(guardband.simulate({scenario!r}, seed=5, air={air!r})))"
    env = os.environ | {"PYTHONHASHSEED": "12345"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=env, capture_output=True, text=True, timeout=300
    )

    result = simulate(scenario, seed=5, air=air)
    assert done.stdout.strip() == str(vars(result)), done.stderr
    assert result.summary["placements"]


def world_of(result):
    switchings = [
        (e["at_s"], e["channels"]) for e in result.events if e["kind"] in ("appeared", "vanished")
    ]
    return switchings, [(link["asked_s"], link["source"], link["demand"]) for link in result.links]


def test_every_policy_meets_the_same_world_and_each_process_has_its_own_stream():
    exact, quietest = (simulate(BUSY_LAB, algorithm=name) for name in ("exact", "quietest"))
    assert world_of(exact) == world_of(quietest) != world_of(simulate(BUSY_LAB, seed=1))
    assert exact.events != quietest.events

    assert world_of(simulate(BUSY_LAB | {"arrivals": []}))[0] == world_of(exact)[0]
    assert world_of(simulate(BUSY_LAB | {"incumbents": []}))[1] == world_of(exact)[1]


def test_processes_have_the_means_that_they_were_given():
    scenario = TWO_NODES | {
        "seconds": 600,
        "incumbents": [{"channels": "40-41", "mean_on_s": 0.5, "mean_off_s": 1.5}],
        "arrivals": [
            {
                "between": [["a", "b"], ["b", "a"]],
                "rate_per_s": 0.5,
                "mean_hold_s": 3,
                "channels": [1, 3],
            }
        ],
    }
    result = simulate(scenario)

    links, series = pd.DataFrame(result.links), pd.DataFrame(result.series)
    assert [len(links), kinds(result)["appeared"]] == pytest.approx([300, 300], rel=0.15)
    assert (links.ended_s - links.asked_s).mean() == pytest.approx(3, rel=0.15)
    assert (set(links.demand), set(links.source)) == ({1, 2, 3}, {"a", "b"})
    assert series.incumbent_channels.mean() == pytest.approx(0.5, rel=0.2)


def test_a_policy_sees_the_time_the_link_and_the_past():
    seen = []

    def spy(problem):
        seen.append(problem)
        return problem.blocks[-1][-problem.demand :]

    incumbents = [
        {"channels": "3", "snr_db": 20},
        {"channels": "10-12", "burst_s": 1, "period_s": 20, "start_s": 5},
        {"channels": "30", "burst_s": 0.003, "period_s": 0.1},
    ]
    scenario = {"seconds": 201, "incumbents": incumbents, "actions": [request(2, at_s=200)]}
    simulate(TWO_NODES | scenario | {"controller": {"tolerate": 0.05}}, algorithm=spy)

    (problem,) = seen
    assert (problem.link, problem.nodes, round(problem.time_s)) == ("a-b", ("a", "b"), 200)
    assert problem.level_db[[3, 20]] == pytest.approx([20, 0], abs=0.5)
    assert problem.busy_share[[3, 20, 30]] == pytest.approx([1, 0, 0.03], abs=0.01)
    assert problem.quiet_s[[3, 11, 20]] == pytest.approx([0, 11.5, 200], abs=1)
    assert problem.arrivals_per_s[[11, 20]] == pytest.approx([0.044, 0], abs=0.005)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda: 1 / 0, "failed with ZeroDivisionError"),
        (lambda: [2, 3], "channel 2, which is in no idle block"),
    ],
    ids=["raises", "answers wrongly"],
)
def test_a_faulty_policy_ends_its_run_even_at_a_move(answer, words):
    def faulty(problem):
        return answer() if problem.time_s > 1 else [2, 3]

    with pytest.raises(
        GuardbandError, match=rf"^Seed 7 ended at 1.6 s.*: the algorithm 'faulty' .*{words}"
    ):
        simulate(STORY | {"actions": [request(2)]}, seed=7, algorithm=faulty)


def test_a_policy_may_refuse():
    result = simulate(STORY, algorithm=lambda problem: None)

    assert (result.summary["blocking"], kinds(result)["released"]) == (1, 0)


@pytest.mark.parametrize(
    "executor",
    [
        ThreadPoolExecutor,
        partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn")),
    ],
    ids=["threads", "processes"],
)
def test_it_works_through_an_executor(executor):
    with executor(2) as pool:
        futures = [pool.submit(simulate, BUSY_LAB, seed=seed) for seed in np.arange(2)]
        failing = pool.submit(simulate, BUSY_LAB, seed=3, algorithm=abs)

    assert [each.result() for each in futures] == [simulate(BUSY_LAB, seed=seed) for seed in (0, 1)]
    assert str(failing.exception()).startswith("Seed 3 ended")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("wifi", {"granted": 2, "moved": 1}),
        ("crowded", {"refused": 1, "suspended": 1, "resumed": 1}),
        ("field", {"resized": 1, "blocked": 1}),
        ("reuse", {"granted": 2, "refused": 0}),
        ("fade", {"granted": 1, "suspended": 0}),
    ],
)
def test_levels_tell_the_examples_stories(name, expected):
    result = simulate(SCENARIOS / f"{name}.toml")

    assert {kind: kinds(result)[kind] for kind in expected} == expected
    assert all(link["delivered_bits"] for link in result.links if link["granted_s"])


def test_on_levels_a_rate_follows_its_path():
    result = simulate(SCENARIOS / "fade.toml")

    widths = [len(event["channels"]) for event in result.events if event["cause"] == "rate"]
    assert max(widths) > 2 * widths[-1]


def test_on_levels_a_link_that_loses_its_window_finds_another():
    wide = {"range": "902M:912M", "start_s": 3}
    scenario = {"seconds": 8, "controller": {"bands": {"ism": {"range": "902M:928M"}}}}
    result = simulate(TWO_NODES | scenario | {"incumbents": [wide], "actions": [request(10)]})

    (moved,) = (event for event in result.events if event["kind"] == "moved")
    assert moved["channels"][0] > 320
    assert result.summary["on_incumbent_s"] < 0.15
    assert result.series[-1]["goodput_bps"] > 150e3


@AIRS
@pytest.mark.parametrize(
    ("habit", "tolerate", "moves"),
    [
        ({"stop_s": 1.06}, 0, 1),
        ({"burst_s": 0.05, "period_s": 1}, 0, 1),
        ({"burst_s": 0.1, "period_s": 1}, 0.3, 0),
        ({"burst_s": 0.9, "period_s": 9}, 0.15, 1),
    ],
    ids=["brief", "bursts", "tolerated", "too long a burst"],
)
def test_both_airs_judge_brief_incumbents_alike(air, habit, tolerate, moves):
    scenario = {"seconds": 2.5, "controller": {"tolerate": tolerate}, "actions": [request(4)]}
    incumbents = [{"channels": "0-5", "start_s": 1} | habit]

    summary = simulate(TWO_NODES | scenario | {"incumbents": incumbents}, air=air).summary

    assert summary["moves"] == moves


def test_a_block_has_its_channels_and_the_series_its_end():
    actions = [request(4, name="b"), {"at_s": 1, "block": "2-3"}]
    result = simulate(TWO_NODES | {"seconds": 2.5, "actions": actions})

    told = [(e["kind"], e["link"], e["channels"], e["cause"]) for e in result.events[-2:]]
    assert told == [("blocked", None, [2, 3], "request"), ("moved", "b", [5, 6, 7, 8], "blocked")]
    assert [row["at_s"] for row in result.series] == [1, 2, 2.5]


def test_a_file_outside_the_band_is_warned_of(captures):
    with pytest.warns(UserWarning, match="outside"):
        simulate(TWO_NODES | {"incumbents": [{"file": captures / "rtl_power_fm_88-106M_80k.csv"}]})


def test_on_levels_an_incumbent_that_no_node_hears_moves_nothing():
    hidden = {"channels": "2-3", "start_s": 1, "heard_by": []}
    summary = simulate(STORY | {"incumbents": [hidden]}).summary

    assert (summary["moves"], summary["on_incumbent_s"]) == (0, pytest.approx(2))


@AIRS
def test_a_sweep_drives_the_incumbents(air, tmp_path):
    rng, rows = np.random.default_rng(0), []
    for second in range(4):
        levels = rng.normal(-60, 0.2, 64)
        levels[8:12] += 15 * (second >= 2)
        head = f"2024-01-01, 10:00:0{second}, 914000000, 916000000, 31250, 4000"
        rows.append(f"{head}, {', '.join(f'{level:.2f}' for level in levels)}\n")
    (tmp_path / "sweep.csv").write_text("".join(rows))
    scenario = STORY | {
        "incumbents": [{"file": str(tmp_path / "sweep.csv")}],
        "actions": [request(6)],
    }

    appeared, moved = simulate(scenario | {"seconds": 3}, air=air).events[-2:]

    assert (appeared["kind"], appeared["at_s"], moved["kind"]) == ("appeared", 2, "moved")
    assert {2, 3, 4} <= set(appeared["channels"]) <= set(range(6))


def test_memory_grows_only_with_what_is_recorded():
    def peak_beyond_the_result(seconds):
        tracemalloc.start()
        result = simulate(BUSY_LAB | {"seconds": seconds})
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak - kept, len(result.events)

    peak_beyond_the_result(10)
    (short, _), (long, events) = map(peak_beyond_the_result, (60, 300))

    assert events > 300 and long < short + 100_000


ARRIVAL = {"between": [["a", "b"]], "rate_per_s": 1, "mean_hold_s": 1, "channels": [1, 2]}


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"second": 3}, {}, "The scenario: second is not a setting; did you mean seconds"),
        ({"nodes": {}}, {}, "has no node"),
        ({"incumbents": [{"channels": "1", "mean_on_s": 1}]}, {}, "both mean_on_s and mean_off_s"),
        ({"arrivals": [ARRIVAL | {"channels": [3, 2]}]}, {}, "the least and the most"),
        ({"arrivals": [ARRIVAL | {"channels": [3, 51]}]}, {}, "50 channels at most"),
        ({"arrivals": [ARRIVAL | {"between": [["a", "z"]]}]}, {}, "no node z"),
        ({"arrivals": [ARRIVAL | {"between": [["a", "a"]]}]}, {}, "paired with itself"),
        ({"arrivals": [ARRIVAL | {"rate_per_s": 1000}], "seconds": 8e4}, {}, "80,000,000 arrivals"),
        ({"arrivals": [ARRIVAL], "nodes": {"a": {}, "b": {"sense_only": True}}}, {}, "only senses"),
        ({"series_s": 1e-9}, {}, "rows in its series"),
        ({"actions": [request(1, duration="soon")]}, {}, "not a duration"),
        ({"incumbents": [{"file": "missing.csv"}]}, {}, "missing.csv"),
        (
            {
                "programs": {
                    "p": {"tx": "tcp://127.0.0.1:1", "center_hz": 1e9, "sample_rate_hz": 1e6}
                }
            },
            {},
            "simulated time",
        ),
        ({}, {"seed": -1}, "A seed must be"),
        ({}, {"seed": 1.5}, "A seed must be"),
        ({}, {"air": "water"}, "choose levels or samples"),
        ({}, {"algorithm": "best"}, "no algorithm 'best'"),
    ],
)
def test_bad_input_is_named(changes, options, words):
    with pytest.raises(BadInput, match=words):
        simulate(TWO_NODES | changes, **options)


def test_levels_refuse_an_iq_recording(tmp_path):
    np.random.default_rng(0).normal(0, 0.1, 1 << 17).astype("f4").tofile(
        path := tmp_path / "x_915M_2Msps.cf32"
    )

    with pytest.raises(BadInput, match="take the air of samples"):
        simulate(TWO_NODES | {"incumbents": [{"file": str(path), "snr_db": 20}]})
