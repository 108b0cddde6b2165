"""The trainer of ``algo="es"``: antithetic evolution strategies on whole episodes.

Each generation draws random directions in weight space. It tries each direction forwards and backwards on the same
fresh episode, so that the episode's own randomness cancels in the difference. Adam then follows the estimated
gradient, with a learning rate that falls from generation to generation.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plp_gym.agents.agent import Agent
from plp_gym.baselines.play import run
from plp_gym.model.instance import Instance
from plp_gym.support.seeds import Stream

GENERATIONS = 10  # the number of generations in a round
_ARRIVALS = 100_000  # about how many arrivals are drawn for a generation
_ADAM_BETA1 = 0.8  # the decay of the gradient's running mean
_ADAM_BETA2 = 0.99  # the decay of the squared gradient's running mean


class Schedule(NamedTuple):
    """The hyperparameters of evolution strategies. The learning rate is ``rate / (1 + generation / halving)``."""

    pairs: int  # the number of directions in a generation, each of which is tried both ways
    noise: float = 0.1  # the standard deviation of each weight's perturbation
    rate: float = 0.02  # the initial learning rate
    halving: int = 100  # the generation by which the learning rate has halved


def schedule_for(arrivals: int, trained: bool) -> Schedule:
    """Return the hyperparameters for training on one source, whose episodes have about this many arrivals.

    An agent that is ``trained`` already takes smaller steps, so that it keeps what it knows.
    """
    schedule = Schedule(pairs=int(np.clip(_ARRIVALS // arrivals, 4, 1000)))
    return schedule._replace(rate=schedule.rate / 4) if trained else schedule


class EvolutionTrainer:
    """A ``Trainer`` that improves an agent's weights by evolution strategies.

    Args:
        agent: The agent to start from. It is not changed.
        episode: A function from a seed to an episode and a scale. The value earned in the episode is divided by the
            scale, so that episodes of different markets can be mixed.
        schedule: The hyperparameters.
        seed: The seed of the directions and of the episodes.

    Attributes:
        state: Everything that later rounds depend on. "current" is the weights, and "mean" and "square" are Adam's
            running means of the gradient and of its square. Checkpoints store these keys.
    """

    def __init__(
        self, agent: Agent, episode: Callable[[int], tuple[Instance, float]], schedule: Schedule, seed: int
    ) -> None:
        self._agent = copy.copy(agent)
        self._episode = episode
        self._schedule = schedule
        self._seed = seed
        zeros = np.zeros_like(agent.weights)
        self.state = {"current": agent.weights, "mean": zeros, "square": zeros}

    def weights(self) -> np.ndarray:
        """Return the current weights."""
        return self.state["current"]

    def advance(self, done: int) -> None:
        """Train for one more round, given that ``done`` rounds are finished."""
        weights, mean, square = (self.state[key] for key in ("current", "mean", "square"))
        for generation in range(done * GENERATIONS + 1, (done + 1) * GENERATIONS + 1):
            gradient = self._gradient(weights, generation)
            mean = _ADAM_BETA1 * mean + (1 - _ADAM_BETA1) * gradient
            square = _ADAM_BETA2 * square + (1 - _ADAM_BETA2) * gradient**2
            root_mean_square = np.sqrt(square / (1 - _ADAM_BETA2**generation)) + 1e-12
            rate = self._schedule.rate / (1 + generation / self._schedule.halving)
            weights = weights + rate * mean / (1 - _ADAM_BETA1**generation) / root_mean_square
        self.state = {"current": weights, "mean": mean, "square": square}

    def _gradient(self, weights: np.ndarray, generation: int) -> np.ndarray:
        """Estimate the direction in which the weights earn more, from one generation of episodes.

        The estimate is ``mean(d * direction) / sqrt(mean(d ** 2))``, where ``d`` is the signed square root of the
        difference between the values earned forwards and backwards along a direction.
        """
        pairs = self._schedule.pairs
        rng = np.random.default_rng(Stream.SEARCH.seed(self._seed, generation))
        directions = rng.standard_normal((pairs, len(weights)))
        differences = np.zeros(pairs)
        for k, direction in enumerate(directions):
            seed = Stream.TRAINING.seed(self._seed, generation * pairs + k)
            instance, scale = self._episode(seed)
            for sign in (1, -1):
                self._agent.weights = weights + sign * self._schedule.noise * direction
                differences[k] += sign * run(self._agent, instance, seed).value / scale
        # The square root keeps a few extreme episodes from outweighing the rest.
        differences = np.sign(differences) * np.sqrt(np.abs(differences))
        return (differences[:, None] * directions).mean(axis=0) / (np.sqrt((differences**2).mean()) or 1.0)
