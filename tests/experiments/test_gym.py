"""The Gymnasium environment, and a policy's way from there to a testbed."""

import pickle
import re
import shutil
import subprocess
import sys
import tomllib

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import guardband.gym
from guardband import BadInput, simulate
from guardband.gym.environment import ON_OFF
from tests.support.environments import PROJECT
from tests.support.experiments import BUSY_LAB, SCENARIOS
from tests.support.rack import SMALL_PLAN

COUNTS = "requests", "refused", "moves", "new_guards"


def make(**options):
    return gymnasium.make("guardband/Assignment-v0", **options)


def careful(observation, mask):
    return np.where(mask, observation[:, 4] + observation[:, 5], np.inf).argmin()


def play(env, policy, seed):
    (observation, info), total, is_over = env.reset(seed=seed), 0, False
    while not is_over:
        assert observation in env.observation_space
        assert (env.get_wrapper_attr("action_masks")() == info["action_mask"]).all()
        observation, reward, _, is_over, info = env.step(policy(observation, info["action_mask"]))
        total += reward
    return total, info


@pytest.mark.filterwarnings("error")
def test_it_passes_gymnasiums_checker():
    check_env(make().unwrapped, skip_render_check=True)


def test_its_default_is_the_example():
    assert tomllib.loads((SCENARIOS / "on_off.toml").read_text()) == ON_OFF


def test_rewards_add_up_to_the_costs():
    total, info = play(make(scenario=BUSY_LAB, guard_cost=0.5, refusal_cost=3), careful, 0)

    assert total == -(0.5 * info["new_guards"] + info["moves"] + 3 * info["refused"]) < 0


def once_each(result):
    """The closed loop finds an incumbent in two steps, and may move a link for each."""
    moves = [(each["link"], each["at_s"]) for each in result.events if each["kind"] == "moved"]
    again = sum(
        any(link == other and 0 <= at - before < 0.06 for other, before in moves[:n])
        for n, (link, at) in enumerate(moves)
    )
    return result.summary | {"moves": result.summary["moves"] - again}


def test_it_agrees_with_the_closed_loop():
    scenario, plugin = BUSY_LAB | {"seconds": 150}, guardband.gym.as_plugin(careful)
    light = [play(make(scenario=scenario), careful, seed)[1] for seed in range(8)]
    closed = [once_each(simulate(scenario, seed=seed, algorithm=plugin)) for seed in range(8)]

    ours, theirs = (
        {key: sum(run[key] for run in runs) for key in COUNTS} for runs in (light, closed)
    )
    assert ours == pytest.approx(theirs, rel=0.1)
    assert ours["requests"] == theirs["requests"] and ours["refused"] > 50


@pytest.mark.parametrize("limit", [None, 1])
def test_each_action_is_legal_and_has_the_guards_that_it_shows(limit):
    band_map, shown = "......#.......#....", {}

    def choose(action):
        def policy(observation, mask):
            shown.update(mask=mask, guards=observation[:, 4])
            return action

        return guardband.assign(
            band_map, 4, max_fragments=limit, algorithm=guardband.gym.as_plugin(policy)
        )

    for action in range(-1, len(band_map) + 1):
        link = choose(action)
        if action in np.flatnonzero(shown["mask"]):
            count = len(link.new_guards)
            assert (link.channels[0], shown["guards"][action]) == (
                action,
                pytest.approx(count / (1 + count)),
            )
    assert shown["mask"].sum() == (4 if limit else 10)


@guardband.gym.as_plugin
def decorated(observation, mask):
    return careful(observation, mask)


@pytest.mark.parametrize("plugin", [guardband.gym.as_plugin(careful), decorated])
def test_a_plugin_can_go_to_another_process(plugin):
    plugin = pickle.loads(pickle.dumps(plugin))

    assert guardband.assign("...#....", 3, algorithm=plugin).channels == [5, 6, 7]


def test_an_episode_may_be_empty_and_a_scenario_needs_arrivals():
    assert play(make(scenario=BUSY_LAB | {"seconds": 1e-6}), careful, 0)[0] == 0
    with pytest.raises(BadInput, match="with arrivals"):
        make(scenario=BUSY_LAB | {"arrivals": []})


@pytest.mark.slow
def test_the_example_learns_and_then_serves_a_real_controller(rack, tmp_path, monkeypatch):
    folder = shutil.copytree(PROJECT / "examples/learned_policy", tmp_path / "example")
    options = {"capture_output": True, "text": True, "timeout": 400, "check": True}
    printed = subprocess.run([sys.executable, folder / "train.py"], **options).stdout
    at_random, learned = map(int, re.findall(r"reward of (-\d+)", printed))
    assert learned > 0.75 * at_random

    pip = sys.executable, "-m", "pip", "install", "--no-index", "--no-build-isolation", "--no-deps"
    subprocess.run([*pip, "--target", tmp_path / "site", folder], **options)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=":")
    rack.start_air(controller={"plan": SMALL_PLAN})
    rack.start_controller(plan=SMALL_PLAN, algorithm="learned")
    for name in "ab":
        rack.start_agent(name)
    rack.await_nodes("a", "b")

    assert len(rack.client.request("a", "b", channels=3).channels) == 3
    rack.await_link("a-b", lambda link: link.packets_received)
