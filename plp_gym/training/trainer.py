"""What the training loop and an algorithm give each other."""

from __future__ import annotations

from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from plp_gym.agents.agent import Agent
from plp_gym.sources.source import Source
from plp_gym.support.types import Json


class RunSetup(NamedTuple):
    """What an algorithm is given to begin a run."""

    source: Source  # The source of the training episodes.
    # The beginning of the agent's record. It has the "seed", and the name of the "start" or None.
    record: Json
    agent: Agent | None  # The agent that is resumed or started from, or None to start from scratch.
    forecast: bool  # Whether an agent that starts from scratch should use a forecast, if the algorithm has a choice.
    threads: int


class Trainer(Protocol):
    """What the training loop needs from an algorithm.

    Attributes:
        state: Everything that later rounds depend on. A checkpoint stores it, and resuming sets it. If it has the
            key "steps", that is the number of decisions that have been trained on.
    """

    state: dict[str, np.ndarray]

    def weights(self) -> np.ndarray:
        """Return the flat weights of the agent as it is now."""

    def advance(self, done: int) -> None:
        """Train for one more round, given that ``done`` rounds are finished."""


# An agent of the class that the run trains, and the run's trainer.
AgentAndTrainer: TypeAlias = tuple[Agent, Trainer]
