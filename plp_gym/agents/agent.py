"""The base class of the learned agents."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from plp_gym.baselines.compiled import CompiledPolicy
from plp_gym.baselines.policy import StoredForm, is_built_in
from plp_gym.engine.view import View, game_of
from plp_gym.model.instance import Instance, horizon_of
from plp_gym.support.checks import PlpError
from plp_gym.support.types import Json

ANY = "any"  # In an agent's record, this stands for a trait that may have any value.


def traits(problem: str | None, market: Instance) -> Json:
    """Return the properties that an agent's environment must share with the one that it was trained on.

    They are the problem (unless it is None), free disposal, and whether the horizon is known. A clock counts as a
    known horizon.
    """
    horizon = "unknown" if horizon_of(market) == "unknown" else "known"
    rules = {"free_disposal": bool(market.free_disposal), "horizon": horizon}
    return rules if problem is None else {"problem": problem, **rules}


class Agent(CompiledPolicy):
    """A policy that consists of a small trained network, with the record of its training.

    ``plp_gym.train`` makes agents, and ``plp_gym.agents.load`` opens saved ones.

    Attributes:
        weights: The network's parameters, as one flat array.
        record: How the agent was made: the environment, the algorithm's settings and the learning curve.
        transfer: Whether the agent may play another problem, or under other rules, than it was trained on.
        algo: The name of the algorithm that trains this kind of agent, such as "graph".
        network: The name of the network's architecture in the agent's file.
    """

    information = "forecast"
    algo: ClassVar[str]
    network: ClassVar[str]
    trained_by_user = True
    size: ClassVar[int]  # The number of weights, where that does not depend on the market.

    def __init__(self, weights: np.ndarray, record: Json, transfer: bool = False) -> None:
        self.weights = np.array(weights, dtype=np.float64)
        self.record = record
        self.transfer = transfer
        self.needs_horizon = record["environment"]["horizon"] == "known"
        self.name = self.algo

    @property
    def trained_on_source(self) -> bool:  # type: ignore[override]
        """Whether the agent may have trained on the market that it is scored on, so that it ranks as ``forecast``.

        If it trained only on other markets, set ``agent.record["trained_on_source"] = False``.
        """
        return bool(self.record.get("trained_on_source", self.record.get("start") is not None))

    @classmethod
    def size_for(cls, record: Json) -> int:
        """Return how many weights an agent of this class has.

        Args:
            record: The record of the agent's training. It matters only where the size depends on the market.

        Returns:
            The length of ``weights``.
        """
        return cls.size

    def playing(self, market: Instance) -> Agent:
        """Return the single network that plays a market.

        Args:
            market: An instance of the market to be played.

        Returns:
            The agent itself or, if it consists of several networks, a new agent with the one for this market.
        """
        return self

    @property
    def _may_refuse_at_reset(self) -> bool:
        return not self.transfer

    def _stored_form(self) -> StoredForm:
        if not is_built_in(self):  # The weights alone would not restore a user's subclass.
            return StoredForm({})
        return StoredForm({"agent": header_of(self)}, weights=self.weights)

    def reset(self, view: View, seed: int | None = 0) -> None:
        """Start a new episode, after checking that the agent was trained for this kind of environment.

        Args:
            view: The view of the new episode.
            seed: The seed of the agent's own randomness, which breaks ties.

        Raises:
            PlpError: If ``transfer`` is False and the problem, free disposal or the knowledge of the horizon
                differs from training, or if the agent needs a horizon or a forecast that the episode lacks.
        """
        game = game_of(view)
        must_match = {} if self.transfer else traits(game.problem, game.market)
        for key, found in must_match.items():
            trained_with = self.record["environment"][key]
            if trained_with not in (found, ANY):
                raise PlpError(
                    f"{self.name} was trained with {key}={trained_with}, but this environment has {key}={found}; "
                    "train one for it, or try it anyway with plp_gym.agents.load(path, transfer=True)"
                )
        super().reset(view, seed)


def header_of(agent: Agent) -> Json:
    """Return the header of an agent's file: its algorithm, its architecture and the record of its training."""
    return {"algo": agent.algo, "network": agent.network, **agent.record}
