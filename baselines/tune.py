"""The search behind the modern baselines' defaults: python baselines/tune.py

It plays the default environments on the tuning seeds, which no evaluation can draw. Steps and
temperatures are chosen under hard capacities; then what applies under free disposal.
"""

from __future__ import annotations

from itertools import product
from typing import Any

import gymnasium as gym
import numpy as np

import plp_gym
from plp_gym.envs.registry import PROBLEMS, env_id
from plp_gym.support.seeds import Stream

EPISODES = 20
MARKDOWN, OVERFILL = [0.0, 0.1, 0.2, 0.3, 0.5], [0.0, 0.1, 0.2, 0.4, 0.7]
STEP = [0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0, 1.4]
# For each policy, the grid under hard capacities and the grid under free disposal.
GRIDS = {
    "mirror_descent": (
        {"step": STEP, "start": [0.8, 1.0, 1.2, 1.4]},
        {"markdown": MARKDOWN, "overfill": OVERFILL},
    ),
    "forecast_mirror_descent": (
        {"step": STEP},
        {"step": STEP[:4], "markdown": MARKDOWN, "overfill": OVERFILL},
    ),
    "resolving": ({"temperature": [0.01, 0.03, 0.1, 0.2]}, {"markdown": MARKDOWN}),
    "forecast_resolving": ({"temperature": [0.01, 0.02, 0.04, 0.07]}, {"markdown": MARKDOWN[:3]}),
    "lagrangian": ({}, {"markdown": MARKDOWN}),
    "forecast_prices": ({}, {"markdown": MARKDOWN}),
}

Cases = list[tuple[plp_gym.Instance, float]]


def cases(name: str, **options: Any) -> Cases:
    source = gym.make(env_id(name), **options).unwrapped.source
    instances = [source.sample(Stream.TUNING.seed(index=k)) for k in range(EPISODES)]
    return [(instance, plp_gym.solve_offline(instance).value) for instance in instances]


def search(name: str, grid: dict[str, list[float]], played: Cases, **fixed: float) -> dict[str, float]:
    scores = []
    for point in product(*grid.values()):
        options = {**fixed, **dict(zip(grid, point))}
        policy = plp_gym.baselines.make(name, **options)
        score = np.mean([plp_gym.run(policy, instance).value / optimum for instance, optimum in played])
        print(f"{100 * score:6.2f}  {policy.name}")
        scores.append((score, options))
    return max(scores, key=lambda entry: entry[0])[1]


if __name__ == "__main__":
    hard = [case for name in PROBLEMS for case in cases(name, free_disposal=False)]
    free = [case for load in (1.0, 1.5, 3.0) for case in cases("DisplayAds", load=load)]
    for name, (hard_grid, free_grid) in GRIDS.items():
        best = search(name, hard_grid, hard)
        print(f"best {name}: {best}; with free disposal {search(name, free_grid, free, **best)}\n")
