"""The policies ``learned`` and ``learned_online``. Each is one network for every problem, size and order."""

from __future__ import annotations

from functools import cache
from pathlib import Path

from plp_gym.agents.agent import Agent
from plp_gym.agents.signal_network import OnlineNetwork, SignalNetwork
from plp_gym.agents.stored import load

FOLDER = Path(__file__).with_name("weights")


@cache
def _shipped(name: str) -> Agent:
    return load(FOLDER / f"{name}.npz")


class Learned(SignalNetwork):
    """The shipped agent that has a forecast, and corrects it by the traffic that it sees."""

    def __init__(self) -> None:
        agent = _shipped("learned")
        super().__init__(agent.weights, agent.record, transfer=True)


class LearnedOnline(OnlineNetwork):
    """The shipped agent that knows nothing beforehand. It also plays where the horizon is hidden."""

    def __init__(self) -> None:
        agent = _shipped("learned_online")
        super().__init__(agent.weights, agent.record, transfer=True)
        self.needs_horizon = False
