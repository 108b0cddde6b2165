"""The section on a user's own rule."""

from __future__ import annotations

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from timing import Rows, race

import plp_gym


class DualDescent(plp_gym.RulePolicy):
    """The plain subgradient method, which updates every price after every arrival."""

    def start(self, view: Any) -> np.ndarray:
        """Start with prices of 0."""
        return np.zeros(len(view.capacities))

    @staticmethod
    def price(game: Any, memory: np.ndarray, j: int) -> float:
        """Return the remembered price."""
        return max(memory[j], game.displaced[j])

    @staticmethod
    def learn(
        game: Any, memory: np.ndarray, value: float, resources: np.ndarray, amounts: np.ndarray
    ) -> None:
        """Step along the share of each capacity that was used, less an even share."""
        step = np.sqrt(game.horizon) / 10
        for k in range(len(resources)):
            memory[resources[k]] += step * amounts[k] / game.capacities[resources[k]]
        for j in range(len(memory)):
            memory[j] = max(memory[j] - step / game.horizon, 0.0)


def rules() -> Rows:
    for name in ("DisplayAds", "Routing", "CombinatorialAuction"):
        for arrivals in (1000, 100_000):
            instance = gym.make(f"plp_gym/{name}-v0", arrivals=arrivals).unwrapped.source.sample(0)
            contenders = [
                partial(plp_gym.run, policy, instance) for policy in (DualDescent(), "mirror_descent")
            ]
            (ours, _), (theirs, _) = race(*contenders, rounds=20)
            cells = (
                f"{1000 * ours:.2f} ms",
                f"mirror_descent {1000 * theirs:.2f} ms",
                f"{ours / theirs:.2f}x the time",
            )
            yield (
                f"a dual-descent RulePolicy on {name}, {arrivals:,} arrivals",
                *cells,
                "2x",
                ours <= 2 * theirs,
            )
