"""A linear policy: each action's score is a weighted sum of its row of the observation."""

from functools import cache
from pathlib import Path

import numpy as np

import guardband.gym

WEIGHTS = Path(__file__).with_suffix(".txt")


def best_action(weights, observation, mask):
    return np.where(mask, observation @ weights, -np.inf).argmax()


@cache
def trained():
    return np.loadtxt(WEIGHTS)


@guardband.gym.as_plugin
def learned(observation, mask):
    return best_action(trained(), observation, mask)
