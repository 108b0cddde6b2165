"""Write a price rule that runs compiled, compare two of its step sizes with the baselines, and plot its prices."""

import argparse
from typing import NamedTuple

import gymnasium as gym
import numpy as np

import plp_gym


class Memory(NamedTuple):
    """What the rule remembers within an episode."""

    prices: np.ndarray
    sold: np.ndarray  # The total value of the sales so far, and their total amount.
    step: float


class Descent(plp_gym.RulePolicy):
    """Raise a resource's price with each sale, and lower it by as much as an even pace of sales would raise it."""

    needs_horizon = True

    def __init__(self, step=0.1, compiled=True):
        super().__init__(compiled)
        self.step = step

    def start(self, view):
        return Memory(prices=np.zeros(len(view.capacities)), sold=np.zeros(2), step=self.step)

    @staticmethod
    def price(game, memory, j):
        return memory.prices[j]

    @staticmethod
    def learn(game, memory, value, resources, amounts):
        memory.sold[0] += value
        memory.sold[1] += amounts.sum()
        if memory.sold[1] == 0:
            return
        # Steps are in units of the mean value per unit sold, so that the rule suits any currency.
        step = memory.step * np.sqrt(game.horizon) * memory.sold[0] / memory.sold[1]
        for k in range(len(resources)):
            memory.prices[resources[k]] += step * amounts[k] / game.capacities[resources[k]]
        for j in range(len(memory.prices)):
            memory.prices[j] = max(memory.prices[j] - step / game.horizon, 0.0)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--episodes", type=int, default=30, help="how many episodes to score on")
arguments = parser.parse_args()

env = gym.make("plp_gym/Routing-v0")
policies = [Descent(step=0.1), Descent(step=0.5), "greedy", "mirror_descent"]
results = plp_gym.evaluate(env, policies, episodes=arguments.episodes)
print(results)
plp_gym.plots.prices_over_time(results).savefig("prices.png")
