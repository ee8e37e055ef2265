"""A step places one link: a new one, or one that an incumbent has driven off."""

import os
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from guardband.experiments.simulation import checked_scenario
from guardband.gym.encoding import FEATURES, Choices, Observation
from guardband.gym.world import World
from guardband_protocol.errors import BadInput
from guardband_protocol.masks import mask_of

# 14 incumbents tile the band. Their mean idle times spread evenly in the logarithm, shuffled.
_EDGES = [round(50 * number / 14) for number in range(15)]
ON_OFF = {
    "seconds": 3600,
    "nodes": {name: {} for name in "abcdef"},
    "incumbents": [
        {
            "channels": f"{_EDGES[number]}-{_EDGES[number + 1] - 1}",
            "mean_on_s": 10,
            "mean_off_s": round(20 * 100 ** ((5 * number + 3) % 14 / 13)),
        }
        for number in range(14)
    ],
    "arrivals": [
        {
            "between": [["a", "b"], ["c", "d"], ["e", "f"]],
            "rate_per_s": 0.05,
            "mean_hold_s": 60,
            "channels": [2, 10],
        }
    ],
}
"""As examples/scenarios/on_off.toml, which is not installed."""

Info = dict[str, Any]


class AssignmentEnv(gymnasium.Env[Observation, np.int64]):
    def __init__(
        self,
        scenario: str | os.PathLike[str] | Mapping[str, Any] | None = None,
        guard_cost: float = 0.25,
        move_cost: float = 1.0,
        refusal_cost: float = 1.0,
        render_mode: None = None,
    ) -> None:
        self._scenario = checked_scenario(ON_OFF if scenario is None else scenario, "levels")
        config = self._scenario.controller
        if config.bands or self._scenario.actions or not self._scenario.arrivals:
            raise BadInput(
                "The environment takes a scenario with arrivals, and no bands or actions."
            )
        self._costs = {"new_guards": guard_cost, "moves": move_cost, "refused": refusal_cost}
        self._size = size = config.plan.channels
        self.action_space = gymnasium.spaces.Discrete(size)
        self.observation_space = gymnasium.spaces.Box(0, 1, (size, len(FEATURES)), np.float32)
        self._choices: Choices | None = None

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        """A seed is the one that `simulate` takes."""
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**63)) if seed is None else seed
        self._world = World(self._scenario.model_copy(update={"seed": seed}))
        self._placing, self._paid = self._world.play(), 0.0
        return self._go_on(None)

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, Info]:
        chosen = mask_of(self._choices.channels(action)) if self._choices else 0
        observation, info = self._go_on(chosen)
        before = self._paid
        self._paid = float(sum(cost * info[what] for what, cost in self._costs.items()))
        return observation, before - self._paid, False, self._choices is None, info

    def action_masks(self) -> NDArray[np.bool_]:
        """By the name that sb3-contrib looks for."""
        return self._choices.mask.astype(bool) if self._choices else np.ones(self._size, bool)

    def _go_on(self, chosen: int | None) -> tuple[Observation, Info]:
        """To the next link that has a choice, or to the scenario's end."""
        try:
            choices = Choices(next(self._placing) if chosen is None else self._placing.send(chosen))
            while not choices.mask.any():
                choices = Choices(self._placing.send(0))
        except StopIteration:
            self._choices = None
            observation, mask = (
                np.zeros((self._size, len(FEATURES)), np.float32),
                np.ones(self._size, np.int8),
            )
        else:
            self._choices = choices
            observation, mask = choices.observation, choices.mask.copy()
        return observation, {"action_mask": mask, **self._world.counts}
