"""Evolution strategies on compiled whole episodes.

Each direction in weight space is tried forwards and backwards on one fresh episode, so that the luck of
the episode cancels. Adam follows the resulting gradient, with a rate that falls with the generation.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plp_gym.agents.agent import Agent
from plp_gym.baselines.catalog import run
from plp_gym.model.instance import Instance
from plp_gym.support.seeds import Stream

GENERATIONS = 10  # in a round
_ARRIVALS = 100_000  # drawn for a generation
_MOMENTUM, _SQUARE_MEMORY = 0.8, 0.99  # Adam's


class Schedule(NamedTuple):
    pairs: int  # directions tried in a generation
    noise: float = 0.1
    rate: float = 0.02
    halving: int = 100  # the generation by which the rate has halved


def schedule_for(arrivals: int, trained: bool) -> Schedule:
    """For one source. An agent that is ``trained`` already takes smaller steps, so as to keep what it knows."""
    schedule = Schedule(int(np.clip(_ARRIVALS // arrivals, 4, 1000)))
    return schedule._replace(rate=schedule.rate / 4) if trained else schedule


class Evolution:
    """``state`` is all that a later round depends on.

    Args:
        episode: from a seed, an episode and the value that counts as 1 in it.
    """

    def __init__(
        self, agent: Agent, episode: Callable[[int], tuple[Instance, float]], schedule: Schedule, seed: int
    ) -> None:
        self._agent, self._episode, self._schedule, self._seed = copy.copy(agent), episode, schedule, seed
        zeros = np.zeros_like(agent.weights)
        self.state = {"current": agent.weights, "mean": zeros, "square": zeros}

    def weights(self) -> np.ndarray:
        return self.state["current"]

    def advance(self, done: int) -> None:
        """Train the round after ``done`` rounds."""
        weights, mean, square = (self.state[key] for key in ("current", "mean", "square"))
        for generation in range(done * GENERATIONS + 1, (done + 1) * GENERATIONS + 1):
            gradient = self._gradient(weights, generation)
            mean = _MOMENTUM * mean + (1 - _MOMENTUM) * gradient
            square = _SQUARE_MEMORY * square + (1 - _SQUARE_MEMORY) * gradient**2
            size = np.sqrt(square / (1 - _SQUARE_MEMORY**generation)) + 1e-12
            rate = self._schedule.rate / (1 + generation / self._schedule.halving)
            weights = weights + rate * mean / (1 - _MOMENTUM**generation) / size
        self.state = {"current": weights, "mean": mean, "square": square}

    def _gradient(self, weights: np.ndarray, generation: int) -> np.ndarray:
        pairs, rng = self._schedule.pairs, np.random.default_rng(Stream.SEARCH.seed(self._seed, generation))
        directions, gaps = rng.standard_normal((pairs, len(weights))), np.zeros(pairs)
        for k, direction in enumerate(directions):
            seed = Stream.TRAINING.seed(self._seed, generation * pairs + k)
            instance, scale = self._episode(seed)
            for sign in (1, -1):
                self._agent.weights = weights + sign * self._schedule.noise * direction
                gaps[k] += sign * run(self._agent, instance, seed).value / scale
        gaps = np.sign(gaps) * np.sqrt(np.abs(gaps))  # A few wild episodes must not drown the rest.
        return (gaps[:, None] * directions).mean(axis=0) / (np.sqrt((gaps**2).mean()) or 1.0)
