"""Trains the policy by the cross-entropy method. Afterwards, `pip install` this folder."""

from functools import partial

import gymnasium
import numpy as np
from guardband_learned import WEIGHTS, best_action

import guardband.gym

ROUNDS, CANDIDATES, KEPT = 8, 20, 5

env, rng = gymnasium.make("guardband/Assignment-v0"), np.random.default_rng(0)


def reward_of(policy, seed):
    (observation, info), total, is_over = env.reset(seed=seed), 0, False
    while not is_over:
        observation, reward, _, is_over, info = env.step(policy(observation, info["action_mask"]))
        total += reward
    return total


def at_random(observation, mask):
    return rng.choice(np.flatnonzero(mask))


mean, spread = np.zeros(len(guardband.gym.FEATURES)), 1
for seed in range(ROUNDS):
    # All candidates of a round meet the same hour, so that luck does not rank them.
    candidates = rng.normal(mean, spread, (CANDIDATES, len(mean)))
    rewards = [reward_of(partial(best_action, each), seed) for each in candidates]
    best = candidates[np.argsort(rewards)[-KEPT:]]
    mean, spread = best.mean(axis=0), best.std(axis=0) + 0.1
np.savetxt(WEIGHTS, mean)

for name, policy in {"random": at_random, "learned": partial(best_action, mean)}.items():
    unseen = [reward_of(policy, seed) for seed in range(100, 110)]
    print(f"{name}: a reward of {np.mean(unseen):.0f} in an hour")
