"""The last stage of a shipped network's training: on each market, imitate whichever of a few teachers does best.

The teachers are the network before repair, the same with lower and with higher prices, its untrained weights, and
the untrained weights with much lower prices. The network is fitted to the prices of each market's best teacher. It has
to tell the markets apart by its inputs, and where it cannot, it posts a compromise. Each price that a teacher posts is
a training example, so a rare kind of market needs only a few episodes.
"""

from __future__ import annotations

import copy

import hindsight
import numpy as np
from search import LARGEST_SHORTFALL, Pool

from plp_gym.agents.agent import Agent
from plp_gym.agents.wide_network import HIDDEN
from plp_gym.support.seeds import Stream

# A random market's stake is how far its best teacher is ahead of the mean teacher, clipped to this range.
SMALLEST_STAKE = 0.005
LARGEST_STAKE = 0.06
# If earlier repairs have lowered the score on a market, its stake rises by this factor times the drop.
SETBACK_WEIGHT = 2.0
# Another teacher replaces the network only if it leads by this much, because a smaller lead may be noise.
SMALLEST_GAIN = 0.01
# A searched market's hardness is its latest shortfall, or this share of its previous hardness if that is more.
MEMORY = 0.3
SMALL_STEP = 1.2  # Added to the output that scales the prices, this changes them by about a quarter.
LARGE_STEP = 5.0  # Subtracted from that output, this multiplies the prices by 0.41.
LEARNING_RATE = 0.008


def _rescaled(agent: Agent, step: float) -> Agent:
    """Return a copy of the agent, with ``step`` added to the bias of the output that scales its prices."""
    rescaled = copy.copy(agent)
    weights = agent.weights.copy()
    # That output is the third from the last, and each output has a weight for each hidden unit, then a bias.
    weights[-1 - 2 * (HIDDEN + 1)] += step
    rescaled.weights = weights
    return rescaled


class Repair:
    """The teachers of one network, and the examples that they have given so far.

    Args:
        start: The network before any repair.
        untrained: Its untrained weights.
        pool: The markets.
        hard_share: The share of the examples that come from the searched markets.
        seed: The seed of the examples.
    """

    def __init__(self, start: Agent, untrained: Agent, pool: Pool, hard_share: float, seed: int) -> None:
        self.teachers = [
            start,
            _rescaled(start, -SMALL_STEP),
            _rescaled(start, SMALL_STEP),
            untrained,
            _rescaled(untrained, -LARGE_STEP),
        ]
        self.pool = pool
        self.hard_share = hard_share
        self.random_count = len(pool.numbers)  # The pool begins with this many random markets.
        self.rng = np.random.default_rng(Stream.SEARCH.seed(seed, 2**62))
        self.hardness = np.zeros(len(pool.probes) - self.random_count)
        self.examples: list[np.ndarray] = []

        # For each teacher, its score on each market. The last one is nearly greedy, and may win by luck on a market
        # that is not steady, so on the random markets it counts as the worst.
        scores = np.array([pool.scores(teacher)[0] for teacher in self.teachers[:-1]])
        last_scores = np.r_[
            scores.min(axis=0)[: self.random_count], pool.scores(self.teachers[-1], self.random_count)[0]
        ]
        self.scores = np.r_[scores, [last_scores]]
        is_beaten = self.scores.max(axis=0) > self.scores[0] + SMALLEST_GAIN
        self.best_teacher = np.where(is_beaten, self.scores.argmax(axis=0), 0)

    def _probabilities(self, agent: Agent) -> np.ndarray:
        """Weigh each random market by its stake, and each searched one by the square of its recent shortfalls."""
        scores, shortfalls = self.pool.scores(agent)
        stakes = np.clip(self.scores.max(axis=0) - self.scores.mean(axis=0), SMALLEST_STAKE, LARGEST_STAKE)
        stakes = (stakes + SETBACK_WEIGHT * np.clip(self.scores[0] - scores, 0, LARGEST_STAKE))[
            : self.random_count
        ]
        self.hardness = np.maximum(
            MEMORY * self.hardness, np.minimum(shortfalls[self.random_count :], LARGEST_SHORTFALL)
        )
        weights = self.hardness**2 + 1e-12
        return np.r_[(1 - self.hard_share) * stakes / stakes.sum(), self.hard_share * weights / weights.sum()]

    def fit(self, agent: Agent, episodes: int, steps: int) -> np.ndarray:
        """Let the agent play ``episodes`` episodes, fit it for ``steps`` gradient steps, and return its new weights."""
        for index in self.rng.choice(len(self.pool.probes), episodes, p=self._probabilities(agent)):
            episode = self.pool.probes[index].market.sample(self.rng)
            teacher = self.teachers[self.best_teacher[index]]
            self.examples.append(hindsight.examples(agent, episode, self.rng, teacher))
        return hindsight.regress(agent.weights, np.concatenate(self.examples), steps, LEARNING_RATE)
