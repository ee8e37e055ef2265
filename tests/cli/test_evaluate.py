import csv
from math import isnan, sqrt
from random import Random

import pytest
from scipy import stats

from guardband.evaluation.churn import Request, measure_churn, random_requests, serve
from guardband.evaluation.estimates import Mean, Proportion
from guardband.evaluation.paper import measure_point
from tests.support.algorithm_plugins import environment_with_plugins
from tests.support.commands import guardband

# From an independent simulation of 40,000 draws a row: the share with no room, and mean new guards.
REFERENCE = {
    0.10: (0.000, {"exact": 0.515, "greedy": 0.575, "fewest-blocks": 0.956}),
    0.25: (0.013, {"exact": 0.132, "greedy": 0.195, "fewest-blocks": 0.761}),
    0.40: (0.387, {"exact": 0.098, "greedy": 0.125, "fewest-blocks": 0.435}),
}


def three_sigma(share, samples):
    """Of the difference from the reference, plus its rounding."""
    return 3 * sqrt(share * (1 - share) * (1 / samples + 1 / 24_000)) + 0.0005


@pytest.mark.parametrize("p_busy", REFERENCE)
def test_it_agrees_with_the_reference_within_sampling_error(p_busy):
    infeasible, new_guards = REFERENCE[p_busy]
    estimates = measure_point("p_busy", p_busy, list(new_guards), runs=8000, seed=0)
    found = {(each.algorithm, each.metric): each for each in estimates}
    for name in new_guards:
        for metric, expected in (("infeasible", infeasible), ("new_guards", new_guards[name])):
            estimate = found[name, metric]
            assert abs(estimate.mean - expected) <= three_sigma(expected, estimate.samples)


def test_draws_depend_on_the_seed_and_not_on_the_algorithms():
    def greedy(names, seed):
        estimates = [
            *measure_point("demand", 12, names, 100, seed),
            *measure_churn(names, 3, seed),
        ]
        return [each for each in estimates if each.algorithm == "greedy"]

    assert greedy(["greedy"], 1) == greedy(["exact", "greedy"], 1) != greedy(["greedy"], 2)


def test_intervals_match_scipy():
    samples, mean, share = [1, 0, 0, 1, 1, 0, 1, 1], Mean(), Proportion()
    assert isnan(mean.value) and all(map(isnan, mean.interval()))
    for sample in samples:
        mean.add(sample)
        share.add(sample)
    assert mean.interval() == pytest.approx(stats.ttest_1samp(samples, 0).confidence_interval())
    assert share.interval() == pytest.approx(stats.binomtest(5, 8).proportion_ci(method="wilson"))


def test_a_link_holds_its_channels_until_it_leaves():
    outcomes = serve("." * 8, [Request(0, 2, 5), Request(1, 9, 3), Request(3, 9, 8)], "exact")
    assert [link and len(link.channels) for link in outcomes] == [5, None, 8]


def test_blocking_follows_erlang_b_when_each_link_takes_one_channel():
    requests = [each._replace(demand=1) for each in random_requests(Random(0), 20_000)]
    outcomes = serve("..#...#...#..", requests, "exact")  # Four blocks of one channel.
    erlang_b = stats.poisson.pmf(4, 4) / stats.poisson.cdf(4, 4)
    assert outcomes.count(None) / len(outcomes) == pytest.approx(erlang_b, abs=0.015)


def test_the_command_sets_a_plugin_beside_the_built_in_algorithms(tmp_path, tmp_path_factory):
    out, environment = tmp_path / "new" / "folder", environment_with_plugins(tmp_path_factory)
    flags = "--runs 3 --algorithm first-fit --algorithm exact"
    done = guardband("evaluate", *flags.split(), "--out", out, env=environment)
    assert done.returncode == 0, done.stderr
    assert "100%" in done.stderr
    assert "first-fit" in done.stdout
    assert [each.read_bytes()[:4] for each in out.glob("*.png")] == [b"\x89PNG"] * 7

    rows = list(csv.DictReader((out / "results.csv").read_text().splitlines()))
    names = ["exact", "approx", "greedy", "fewest-blocks", "first-fit"]
    assert list(dict.fromkeys(row["algorithm"] for row in rows)) == names
    assert len(rows) == len(names) * (2 * 10 * 3 + 6 * 2)
    for row in rows:
        if int(row["samples"]) > 1:
            assert 0 <= float(row["low"]) <= float(row["mean"]) <= float(row["high"])
            assert float(row["high"]) <= 1 or row["metric"] in ("new_guards", "fragments")
        else:
            assert row["low"] == row["high"] == ""


@pytest.mark.parametrize("flags", ["--runs 1", "--algorithm best", "--out taken/below"])
def test_bad_input_is_refused_before_any_work(flags, tmp_path):
    (tmp_path / "taken").touch()
    done = guardband("evaluate", *flags.split(), cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert [each.name for each in tmp_path.iterdir()] == ["taken"]
